// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../src/v1/Types.sol";
import {DayTerms} from "../../src/v1/libraries/DayTerms.sol";
import {Fee, Period, Terms} from "../../src/v3/Types.sol";
import {Views} from "../../src/v3/Views.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Calendar} from "../../src/v3/base/Calendar.sol";
import {Opening} from "../../src/v3/parts/Opening.sol";
import {BUY, err, field, order, reading} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

/// @dev Most tests take a term one unit too far, and then open the day with it at its bound.
/// Times and slots are checked by v1's library, whose every bound is in v1's tests.
contract OpeningTest is Fixture {
    function setUp() public {
        deploy();
    }

    function test_OnlyTheOperatorOpensADayOrPublishesSettings() public {
        refuses(ORACLE, opening(usualTerms(0)), err(Accounts.NotOperator.selector));
        refuses(
            UTILITY,
            abi.encodeCall(Opening.publishSettings, ("{}", Fee(0, 0))),
            err(Accounts.NotOperator.selector)
        );
        open(usualTerms(0));
        vm.assertEq(abi.encode(termsOf(DAY)), abi.encode(usualTerms(0)));
        vm.assertEq(market.lastDay(), DAY);
    }

    function test_TheFeeTakesAtMostAllGainAndFitsItsWord() public {
        refuses(
            OPERATOR,
            abi.encodeCall(Opening.publishSettings, ("{}", Fee(1, 10_001))),
            err(Opening.BadFeeTerms.selector)
        );
        refuses(
            OPERATOR,
            abi.encodeCall(Opening.publishSettings, ("{}", Fee(2 ** 72, 1))),
            err(Opening.BadFeeTerms.selector)
        );
        setFee(2 ** 72 - 1, 10_000);
    }

    function test_ADayKeepsTheSettingsThatItOpenedUnder() public {
        vm.roll(5);
        setFee(0, 0);
        vm.roll(6);
        open(usualTerms(0));
        vm.roll(7);
        send(OPERATOR, abi.encodeCall(Opening.publishSettings, ("new", Fee(0, 0))));
        Views.DayView memory state = stateOf(DAY);
        bytes32 expected = keccak256(abi.encode(usualTerms(0), keccak256("{}")));
        vm.assertEq(
            abi.encode(state.termsHash, state.settingsAt, state.openedAt, market.settingsAt()),
            abi.encode(expected, 5, 6, 7)
        );
    }

    function test_ADayOpensOnceAndInOrder() public {
        Terms memory terms = usualTerms(0);
        terms.day = DAY + 1;
        open(terms);
        _refused(usualTerms(1), Opening.DayOutOfOrder.selector);
        open(usualTerms(2));
    }

    function test_DaysDoNotOverlap() public {
        open(usualTerms(0));
        Terms memory terms = usualTerms(1);
        terms.start -= 1;
        _refused(terms, Opening.DayOutOfOrder.selector);
        open(usualTerms(1));
    }

    function test_ADayOpensUpTo366DaysAfterItsStartAndThenHasNoAuction() public {
        populate();
        vm.warp(START + 366 days + 1);
        _refused(usualTerms(0), Calendar.DeadlinePassed.selector);
        vm.warp(START + 366 days);
        open(usualTerms(0));
        refuses(ANN, offering(DAY, ANN, 1, "", ANN), err(Calendar.GateClosed.selector));
        read(DAY, 0, reading(ANN, 1, 0));
        vm.assertEq(debt(ANN), 600);
    }

    function test_TheStandingChargeIsAtMostTenKwhAtTheCeiling() public {
        refuses(
            OPERATOR,
            abi.encodeCall(Opening.openDay, (usualTerms(0), 10_000_001)),
            err(DayTerms.BadPrices.selector)
        );
        open(usualTerms(0), 10_000_000);
        vm.assertEq(market.postingsOf(DAY).standingCharge, 10_000_000);
    }

    function test_AGateLiesAtMost31DaysAhead() public {
        vm.warp(GATE - 31 days - 1);
        _refused(usualTerms(0), Opening.TooFarAhead.selector);
        vm.warp(GATE - 31 days);
        open(usualTerms(0));
    }

    function test_EachTimeIsChecked() public {
        for (uint256 i = 0; i < 4; ++i) {
            Terms memory terms = usualTerms(0);
            if (i == 0) terms.day = DAY + 2;
            if (i == 1) terms.gate = START + 1;
            if (i == 2) terms.settleBy = START + 2 days + 1;
            if (i == 3) terms.readBy = START + 62 days + 1;
            _refused(terms, DayTerms.BadTimes.selector);
        }
    }

    function test_TheSlotsAndTheWindowAreChecked() public {
        for (uint256 i = 0; i < 4; ++i) {
            Terms memory terms = usualTerms(0);
            if (i == 0) terms.slotCount = 101;
            if (i == 1) (terms.slotCount, terms.clockChange) = (100, 3);
            if (i == 2) terms.windowStart = 96;
            if (i == 3) terms.windowEnd = 97;
            _refused(terms, DayTerms.BadSlots.selector);
        }
    }

    function test_PeriodsRiseFromSlotZeroWithinTheDay() public {
        Terms memory terms = usualTerms(0);
        terms.periods[3].firstSlot = 96;
        _refused(terms, DayTerms.BadSlots.selector);
        terms.periods[3].firstSlot = CLOSED;
        _refused(terms, DayTerms.BadSlots.selector);
        (terms.periods[0].firstSlot, terms.periods[3].firstSlot) = (1, 95);
        _refused(terms, DayTerms.BadSlots.selector);
        terms.periods[0].firstSlot = 0;
        open(terms);
        terms = usualTerms(1);
        terms.periods = new Period[](0);
        _refused(terms, DayTerms.BadSlots.selector);
    }

    function test_TheBuyerBearsAtMostAllOfWheeling() public {
        Terms memory terms = _only(Period(0, 600, 160, 160, 560, 300, 0));
        terms.buyerShareBps = 10_001;
        _refused(terms, DayTerms.BadPrices.selector);
        terms.buyerShareBps = 10_000;
        open(terms);
    }

    function test_RatesLieWithinTheCeilingEitherWay() public {
        _badPrices(Period(0, 1001, -1000, 0, 980, 0, 0));
        _badPrices(Period(0, 1000, -1001, 0, 980, 0, 0));
        _badPrices(Period(0, -1001, 1000, 1020, -1021, 0, 0));
        _badPrices(Period(0, -1000, 1001, 1021, -1020, 0, 0));
        Terms memory terms = usualTerms(0);
        terms.periods[0] = Period(0, 1000, -1000, 0, 980, 0, 0);
        terms.periods[1] = Period(1, -1000, 1000, 1020, -1020, 0, 0);
        open(terms);
    }

    function test_TheBandMayBeNarrowedAndNotWidened() public {
        _badPrices(Period(0, 600, 160, 179, 580, 380, 40));
        _badPrices(Period(0, 600, 160, 180, 581, 380, 40));
        _badPrices(Period(0, 600, -100, -1, 580, 380, 40));
        open(_only(Period(0, 600, 160, 300, 300, 300, 40)));
    }

    function test_EachSidesPartOfWheelingIsRoundedUp() public {
        Terms memory terms = _only(Period(0, 600, 160, 180, 579, 380, 41));
        terms.maxRate = 41;
        _refused(terms, DayTerms.BadPrices.selector);
        (terms.periods[0].floor, terms.periods[0].cap) = (181, 580);
        _refused(terms, DayTerms.BadPrices.selector);
        terms.periods[0].cap = 579;
        open(terms);
    }

    function test_TheReferencePriceLiesInTheBandAndSharingCostsNoMoreThanATrade() public {
        _badPrices(Period(0, 600, 160, 180, 580, 179, 40));
        _badPrices(Period(0, 600, 160, 180, 580, 581, 40));
        _badPrices(Period(0, 600, 160, 300, 300, 301, 40));
        _badPrices(Period(0, 600, 160, 180, 580, 380, 41));
    }

    function _only(Period memory period) private pure returns (Terms memory terms) {
        terms = usualTerms(0);
        terms.periods = new Period[](1);
        terms.periods[0] = period;
    }

    function _badPrices(Period memory period) private {
        _refused(_only(period), DayTerms.BadPrices.selector);
    }

    function _refused(Terms memory terms, bytes4 reason) private {
        refuses(OPERATOR, opening(terms), err(reason));
    }
}

