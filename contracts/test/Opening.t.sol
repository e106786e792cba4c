// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../src/Accounts.sol";
import {Days} from "../src/Days.sol";
import {FeeTerms, Period, Terms} from "../src/Types.sol";
import {DayTerms} from "../src/libraries/DayTerms.sol";
import {Fixture} from "./support/Fixture.sol";
import {err} from "./support/Packing.sol";
import {vm} from "./support/Vm.sol";

/// @dev Most tests take a term one unit too far, and then open the day with it at its bound.
contract OpeningTest is Fixture {
    function setUp() public {
        deploy(false);
    }

    function test_OnlyTheOperatorOpensADay() public {
        refuses(ORACLE, opening(usualTerms(0)), err(Accounts.NotOperator.selector));
        open(usualTerms(0));
        vm.assertEq(abi.encode(termsOf(DAY)), abi.encode(usualTerms(0)));
    }

    function test_OnlyTheOperatorPublishesSettings() public {
        bytes memory call = abi.encodeCall(market.publishSettings, ("{}", FeeTerms(0, false, 0)));
        refuses(UTILITY, call, err(Accounts.NotOperator.selector));
    }

    function test_ADayKeepsTheSettingsThatItOpenedUnder() public {
        vm.roll(5);
        setFee(FeeTerms(0, false, 0));
        open(usualTerms(0));
        vm.roll(6);
        send(OPERATOR, abi.encodeCall(market.publishSettings, ("new", FeeTerms(0, false, 0))));
        bytes32 expected = keccak256(abi.encode(usualTerms(0), keccak256("{}")));
        vm.assertEq(uint256(stateOf(DAY).termsHash), uint256(expected));
        vm.assertEq(stateOf(DAY).settingsAt, 5);
    }

    function test_ADayOpensOnceAndInOrder() public {
        open(usualTerms(1));
        Terms memory terms = usualTerms(2);
        for (terms.day = DAY; terms.day <= DAY + 1; ++terms.day) {
            _refused(terms, Days.DayOutOfOrder.selector);
        }
        open(terms);
    }

    function test_DaysDoNotOverlap() public {
        open(usualTerms(0));
        Terms memory terms = usualTerms(1);
        terms.start -= 1;
        _refused(terms, Days.DayOutOfOrder.selector);
        open(usualTerms(1));
    }

    function test_ADayOpensBeforeItsGate() public {
        vm.warp(GATE);
        _refused(usualTerms(0), Days.GateClosed.selector);
        vm.warp(GATE - 1);
        open(usualTerms(0));
    }

    function test_ADayIsNumberedByADateFrom1970To2099() public {
        uint32[10] memory wrong = [
            uint32(0),
            19691231,
            21000101,
            20270001,
            20271301,
            20270100,
            20270132,
            20270229,
            20280230,
            20270431
        ];
        for (uint256 i = 0; i < wrong.length; ++i) {
            Terms memory terms = usualTerms(0);
            terms.day = wrong[i];
            _refused(terms, DayTerms.BadTimes.selector);
        }
        uint32[6] memory right =
            [uint32(19700101), 20270228, 20270430, 20270831, 20280229, 20991231];
        for (uint32 i = 0; i < right.length; ++i) {
            Terms memory terms = usualTerms(i);
            terms.day = right[i];
            open(terms);
        }
    }

    function test_TheGateClosesBeforeTheDayStarts() public {
        Terms memory terms = usualTerms(0);
        terms.gate = START + 1;
        _refused(terms, DayTerms.BadTimes.selector);
        terms.gate = START;
        open(terms);
    }

    function test_TheGateClosesAtMostTwoDaysAhead() public {
        Terms memory terms = usualTerms(5);
        terms.gate = terms.start - 2 days - 1;
        _refused(terms, DayTerms.BadTimes.selector);
        terms.gate += 1;
        open(terms);
    }

    function test_TheDeadlineFollowsTheGate() public {
        Terms memory terms = usualTerms(0);
        terms.settleBy = GATE;
        _refused(terms, DayTerms.BadTimes.selector);
        terms.settleBy += 1;
        open(terms);
    }

    function test_LocksWaitAtMostTwoDays() public {
        Terms memory terms = usualTerms(0);
        terms.settleBy = START + 2 days + 1;
        _refused(terms, DayTerms.BadTimes.selector);
        terms.settleBy -= 1;
        open(terms);
    }

    function test_ReadingsAreDueNoSoonerThanSettlement() public {
        Terms memory terms = usualTerms(0);
        terms.readBy = SETTLE_BY - 1;
        _refused(terms, DayTerms.BadTimes.selector);
        terms.readBy += 1;
        open(terms);
    }

    function test_ProceedsWaitAtMost62Days() public {
        Terms memory terms = usualTerms(0);
        terms.readBy = START + 62 days + 1;
        _refused(terms, DayTerms.BadTimes.selector);
        terms.readBy -= 1;
        open(terms);
    }

    function test_ADayHas92To100Slots() public {
        Terms memory terms = usualTerms(0);
        (terms.slotCount, terms.windowEnd) = (91, 91);
        _refused(terms, DayTerms.BadSlots.selector);
        terms.slotCount = 101;
        _refused(terms, DayTerms.BadSlots.selector);
    }

    function test_ClocksDoNotGoBackPastMidnight() public {
        Terms memory terms = usualTerms(0);
        (terms.slotCount, terms.clockChange) = (100, 3);
        _refused(terms, DayTerms.BadSlots.selector);
        terms.clockChange = 4;
        open(terms);
    }

    function test_TheWindowIsPartOfTheDay() public {
        Terms memory terms = usualTerms(0);
        terms.windowEnd = 97;
        _refused(terms, DayTerms.BadSlots.selector);
        (terms.windowStart, terms.windowEnd) = (96, 96);
        _refused(terms, DayTerms.BadSlots.selector);
        terms.windowStart = 95;
        open(terms);
    }

    function test_PeriodsRiseFromSlotZeroWithinTheDay() public {
        Terms memory terms = usualTerms(0);
        terms.periods[1].firstSlot = 96;
        _refused(terms, DayTerms.BadSlots.selector);
        terms.periods[1].firstSlot = 0;
        _refused(terms, DayTerms.BadSlots.selector);
        (terms.periods[0].firstSlot, terms.periods[1].firstSlot) = (1, 95);
        _refused(terms, DayTerms.BadSlots.selector);
        terms.periods = new Period[](0);
        _refused(terms, DayTerms.BadSlots.selector);
    }

    function test_TheBuyerBearsAtMostAllOfWheeling() public {
        Terms memory terms = usualTerms(0);
        terms.buyerShareBps = 10_001;
        _refused(terms, DayTerms.BadPrices.selector);
        terms.buyerShareBps = 10_000;
        open(terms);
    }

    function test_TheReferencePriceLiesInTheBand() public {
        Terms memory terms = usualTerms(0);
        terms.periods[0].referencePrice = FLOOR - 1;
        _refused(terms, DayTerms.BadPrices.selector);
        terms.periods[0].referencePrice = FLOOR;
        terms.periods[1].referencePrice = PEAK_CAP + 1;
        _refused(terms, DayTerms.BadPrices.selector);
        terms.periods[1].referencePrice = PEAK_CAP;
        open(terms);
    }

    function test_TheRetailRateStaysUnderTheCeiling() public {
        Terms memory terms = usualTerms(0);
        terms.periods[0].retail = retailCeiling + 1;
        _refused(terms, DayTerms.BadPrices.selector);
        terms.periods[0].retail = retailCeiling;
        open(terms);
    }

    function _refused(Terms memory terms, bytes4 reason) private {
        refuses(OPERATOR, opening(terms), err(reason));
    }
}
