// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../src/v1/Accounts.sol";
import {Days} from "../../src/v1/Days.sol";
import {FeeTerms, Period, Terms} from "../../src/v1/Types.sol";
import {DayTerms} from "../../src/v1/libraries/DayTerms.sol";
import {Fixture} from "./support/Fixture.sol";
import {err} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";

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
        Terms memory terms = usualTerms(0);
        terms.day = DAY + 1;
        open(terms);
        _refused(usualTerms(0), Days.DayOutOfOrder.selector);
        _refused(usualTerms(1), Days.DayOutOfOrder.selector);
        open(usualTerms(2));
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

    function test_ADayIsNumberedByItsDateInSomeTimeZone() public {
        Terms memory terms = usualTerms(0);
        uint32[4] memory wrong = [DAY - 1, DAY + 2, 20271399, 0];
        for (uint256 i = 0; i < wrong.length; ++i) {
            terms.day = wrong[i];
            _refused(terms, DayTerms.BadTimes.selector);
        }
        terms.day = DAY + 1; // east of Greenwich, a day starts on the date before
        open(terms);
    }

    function test_DatesFollowTheCalendar() public {
        // The first second of each, by `date -u +%s`.
        uint32[6] memory dates =
            [uint32(20271231), 20280101, 20280229, 20280301, 21000301, 24000229];
        uint40[6] memory starts =
            [uint40(1830211200), 1830297600, 1835395200, 1835481600, 4107542400, 13574563200];
        for (uint256 i = 0; i < dates.length; ++i) {
            vm.warp(starts[i] - 1);
            Terms memory terms = usualTerms(0);
            (terms.start, terms.gate) = (starts[i], starts[i]);
            (terms.settleBy, terms.readBy) = (starts[i] + 1, starts[i] + 1 days);
            terms.day = dates[i] - 1;
            _refused(terms, DayTerms.BadTimes.selector);
            terms.day = dates[i];
            open(terms);
        }
    }

    function test_AGateLiesAtMost366DaysAhead() public {
        vm.warp(GATE - 366 days - 1);
        _refused(usualTerms(0), DayTerms.BadTimes.selector);
        vm.warp(GATE - 366 days);
        open(usualTerms(0));
    }

    function test_ReadingsAreDueNoSoonerThanTheDayEnds() public {
        Terms memory terms = usualTerms(0);
        terms.readBy = START + 1 days - 1;
        _refused(terms, DayTerms.BadTimes.selector);
        terms.readBy += 1;
        open(terms);
    }

    function test_TheFeedInRateStaysUnderTheCeiling() public {
        Terms memory terms = usualTerms(0);
        terms.feedIn = retailCeiling + 1;
        _refused(terms, DayTerms.BadPrices.selector);
        terms.feedIn = retailCeiling;
        open(terms);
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
        (terms.settleBy, terms.readBy) = (START + 30 hours, START + 30 hours - 1);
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
