// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../src/v1/Types.sol";
import {Balances} from "../../src/v3/base/Balances.sol";
import {Closing} from "../../src/v3/parts/Closing.sol";
import {Settlement} from "../../src/v3/parts/Settlement.sol";
import {BUY, SELL, err, order, reading} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";
import {SlowAuction, entry} from "./support/SlowAuction.sol";

contract ClosingTest is Fixture {
    bytes voiding = abi.encodeCall(Closing.voidDay, (DAY));

    function setUp() public {
        deploy();
        populate();
        open(usualTerms(0));
    }

    function test_ADayWithNoLiveOfferAtItsGateHasNoAuction() public {
        offer(DAY, ANN, order(0, BUY, 10, 300));
        offer(DAY, ANN, "");
        vm.warp(GATE - 1);
        refuses(STRANGER, releasing(DAY), wrongStage(Stage.Open));
        vm.assertEq(
            abi.encode(market.activeDays().length, stateOf(DAY).participants), abi.encode(1, 0)
        );
        vm.warp(GATE);
        refuses(ORACLE, loading(DAY, 1, 4), wrongStage(Stage.Metering));
        vm.assertEq(
            abi.encode(market.activeDays().length, stateOf(DAY).participants), abi.encode(0, 4)
        );
        vm.warp(SETTLE_BY + 1);
        refuses(STRANGER, voiding, wrongStage(Stage.Metering));
    }

    function test_LoadingThoseWithNoOfferKeepsNoHashes() public {
        offer(DAY, BEN, order(0, BUY, 10, 300));
        vm.warp(GATE);
        post(ORACLE, loading(DAY, ANN, ANN));
        vm.assertEq(market.slotHashesAt(DAY), 0);
    }

    function test_ADayIsClosedOnceNothingIsStakedAndItsSlotsArePostedOrOverdue() public {
        open(usualTerms(1));
        agree(DAY, 0, 10, 300);
        endTrading(DAY);
        readAll(DAY, bytes.concat(reading(ANN, 10, 0), reading(SAM, 0, 10)));
        assertStage(DAY, Stage.Metering);
        vm.roll(9);
        release(DAY);
        assertStage(DAY, Stage.Closed);
        vm.assertEq(abi.encode(stateOf(DAY).slotsRead, stateOf(DAY).closedAt), abi.encode(96, 9));
        vm.warp(READ_BY + 1 days);
        assertStage(DAY + 1, Stage.Metering);
        vm.warp(READ_BY + 1 days + 1);
        assertStage(DAY + 1, Stage.Closed);
    }

    /// @dev With its 2,800 of proceeds, SAM's lock covers 10 Wh at retail.
    function test_TheAuctionsEndFreesAllButWhatTradesPutAtRisk() public {
        offer(DAY, ANN, order(0, BUY, 10, 500));
        offer(DAY, SAM, order(0, SELL, 30, 300));
        load(DAY);
        refuses(STRANGER, releasing(DAY), wrongStage(Stage.Clearing));
        vm.assertEq(abi.encodePacked(market.releasable(DAY, 1, 3)), abi.encode(0, 0, 0));
        settle(DAY, 0);
        vm.assertEq(abi.encodePacked(market.releasable(DAY, 1, 3)), abi.encode(2000, 0, 6400));
        Vm.Log[] memory logs = release(DAY);
        vm.assertEq(
            told(logs, Closing.LockReleased.selector), abi.encode(DAY, ANN, 2000, DAY, SAM, 6400)
        );
        vm.assertEq(logs.length, 2);
        vm.assertEq(abi.encode(standing(SAM).locked, standing(SAM).held), abi.encode(3200, 2800));
        vm.assertEq(market.postingsOf(DAY).staked, 6000);
        withdraw(SAM, free(SAM));
        read(DAY, 0, reading(SAM, 0, 0));
        vm.assertEq(told(release(DAY), Balances.DebtPaid.selector), abi.encode(SAM, 6000));
        vm.assertEq(abi.encode(free(SAM), debt(SAM), standing(SAM).locked), abi.encode(0, 0, 0));
    }

    function test_ReleasingNothingCollectsNothing() public {
        offer(DAY, ANN, bytes.concat(order(0, BUY, 10, 300), order(1, BUY, 10, 300)));
        offer(DAY, SAM, order(0, SELL, 10, 300));
        endTrading(DAY);
        read(DAY, 0, reading(ANN, 10, 0));
        read(DAY, 1, reading(SAM, 10, 0));
        vm.assertEq(release(DAY).length, 0);
    }

    function test_ATraderWaitsForItsOwnReadingInEachSlotThatItTraded() public {
        _tradeInSlots0And2();
        read(DAY, 0, reading(SAM, 0, 10));
        _waits(true);
        read(DAY, 2, reading(ANN, 10, 0));
        _waits(true);
        read(DAY, 2, reading(BEN, 10, 0));
        _waits(true);
        read(DAY, 2, reading(SAM, 0, 10));
        vm.assertEq(market.postingsOf(DAY).awaitedSlots, 1);
        _waits(false);
    }

    function test_AReadingThatIsRemovedLocksNothingAgain() public {
        _tradeInSlots0And2();
        read(DAY, 0, reading(SAM, 0, 10));
        read(DAY, 0, "");
        read(DAY, 2, bytes.concat(reading(ANN, 10, 0), reading(SAM, 0, 10)));
        read(DAY, 2, "");
        vm.assertEq(market.postingsOf(DAY).awaitedSlots, 1);
        _waits(false);
    }

    function test_ASlotThatIsCompletedLateHoldsNobodyBack() public {
        _tradeInSlots0And2();
        read(DAY, 0, "");
        read(DAY, 0, bytes.concat(reading(ANN, 10, 0), reading(SAM, 0, 10)));
        read(DAY, 2, reading(SAM, 0, 10));
        _waits(false);
    }

    function test_AnEntryHiddenInABooksPaddingFreesNobody() public {
        agree(DAY, 0, 10, 300);
        offer(DAY, BEN, order(0, BUY, 10, 200));
        load(DAY);
        SlowAuction.Outcome memory outcome = clear(DAY, 0);
        bytes memory call = settling(DAY, 0, outcome);
        pad(call, outcome.book, entry(SAM, SELL, 10, 300, 0));
        send(ORACLE, call);
        release(DAY);
        vm.assertEq(standing(SAM).held, 2800);
    }

    function test_ATraderWaitsNoLongerThanTheDeadline() public {
        _tradeInSlots0And2();
        vm.warp(READ_BY);
        _waits(true);
        vm.warp(READ_BY + 1);
        _waits(false);
    }

    function test_NobodyWaitsForASlotInWhichItsOrderDidNotTrade() public {
        offer(DAY, ANN, bytes.concat(order(0, BUY, 10, 300), order(1, BUY, 10, 300)));
        offer(
            DAY,
            SAM,
            bytes.concat(order(0, SELL, 20, 300), order(1, SELL, 10, 400), order(2, SELL, 1, 300))
        );
        offer(DAY, BEN, order(0, BUY, 10, 300));
        offer(DAY, SUE, order(1, SELL, 10, 300));
        endTrading(DAY);
        vm.assertEq(market.postingsOf(DAY).tradedSlots, 3);
        _waits(true);
        read(DAY, 0, reading(SAM, 0, 20));
        _waits(false);
        vm.assertEq(standing(SUE).held, 2800);
    }

    function test_OneTransactionSettlesSlotsThatAreFarApart() public {
        _settleFarApart();
        read(DAY, 1, reading(SAM, 0, 10));
        _waits(true);
        read(DAY, 65, reading(SAM, 0, 10));
        _waits(false);
        vm.assertEq(standing(SUE).held, 5600);
    }

    function test_NobodyWaitsForASlotAtTheEdgeOfATallyInWhichItDidNotTrade() public {
        _settleFarApart();
        read(DAY, 64, reading(SUE, 0, 10));
        vm.assertEq(told(release(DAY), Closing.ProceedsPaid.selector), "");
        read(DAY, 95, reading(SUE, 0, 10));
        vm.assertEq(told(release(DAY), Closing.ProceedsPaid.selector), abi.encode(DAY, SUE, 5600));
    }

    function test_AnOrderHiddenInABooksPaddingMakesNobodyWait() public {
        offer(DAY, ANN, bytes.concat(order(0, BUY, 10, 300), order(1, BUY, 10, 300)));
        offer(DAY, BEN, order(0, BUY, 10, 200));
        offer(DAY, SAM, order(0, SELL, 10, 300));
        offer(DAY, SUE, order(1, SELL, 10, 300));
        load(DAY);
        SlowAuction.Outcome memory cleared = clear(DAY, 0);
        bytes memory call = settling(DAY, 0, cleared);
        // An entry's participant follows its first five bytes.
        pad(call, cleared.book, abi.encodePacked(uint40(0), SUE));
        post(ORACLE, call);
        settle(DAY, 1);
        read(DAY, 1, reading(SUE, 0, 10));
        vm.assertEq(told(release(DAY), Closing.ProceedsPaid.selector), abi.encode(DAY, SUE, 2800));
    }

    function test_TradersWithHighNumbersAreAwaitedEachByItself() public {
        setCounts(255, 4);
        for (uint16 id = 256; id <= 259; ++id) {
            register(id, true);
            fund(id, FUNDS);
        }
        offer(DAY, ANN, order(0, BUY, 30, 300));
        offer(DAY, SAM, order(0, SELL, 10, 300));
        offer(DAY, 256, order(0, SELL, 10, 300));
        offer(DAY, 259, order(0, SELL, 10, 300));
        endTrading(DAY);
        read(DAY, 0, bytes.concat(reading(SAM, 0, 10), reading(256, 0, 10)));
        release(DAY);
        vm.assertEq(
            abi.encode(standing(SAM).held, standing(256).held, standing(259).held),
            abi.encode(0, 0, 2800)
        );
    }

    function test_AWordOfTradersIsClearedWhileAnotherStillWaits() public {
        setCounts(255, 4);
        register(256, false);
        fund(256, FUNDS);
        offer(DAY, 256, order(0, BUY, 10, 300));
        offer(DAY, SAM, order(0, SELL, 10, 300));
        endTrading(DAY);
        read(DAY, 0, "");
        read(DAY, 0, reading(SAM, 0, 10));
        _waits(false);
    }

    function test_ADayIsActiveWhileItHasAnAuctionToComeOrMoneyStaked() public {
        open(usualTerms(1));
        open(usualTerms(2));
        agree(DAY, 0, 10, 300);
        vm.warp(GATE + 1 days);
        vm.assertEq(abi.encodePacked(market.activeDays()), abi.encode(DAY, DAY + 2));
        voidDay(DAY);
        vm.assertEq(abi.encodePacked(market.activeDays()), abi.encode(DAY, DAY + 2));
        release(DAY);
        vm.assertEq(abi.encodePacked(market.activeDays()), abi.encode(DAY + 2));
    }

    /// @dev How many days `standings` passes over decides its gas, and nothing else shows it.
    function test_OneCallPassesAtMost64DaysThatAreNoLongerActive() public {
        agree(DAY, 0, 10, 300);
        vm.warp(START + 66 days);
        for (uint32 later = 1; later <= 65; ++later) {
            open(usualTerms(later));
        }
        voidDay(DAY);
        vm.assertEq(_inactiveDays(), 0);
        release(DAY);
        vm.assertEq(_inactiveDays(), 64);
        open(usualTerms(66));
        vm.assertEq(_inactiveDays(), 67);
    }

    function test_ADayThatIsNotLoadedInTimeIsVoidedAndStillShares() public {
        agree(DAY, 0, 10, 300);
        vm.warp(SETTLE_BY);
        post(ORACLE, loading(DAY, 1, 1));
        vm.assertEq(
            abi.encode(market.stakeOf(DAY, ANN).ordersHash, market.stakeOf(DAY, SAM).ordersHash),
            abi.encode(0, bytes31(keccak256(order(0, SELL, 10, 300))))
        );
        refuses(STRANGER, voiding, err(Closing.DeadlineNotReached.selector));
        refuses(STRANGER, abi.encodeCall(Closing.voidDay, (DAY + 1)), wrongStage(Stage.Unopened));
        voidDay(DAY);
        release(DAY);
        vm.assertEq(
            abi.encode(stateOf(DAY).voided, free(ANN), free(SAM)), abi.encode(true, FUNDS, FUNDS)
        );
        vm.assertEq(stateOf(DAY).unsettledSlots, 2 ** 104 - 1);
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
        read(DAY, 0, bytes.concat(reading(ANN, 10, 0), reading(SAM, 0, 10)));
        vm.assertEq(told(release(DAY), Closing.ProceedsPaid.selector), abi.encode(DAY, SAM, 2800));
        read(DAY, 1, reading(ANN, 10, 0));
        vm.assertEq(debt(ANN), 6000);
        read(DAY, 1, reading(ANN, 9, 0));
        vm.assertEq(abi.encode(free(ANN), debt(ANN)), abi.encode(FUNDS - 3200, 5400));
    }

    function _tradeInSlots0And2() private {
        offer(DAY, ANN, bytes.concat(order(0, BUY, 10, 300), order(2, BUY, 10, 300)));
        offer(DAY, SAM, bytes.concat(order(0, SELL, 10, 300), order(2, SELL, 10, 300)));
        endTrading(DAY);
    }

    /// @dev A tally has bits for 64 slots, so this one is stored at slot 65 and again at the end.
    /// SAM sells in slots 1 and 65, and SUE in 64 and 95. Each trade's wheeling is 400.
    function _settleFarApart() private {
        uint8[4] memory slots = [1, 64, 65, 95];
        bytes[3] memory orders;
        for (uint256 i = 0; i < 4; ++i) {
            orders[0] = bytes.concat(orders[0], order(slots[i], BUY, 10, 300));
            orders[1] = bytes.concat(orders[1], order(slots[i], SELL, 10, i % 2 == 0 ? 300 : 400));
            orders[2] = bytes.concat(orders[2], order(slots[i], SELL, 10, i % 2 == 0 ? 400 : 300));
        }
        offer(DAY, ANN, orders[0]);
        offer(DAY, SAM, orders[1]);
        offer(DAY, SUE, orders[2]);
        load(DAY);
        Settlement.SlotResult[] memory results = new Settlement.SlotResult[](4);
        for (uint256 i = 0; i < 4; ++i) {
            SlowAuction.Outcome memory cleared = clear(DAY, slots[i]);
            results[i] = Settlement.SlotResult(slots[i], 300, 10, cleared.book, cleared.trades);
            (lastPosted[DAY][slots[i]].price, lastPosted[DAY][slots[i]].trades) =
            (300, cleared.trades);
        }
        uint256 utilitys = free(UTILITY);
        post(ORACLE, abi.encodeCall(Settlement.settle, (DAY, "inputs", results, hashes[DAY])));
        vm.assertEq(abi.encode(free(UTILITY) - utilitys, standing(ANN).locked), abi.encode(1600, 0));
    }

    function _waits(bool waits) private {
        release(DAY);
        vm.assertEq(
            abi.encode(standing(SAM).locked, standing(SAM).held),
            waits ? abi.encode(6400, 5600) : abi.encode(0, 0)
        );
    }

    /// @dev It begins the word after the one that begins with the ceiling.
    function _inactiveDays() private view returns (uint256) {
        uint256 slot = 0;
        while (uint32(uint256(vm.load(address(market), bytes32(slot)))) != retailCeiling) ++slot;
        return uint32(uint256(vm.load(address(market), bytes32(slot + 1))));
    }
}
