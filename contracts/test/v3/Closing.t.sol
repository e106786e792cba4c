// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../src/v1/Types.sol";
import {Balances} from "../../src/v3/base/Balances.sol";
import {Closing} from "../../src/v3/parts/Closing.sol";
import {BUY, SELL, err, order, reading} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

contract ClosingTest is Fixture {
    bytes voiding = abi.encodeCall(Closing.voidDay, (DAY));
    bytes tooEarly = err(Closing.DeadlineNotReached.selector);

    function setUp() public {
        deploy();
        populate();
        open(usualTerms(0));
    }

    function test_ADayWithNoOffersSkipsClearing() public {
        refuses(STRANGER, closing(DAY, 4), wrongStage(Stage.Open));
        vm.warp(GATE);
        send(ORACLE, loading(DAY, 1, 0));
        assertStage(DAY, Stage.Unlocking);
        vm.assertEq(
            abi.encode(stateOf(DAY).participants, market.slotHashesAt(DAY)), abi.encode(4, 0)
        );
        vm.warp(SETTLE_BY + 1);
        refuses(STRANGER, voiding, wrongStage(Stage.Unlocking));
    }

    function test_TheRollNamesEachMembersLimitAndRightToSell() public {
        suspend(SUE, true);
        vm.warp(GATE);
        register(5, true);
        load(DAY);
        send(STRANGER, closing(DAY, 1));
        vm.assertEq(stateOf(DAY).cursor, 1);
        uint256[] memory members = new uint256[](4);
        (members[0], members[1], members[2]) = (2000, 2001, 2000);
        vm.assertEq(lastOf(close(DAY), Closing.RollTaken.selector), abi.encode(2, members));
        assertStage(DAY, Stage.Metering);
    }

    /// @dev With its 2,800 of proceeds, SAM's lock covers 10 Wh at retail.
    function test_TheRollFreesAllButWhatTradesPutAtRisk() public {
        offer(DAY, ANN, order(0, BUY, 10, 500));
        offer(DAY, SAM, order(0, SELL, 30, 300));
        load(DAY);
        settle(DAY, 0);
        vm.assertEq(
            told(close(DAY), Closing.LockReleased.selector),
            abi.encode(DAY, ANN, 2000, DAY, SAM, 6400)
        );
        vm.assertEq(abi.encode(standing(SAM).locked, standing(SAM).held), abi.encode(3200, 2800));
        withdraw(SAM, free(SAM));
        read(DAY, 0, reading(SAM, 0, 0));
        payOut(DAY);
        vm.assertEq(abi.encode(free(SAM), debt(SAM), standing(SAM).locked), abi.encode(0, 0, 0));
    }

    function test_PayingWaitsForTheReadingsOrTheirDeadline() public {
        endTrading(DAY);
        vm.warp(READ_BY);
        refuses(STRANGER, closing(DAY, 4), tooEarly);
        vm.roll(9);
        payOut(DAY);
        vm.assertEq(stateOf(DAY).closedAt, 9);
        refuses(STRANGER, closing(DAY, 4), wrongStage(Stage.Closed));
    }

    function test_DebtsAreCollectedBeforeCreditsArePaid() public {
        endTrading(DAY);
        read(DAY, 0, bytes.concat(reading(SAM, 0, 10), reading(SUE, 10, 0)));
        Vm.Log[] memory logs = payOut(DAY);
        vm.assertEq(
            told(logs, Closing.Billed.selector), abi.encode(DAY, SAM, -3600, DAY, SUE, 4000)
        );
        vm.assertEq(told(logs, Closing.ProceedsPaid.selector), "");
        vm.assertEq(
            abi.encode(free(SAM), free(SUE), free(UTILITY)),
            abi.encode(FUNDS + 3600, FUNDS - 4000, 400)
        );
    }

    function test_ACreditIsPaidInOneStepOnceEveryDebtIsIn() public {
        endTrading(DAY);
        read(DAY, 0, bytes.concat(reading(ANN, 1, 0), reading(SAM, 0, 10), reading(SUE, 9, 0)));
        vm.assertEq(told(payOut(DAY), Balances.CreditPaid.selector), abi.encode(SAM, 3600));
    }

    function test_AReadingIsUnbilledUntilItsMemberIsPaid() public {
        endTrading(DAY);
        read(DAY, 0, bytes.concat(reading(ANN, 1, 0), reading(BEN, 2, 0)));
        vm.warp(READ_BY + 1);
        send(STRANGER, closing(DAY, 1));
        vm.assertEq(abi.encode(standing(ANN).unbilled, standing(BEN).unbilled), abi.encode(0, 1200));
    }

    function test_ADayIsActiveUntilItAndAllBeforeItAreClosed() public {
        open(usualTerms(1));
        endTrading(DAY + 1);
        read(DAY + 1, 0, reading(ANN, 1, 0));
        payOut(DAY + 1);
        open(usualTerms(9));
        vm.assertEq(market.activeDays().length, 3);
        vm.assertEq(standing(ANN).unbilled, 0);
        voidDay(DAY);
        close(DAY);
        vm.assertEq(stateOf(DAY).closedAt, 0);
        payOut(DAY);
        vm.assertEq(abi.encodePacked(market.activeDays()), abi.encode(dayAfter(9)));
    }

    function test_OneClosingRetiresAtMost64Days() public {
        for (uint32 later = 1; later <= 65; ++later) {
            waitUntil(START + (later - 1) * 1 days);
            open(usualTerms(later));
        }
        for (uint32 later = 66; later > 0; --later) {
            voidDay(dayAfter(later - 1));
            close(dayAfter(later - 1));
            payOut(dayAfter(later - 1));
        }
        vm.assertEq(market.activeDays().length, 2);
    }

    function test_ADayThatIsNotLoadedInTimeIsVoidedAndStillShares() public {
        agree(DAY, 0, 10, 300);
        vm.warp(SETTLE_BY);
        post(ORACLE, loading(DAY, 1, 1));
        refuses(STRANGER, voiding, tooEarly);
        refuses(STRANGER, abi.encodeCall(Closing.voidDay, (DAY + 1)), wrongStage(Stage.Unopened));
        voidDay(DAY);
        close(DAY);
        vm.assertEq(
            abi.encode(stateOf(DAY).voided, free(ANN), free(SAM)), abi.encode(true, FUNDS, FUNDS)
        );
        (,, uint256 wh) =
            sharedIn(read(DAY, 0, bytes.concat(reading(ANN, 10, 0), reading(SAM, 0, 10))));
        vm.assertEq(wh, 10);
    }

    function test_SettledSlotsStandWhenTheRestAreVoided() public {
        offer(DAY, ANN, bytes.concat(order(0, BUY, 10, 300), order(1, BUY, 10, 300)));
        offer(DAY, SAM, bytes.concat(order(0, SELL, 10, 300), order(1, SELL, 10, 300)));
        load(DAY);
        settle(DAY, 0);
        voidDay(DAY);
        close(DAY);
        read(DAY, 0, reading(ANN, 10, 0));
        read(DAY, 1, reading(ANN, 10, 0));
        vm.assertEq(told(payOut(DAY), Closing.ProceedsPaid.selector), abi.encode(DAY, SAM, 2800));
        vm.assertEq(free(ANN), FUNDS - 3200 - 6000);
        correct(DAY, ANN, reread(1, 9, 0));
        vm.assertEq(free(ANN), FUNDS - 3200 - 5400);
    }
}

