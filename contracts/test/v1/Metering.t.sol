// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../src/v1/Accounts.sol";
import {Days} from "../../src/v1/Days.sol";
import {Funds} from "../../src/v1/Funds.sol";
import {Metering} from "../../src/v1/Metering.sol";
import {Offers} from "../../src/v1/Offers.sol";
import {Rejection, Stage} from "../../src/v1/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {BUY, SELL, err, order, reading, trade} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";

/// @notice SAM has sold ANN 100 Wh in slot 40, for 28,000 after wheeling. The utility has 4,000.
abstract contract MeteredDay is Fixture {
    bytes sale = trade(ANN, SAM, 100, MAX_RATE);

    function setUp() public {
        deploy(true);
        populate();
        open(usualTerms(0));
        open(usualTerms(1));
        sellToAnn(DAY, 100, 300);
        close(DAY);
        skipReadings(DAY, 40);
    }

    function posting(uint32 day, uint256 slot, bytes memory trades, bytes memory readings)
        internal
        view
        returns (bytes memory)
    {
        return abi.encodeCall(
            market.submitReadings, (day, signedReadings(day, slot, trades, readings))
        );
    }

    function read(bytes memory readings) internal {
        send(STRANGER, posting(DAY, 40, sale, readings));
    }

    function finish() internal {
        skipReadings(DAY, 96);
        close(DAY);
    }
}

