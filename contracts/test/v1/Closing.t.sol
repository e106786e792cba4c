// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Days} from "../../src/v1/Days.sol";
import {Stage} from "../../src/v1/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {BUY, SELL, err, order} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";

contract ClosingTest is Fixture {
    bytes voiding = abi.encodeCall(Days.voidDay, (DAY));
    bytes closing = abi.encodeCall(Days.close, (DAY, 4));

    function setUp() public {
        deploy(false);
        populate();
        open(usualTerms(0));
        offer(DAY, ANN, bytes.concat(order(40, BUY, 100, 400), order(41, BUY, 100, 400)));
        offer(DAY, SAM, bytes.concat(order(40, SELL, 60, 400), order(41, SELL, 100, 400)));
    }

    function test_ClosingReleasesLocksAndPaysProceeds() public {
        _settleAll();
        vm.recordLogs();
        send(STRANGER, closing);
        vm.assertEq(logged(Days.LockReleased.selector), abi.encode(40 * 420));
        vm.assertEq(free(ANN), FUNDS - 160 * 420);
        vm.assertEq(free(SAM), 160 * 380);
        assertStage(DAY, Stage.Closed);
        refuses(STRANGER, closing, wrongStage(Stage.Closed));
    }

    function test_ClosingResumesWhereItStopped() public {
        _settleAll();
        vm.recordLogs();
        market.close(DAY, 2);
        vm.assertEq(free(SAM), 0);
        market.close(DAY, 1);
        assertStage(DAY, Stage.Paying);
        vm.assertEq(stateOf(DAY).closedAt, 0);
        vm.roll(9);
        market.close(DAY, 1);
        assertStage(DAY, Stage.Closed);
        vm.assertEq(stateOf(DAY).closedAt, 9);
        vm.assertEq(logged(Days.ProceedsPaid.selector), abi.encode(160 * 380));
    }

    function test_NothingIsReleasedWhileADayTrades() public {
        refuses(ANN, closing, wrongStage(Stage.Open));
        load(DAY);
        settle(DAY, 40);
        refuses(ANN, closing, wrongStage(Stage.Clearing));
    }

    function test_AnyoneVoidsADayOnlyAfterItsDeadline() public {
        vm.warp(SETTLE_BY);
        refuses(ANN, voiding, err(Days.DeadlineNotReached.selector));
        vm.warp(SETTLE_BY + 1);
        send(STRANGER, voiding);
        close(DAY);
        vm.assertEq(free(ANN), FUNDS);
        vm.assertTrue(stateOf(DAY).voided, "voided");
    }

    function test_VoidingAHalfLoadedDayReleasesEveryLock() public {
        vm.warp(GATE);
        send(ORACLE, loading(DAY, 1, 2));
        vm.warp(SETTLE_BY + 1);
        send(STRANGER, voiding);
        close(DAY);
        vm.assertEq(free(ANN), FUNDS);
    }

    function test_SettledSlotsStandWhenTheRestIsVoided() public {
        load(DAY);
        settle(DAY, 40);
        vm.warp(SETTLE_BY + 1);
        send(STRANGER, voiding);
        refuses(ORACLE, settling(DAY, 41, 0, "", ""), wrongStage(Stage.Paying));
        close(DAY);
        vm.assertEq(free(ANN), FUNDS - 60 * 420);
        vm.assertEq(free(SAM), 60 * 380);
    }

    function test_ASettledOrUnopenedDayCannotBeVoided() public {
        _settleAll();
        vm.warp(SETTLE_BY + 1);
        refuses(ANN, voiding, wrongStage(Stage.Paying));
        refuses(ANN, abi.encodeCall(market.voidDay, (DAY + 1)), wrongStage(Stage.Unopened));
    }

    function test_ADayWithNoOffersEndsInOneCall() public {
        open(usualTerms(1));
        vm.warp(GATE + 1 days);
        send(ORACLE, loading(DAY + 1, 1, 0));
        assertStage(DAY + 1, Stage.Paying);
    }

    function test_ActiveDaysStartAtTheEarliestNotClosed() public {
        for (uint32 later = 1; later < 70; ++later) {
            open(usualTerms(later));
        }
        vm.warp(SETTLE_BY + 70 days);
        for (uint32 later = 1; later < 68; ++later) {
            _abandon(later);
        }
        vm.assertEq(market.activeDays().length, 70);
        vm.assertEq(standing(ANN).locked, 200 * 420);
        _abandon(0); // one call passes over at most 64
        vm.assertEq(market.activeDays().length, 6);
        _abandon(69);
        vm.assertEq(market.activeDays().length, 2);
        vm.assertEq(market.activeDays()[0], usualTerms(68).day);
        _abandon(68);
        vm.assertEq(market.activeDays().length, 0);
    }

    function _settleAll() private {
        load(DAY);
        settle(DAY, 40);
        settle(DAY, 41);
    }

    function _abandon(uint32 later) private {
        market.voidDay(usualTerms(later).day);
        close(usualTerms(later).day);
    }
}