/// @notice The fee is 1,000, at a quarter of proceeds.
contract FeesTest is Fixture {
    function setUp() public {
        deploy();
        setFee(1000, 2500);
        populate();
        open(usualTerms(0));
    }

    function test_TheFeeTakesItsShareOfProceeds() public {
        agree(DAY, 0, 10, 301);
        Vm.Log[] memory logs = _pay(reading(SAM, 0, 10), 702);
        vm.assertEq(told(logs, Closing.CreditSetOff.selector), "");
        vm.assertEq(abi.encode(free(SAM), free(UTILITY)), abi.encode(FUNDS + 2810 - 702, 400 + 702));
    }

    function test_TheFeeStopsAtWhatIsDue() public {
        agree(DAY, 0, 100, 300);
        _pay("", 1000);
        open(usualTerms(9));
        agree(dayAfter(9), 0, 100, 300);
        endTrading(dayAfter(9));
        vm.assertEq(told(payOut(dayAfter(9)), Closing.FeeCollected.selector), "");
    }

    /// @dev 2,800 less 4 Wh at retail.
    function test_TheFeeTakesOnlyWhatDeviationsLeave() public {
        agree(DAY, 0, 10, 300);
        Vm.Log[] memory logs = _pay(reading(SAM, 0, 6), 400);
        vm.assertEq(free(SAM), FUNDS);
        // It has no credit, so the fee comes out of its proceeds.
        vm.assertEq(told(logs, Closing.CreditSetOff.selector), "");
    }

    function test_ADayThatLosesPaysNoFee() public {
        agree(DAY, 0, 10, 300);
        _pay(reading(SAM, 0, 5), 0);
    }

    function test_FeedInIsNoProceeds() public {
        _pay(reading(SAM, 0, 10), 0);
    }

    function test_TheFeeOnSharingIsSetOffSoTheUtilityNeedsNoFunds() public {
        withdraw(ANN, FUNDS);
        Vm.Log[] memory logs = _pay(bytes.concat(reading(ANN, 10, 0), reading(SAM, 0, 10)), 900);
        vm.assertEq(told(logs, Closing.CreditSetOff.selector), abi.encode(SAM, 900));
        vm.assertEq(
            abi.encode(free(SAM), debt(SAM), market.creditsOwed()), abi.encode(FUNDS, -2700, 2700)
        );
    }

    /// @dev A quarter of 2,800 and 360, against a credit of 360.
    function test_WhatACreditDoesNotCoverComesFromProceeds() public {
        agree(DAY, 0, 10, 300);
        Vm.Log[] memory logs = _pay(bytes.concat(reading(ANN, 11, 0), reading(SAM, 0, 11)), 790);
        vm.assertEq(told(logs, Closing.CreditSetOff.selector), abi.encode(SAM, 360));
        vm.assertEq(
            abi.encode(free(SAM), debt(SAM), free(UTILITY)),
            abi.encode(FUNDS + 2800 - 430, 0, 400 + 400 + 430)
        );
    }

    function _pay(bytes memory readings, uint256 fee) private returns (Vm.Log[] memory logs) {
        endTrading(DAY);
        read(DAY, 0, readings);
        logs = payOut(DAY);
        vm.assertEq(
            told(logs, Closing.FeeCollected.selector),
            fee == 0 ? bytes("") : abi.encode(DAY, SAM, fee)
        );
        vm.assertEq(account(SAM).feeDue, 1000 - fee);
    }
}