contract ReadingsTest is MeteredDay {
    function test_ProceedsAreHeldUntilTheLastReading() public {
        read(bytes.concat(reading(ANN, 100, 0), reading(SAM, 0, 100)));
        skipReadings(DAY, 95);
        refuses(SAM, withdrawing(1), err(Funds.InsufficientFunds.selector, 0));
        finish();
        send(SAM, withdrawing(28_000));
    }

    function test_ProceedsArePaidOnceReadingsAreOverdue() public {
        bytes memory closing = abi.encodeCall(market.close, (DAY, 4));
        vm.warp(READ_BY);
        refuses(SAM, closing, err(Days.DeadlineNotReached.selector));
        read("");
        vm.warp(READ_BY + 1);
        refuses(UTILITY, posting(DAY, 41, "", ""), err(Days.DeadlinePassed.selector));
        send(SAM, closing);
        vm.assertEq(free(SAM), 28_000);
    }

    function test_DeviationsCostTheRetailRateOrEarnTheFeedInRate() public {
        vm.recordLogs();
        read(bytes.concat(reading(ANN, 95, 5), reading(BEN, 7, 0), reading(SAM, 0, 60)));
        (, uint256[] memory words,) =
            abi.decode(logged(Metering.SlotMetered.selector), (uint8, uint256[], bytes));
        bytes memory first = abi.encodePacked(uint32(ANN), uint32(95), uint32(5), int32(-10));
        vm.assertEq(abi.encode(words[0]), abi.encodePacked(first, int128(-1600)));
        skipReadings(DAY, PEAK);
        send(UTILITY, posting(DAY, PEAK, "", reading(BEN, 1, 0)));
        finish();
        vm.assertEq(free(ANN), FUNDS - 32_000 + 10 * FEED_IN);
        vm.assertEq(free(BEN), FUNDS - 7 * RETAIL - PEAK_RETAIL);
        vm.assertEq(free(SAM), 28_000 - 40 * RETAIL);
    }

    function test_RefusesAReadingAboveTheConnectionLimit() public {
        bytes memory reason = err(Metering.ReadingAboveLimit.selector, 40, BEN);
        refuses(UTILITY, posting(DAY, 40, sale, reading(BEN, LIMIT_WH + 1, 0)), reason);
        refuses(UTILITY, posting(DAY, 40, sale, reading(BEN, 0, LIMIT_WH + 1)), reason);
        read(reading(BEN, LIMIT_WH, LIMIT_WH));
    }

    function test_RefusesReadingsRepeatedFallingOrCutShort() public {
        _refusesReadings(bytes.concat(reading(BEN, 1, 0), reading(BEN, 1, 0)), 1);
        _refusesReadings(bytes.concat(reading(BEN, 1, 0), reading(ANN, 1, 0)), 1);
        _refusesReadings(bytes.concat(reading(BEN, 1, 0), hex"00"), 1);
    }

    function test_RefusesAReadingForOneWhoHadNotJoined() public {
        register(form(5, false));
        _refusesReadings(reading(0, 0, 0), 0);
        _refusesReadings(reading(5, 1, 0), 0);
        read(reading(SUE, 1, 0));
    }

    function test_RefusesReadingsThatTheUtilityDidNotSign() public {
        Metering.SlotReadings[] memory slots = signedReadings(DAY, 40, sale, reading(ANN, 100, 0));
        slots[0].readings = reading(ANN, 101, 0);
        _refusesSignature(slots);
        slots = signedReadings(DAY, 39, sale, "");
        slots[0].slot = 40;
        _refusesSignature(slots);
        _refusesSignature(signedReadings(DAY + 1, 40, sale, ""));
        slots = signedReadings(DAY, 40, sale, "");
        changeKey(UTILITY, 901);
        _refusesSignature(slots);
        read("");
    }

    function test_RefusesTradesThatWereNotSettled() public {
        bytes memory reason = err(Metering.NotTheSettledTrades.selector, 40);
        refuses(UTILITY, posting(DAY, 40, "", ""), reason);
        refuses(UTILITY, posting(DAY, 40, trade(ANN, SAM, 101, MAX_RATE), ""), reason);
    }

    function test_EachSlotIsReadOnceAndInTurn() public {
        refuses(UTILITY, posting(DAY, 41, "", ""), err(Metering.NotTheNextSlot.selector, 41));
        read("");
        refuses(UTILITY, posting(DAY, 40, sale, ""), err(Metering.NotTheNextSlot.selector, 40));
        skipReadings(DAY, 95);
        Metering.SlotReadings[] memory slots = new Metering.SlotReadings[](2);
        slots[0] = signedReadings(DAY, 95, "", "")[0];
        slots[1] = signedReadings(DAY, 96, "", "")[0];
        bytes memory call = abi.encodeCall(market.submitReadings, (DAY, slots));
        refuses(UTILITY, call, err(Metering.NotTheNextSlot.selector, 96));
    }

    function test_ReadingsWaitUntilTradingHasEndedAndLocksAreReleased() public {
        refuses(UTILITY, posting(DAY + 1, 0, "", ""), wrongStage(Stage.Open));
        sellToAnn(DAY + 1, 1, 300);
        refuses(UTILITY, posting(DAY + 1, 0, "", ""), wrongStage(Stage.Unlocking));
    }

    function test_AMarketWithoutMetersTakesNoReadings() public {
        deploy(false);
        populate();
        open(usualTerms(0));
        sellToAnn(DAY, 1, 300);
        refuses(UTILITY, posting(DAY, 0, "", ""), wrongStage(Stage.Paying));
        close(DAY);
        refuses(UTILITY, posting(DAY, 0, "", ""), wrongStage(Stage.Closed));
    }

    function test_AVoidedSlotIsReadAsIfNothingTraded() public {
        offer(DAY + 1, ANN, bytes.concat(order(0, BUY, 10, 300), order(1, BUY, 10, 300)));
        offer(DAY + 1, SAM, bytes.concat(order(0, SELL, 10, 300), order(1, SELL, 10, 300)));
        load(DAY + 1);
        bytes memory settled = settle(DAY + 1, 0).trades;
        _voidNextDay();
        send(UTILITY, posting(DAY + 1, 0, settled, reading(ANN, 10, 0)));
        send(UTILITY, posting(DAY + 1, 1, "", reading(ANN, 10, 0)));
        vm.assertEq(account(ANN).debt, int256(uint256(10 * RETAIL)));
    }

    function test_ADayVoidedWhileLoadingIsReadAsIfNothingTraded() public {
        offer(DAY + 1, ANN, order(0, BUY, 10, 300));
        offer(DAY + 1, SAM, order(0, SELL, 10, 300));
        vm.warp(GATE + 1 days);
        send(ORACLE, loading(DAY + 1, 1, 1));
        _voidNextDay();
        send(UTILITY, posting(DAY + 1, 0, "", reading(SAM, 0, 10)));
        vm.assertEq(market.creditsOwed(), 10 * FEED_IN);
    }

    function _voidNextDay() private {
        vm.warp(SETTLE_BY + 1 days + 1);
        market.voidDay(DAY + 1);
        close(DAY + 1);
    }

    function _refusesReadings(bytes memory readings, uint256 position) private {
        bytes memory reason = err(Metering.BadReading.selector, 40, position);
        refuses(UTILITY, posting(DAY, 40, sale, readings), reason);
    }

    function _refusesSignature(Metering.SlotReadings[] memory slots) private {
        bytes memory call = abi.encodeCall(market.submitReadings, (DAY, slots));
        refuses(UTILITY, call, err(Accounts.BadSignature.selector));
    }
}