contract ReplacedRatesTest is Fixture {
    function setUp() public {
        deploy();
        populate();
        open(usualTerms(0));
    }

    function test_NewRatesTakeEffectAsASlotIsRestated() public {
        vm.warp(GATE);
        read(DAY, 0, reading(ANN, 10, 0));
        read(DAY, 1, reading(ANN, 1, 0));
        vm.roll(5);
        setFee(0, 0);
        Vm.Log[] memory logs = post(OPERATOR, replacing(_dearer(), 96));
        bytes32 hash = keccak256(abi.encode(_dearer(), keccak256("{}")));
        vm.assertEq(
            lastOf(logs, Opening.RatesReplaced.selector), abi.encode(hash, _dearer(), 96, 1)
        );
        vm.assertEq(abi.encode(stateOf(DAY).settingsAt, debt(ANN)), abi.encode(5, 6600));
        read(DAY, 0, reading(ANN, 10, 0));
        vm.assertEq(debt(ANN), 7001 + 600);
        vm.assertEq(field(lastPosted[DAY][0].previous, 5, 2), 1);
    }

    function test_ReadingsSignedForOldRatesAreRefused() public {
        vm.warp(GATE);
        bytes memory call = posting(DAY, 0, reading(ANN, 10, 0));
        send(OPERATOR, replacing(_dearer(), 0));
        refuses(UTILITY, call, err(Accounts.BadSignature.selector));
        send(OPERATOR, replacing(usualTerms(0), 1));
        refuses(UTILITY, call, err(Accounts.BadSignature.selector));
    }

    function test_OnlyTheOperatorReplacesAndWithinTheCeilingAndTheYear() public {
        vm.warp(START + 367 days + 1);
        refuses(OPERATOR, replacing(_dearer(), 0), err(Calendar.DeadlinePassed.selector));
        vm.warp(START + 367 days);
        refuses(UTILITY, replacing(_dearer(), 0), err(Accounts.NotOperator.selector));
        refuses(OPERATOR, replacing(_dearer(), 10_000_001), err(DayTerms.BadPrices.selector));
        Terms memory terms = _dearer();
        terms.periods[0].retail = 1001;
        refuses(OPERATOR, replacing(terms, 0), err(DayTerms.BadPrices.selector));
        send(OPERATOR, replacing(_dearer(), 0));
    }

    function test_TimesNeverChange() public {
        vm.warp(GATE);
        for (uint256 i = 0; i < 8; ++i) {
            Terms memory terms = usualTerms(0);
            if (i == 0) terms.start += 1;
            if (i == 1) terms.gate += 1;
            if (i == 2) terms.settleBy += 1;
            if (i == 3) terms.readBy += 1;
            if (i == 4) terms.slotCount += 1;
            if (i == 5) terms.clockChange += 1;
            if (i == 6) terms.windowStart += 1;
            if (i == 7) terms.windowEnd -= 1;
            refuses(OPERATOR, replacing(terms, 0), err(DayTerms.BadTimes.selector));
        }
    }

    function test_ADayThatHasATradeOrCouldGetOneKeepsItsRates() public {
        bytes memory call = replacing(_dearer(), 0);
        refuses(OPERATOR, replacing(usualTerms(1), 0), wrongStage(Stage.Unopened));
        vm.warp(GATE - 1);
        refuses(OPERATOR, call, wrongStage(Stage.Open));
        agree(DAY, 0, 10, 300);
        offer(DAY, BEN, order(1, BUY, 10, 300));
        vm.warp(GATE);
        refuses(OPERATOR, call, wrongStage(Stage.Open));
        load(DAY);
        refuses(OPERATOR, call, wrongStage(Stage.Clearing));
        settle(DAY, 0);
        voidDay(DAY);
        refuses(OPERATOR, call, err(Opening.DayHasTrades.selector));
    }

    function test_AnAuctionThatEndsWithNoTradeLetsThemBeReplaced() public {
        open(usualTerms(1));
        offer(DAY, ANN, order(0, BUY, 10, 300));
        agree(DAY + 1, 0, 10, 300);
        endTrading(DAY);
        send(OPERATOR, replacing(_dearer(), 0));
        voidDay(DAY + 1);
        send(OPERATOR, replacing(usualTerms(1), 5));
    }

    function _dearer() private pure returns (Terms memory terms) {
        terms = usualTerms(0);
        terms.periods[0].retail = 700;
    }
}