contract DebtsTest is MeteredDay {
    function test_ASellerWhoDeliversNothingLosesItsProceedsAndOwesTheRest() public {
        read(reading(SAM, 0, 0));
        finish();
        vm.assertEq(account(SAM).debt, 58_000 - 28_000);
        vm.assertEq(market.creditsOwed(), 0);
        fund(SAM, 30_001);
        vm.assertEq(free(SAM), 1);
        vm.assertEq(free(UTILITY), 4000 + 58_000);
    }

    function test_ADebtIsPaidBeforeAWithdrawal() public {
        read(reading(BEN, 10, 0));
        refuses(BEN, withdrawing(FUNDS - 5799), err(Funds.InsufficientFunds.selector, FUNDS - 5800));
        send(BEN, withdrawing(FUNDS - 5800));
    }

    function test_ADebtHasFirstClaimOnTheLockOfAReplacedOffer() public {
        fund(SUE, 3200);
        offer(DAY + 1, SUE, order(40, BUY, 10, 300));
        read(reading(SUE, 1, 0));
        // 3,200 less the debt of 580 leaves 2,620.
        Offers.Offer memory dear = signedOffer(
            DAY + 1, SUE, 2, bytes.concat(order(40, BUY, 4, 480), order(PEAK, BUY, 1, 601))
        );
        bytes memory call = abi.encodeCall(market.submitOffer, (DAY + 1, dear));
        refuses(SUE, call, err(Offers.OfferRefused.selector, uint8(Rejection.Unfunded)));
        offer(DAY + 1, SUE, order(40, BUY, 10, 242));
        vm.assertEq(account(SUE).debt, 0);
        vm.assertEq(free(SUE), 0);
    }

    function test_ADebtorMayStillSellAndCancel() public {
        read(reading(SUE, 1, 0));
        offer(DAY + 1, SUE, order(40, SELL, 10, 300));
        offer(DAY + 1, SUE, "");
        vm.assertEq(account(SUE).debt, 580);
    }

    function test_ACreditIsWithdrawnOnlyOnceItIsFunded() public {
        read(reading(SUE, 0, 100));
        finish();
        refuses(SUE, withdrawing(4001), err(Funds.InsufficientFunds.selector, 4000));
        vm.assertEq(account(SUE).debt, -12_000);
        offer(DAY + 1, SUE, order(40, BUY, 10, 380));
        fund(UTILITY, 12_000);
        send(SUE, withdrawing(12_000));
        vm.assertEq(market.creditsOwed(), 0);
    }

    function test_AFundedCreditPaysForAnOffer() public {
        read(reading(SUE, 0, 20));
        offer(DAY + 1, SUE, order(40, BUY, 10, 300));
        vm.assertEq(standing(SUE).locked, 3200);
    }

    function test_TheUtilityCannotWithdrawWhatItOwes() public {
        read(reading(SUE, 0, 10));
        refuses(UTILITY, withdrawing(2401), err(Funds.InsufficientFunds.selector, 2400));
        send(UTILITY, withdrawing(2400));
        send(BEN, withdrawing(FUNDS));
    }

    function test_ClosingCollectsDebtsBeforeItPaysCredits() public {
        read(bytes.concat(reading(ANN, 0, 0), reading(BEN, 100, 0)));
        vm.recordLogs();
        finish();
        vm.assertEq(logged(Funds.CreditPaid.selector), abi.encode(16_000));
        vm.assertEq(free(ANN), FUNDS - 32_000 + 16_000);
    }

    function test_AnyoneCollects() public {
        read(bytes.concat(reading(BEN, 10, 0), reading(SAM, 0, 0), reading(SUE, 0, 50)));
        uint16[] memory ids = new uint16[](3);
        (ids[0], ids[1], ids[2]) = (BEN, SAM, SUE);
        vm.recordLogs();
        send(STRANGER, abi.encodeCall(market.collect, (ids)));
        vm.assertEq(logged(Funds.DebtPaid.selector), abi.encode(5800));
        vm.assertEq(free(SUE), 8000);
        vm.assertEq(free(UTILITY), 4000 + 5800 - 8000);
    }
}
