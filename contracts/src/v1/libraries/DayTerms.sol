// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {MAX_SLOTS, Period, Terms, WHOLE_BPS} from "../Types.sol";

/// @notice What makes a day's terms valid, and what they say about a slot.
library DayTerms {
    uint256 private constant SLOT_SECONDS = 15 minutes;
    uint256 private constant USUAL_SLOTS = 96;
    uint256 private constant MIN_SLOTS = 92;
    // Bounded, so that the operator cannot keep locks or proceeds waiting for ever, nor have the
    // utility charge now for days that lie far ahead.
    uint256 private constant EARLIEST_GATE = 2 days;
    uint256 private constant LATEST_SETTLEMENT = 2 days;
    uint256 private constant LATEST_READINGS = 62 days;
    // Days open in order, so one that lay too far ahead would end the market.
    uint256 private constant HORIZON = 366 days;

    error BadTimes();
    error BadSlots();
    error BadPrices();

    /// @return end When the day's last slot ends.
    function validate(Terms memory terms, uint256 retailCeiling)
        internal
        view
        returns (uint256 end)
    {
        uint256 start = terms.start;
        require(terms.gate < terms.settleBy, BadTimes());
        require(terms.settleBy <= terms.readBy, BadTimes());
        uint256 slots = terms.slotCount;
        require(MIN_SLOTS <= slots && slots <= MAX_SLOTS, BadSlots());
        // None of these sums has a term wider than 40 bits.
        unchecked {
            // East of Greenwich, a day starts on the UTC date before its own.
            require(terms.day == _dateAt(start) || terms.day == _dateAt(start + 1 days), BadTimes());
            require(terms.gate <= block.timestamp + HORIZON, BadTimes());
            // A gate after the start wraps round to a huge number.
            require(start - terms.gate <= EARLIEST_GATE, BadTimes());
            require(terms.settleBy <= start + LATEST_SETTLEMENT, BadTimes());
            end = start + slots * SLOT_SECONDS;
            require(end <= terms.readBy && terms.readBy <= start + LATEST_READINGS, BadTimes());
            require(slots <= terms.clockChange + USUAL_SLOTS, BadSlots());
        }
        require(terms.windowStart < terms.windowEnd && terms.windowEnd <= slots, BadSlots());
        require(terms.buyerShareBps <= WHOLE_BPS && terms.feedIn <= retailCeiling, BadPrices());

        for (uint256 i = terms.periods.length; i > 0; --i) {
            Period memory period = terms.periods[i - 1];
            require(period.firstSlot < slots, BadSlots());
            require(terms.floor <= period.referencePrice, BadPrices());
            require(period.referencePrice <= period.cap, BadPrices());
            require(period.retail <= retailCeiling, BadPrices());
            slots = period.firstSlot;
        }
        require(slots == 0, BadSlots());
    }

    function periodOf(Terms memory terms, uint256 slot) internal pure returns (Period memory) {
        // The first period starts at slot 0, so the search ends before `i` can wrap.
        unchecked {
            uint256 i = terms.periods.length - 1;
            while (terms.periods[i].firstSlot > slot) --i;
            return terms.periods[i];
        }
    }

    /// @notice The slot's start on the local clock, as the text "HH:MM".
    function timeOf(Terms memory terms, uint256 slot) internal pure returns (bytes5) {
        // `validate` keeps the quarter from 0 to 99.
        unchecked {
            uint256 quarter = slot < terms.clockChange ? slot : slot + USUAL_SLOTS - terms.slotCount;
            uint256 hour = quarter / 4;
            uint256 minute = (quarter % 4) * 15;
            uint256 digits = ((hour / 10) << 32) | ((hour % 10) << 24) | ((minute / 10) << 8);
            return bytes5("00:00") | bytes5(uint40(digits | (minute % 10)));
        }
    }

    /// @notice The UTC date as YYYYMMDD.
    function _dateAt(uint256 time) internal pure returns (uint256) {
        // Years run from March, so that a leap day comes last. Counted in quarter days, a century
        // is 146,097 and a year 1,461; in fifths of a day, a month is 153.
        unchecked {
            uint256 quarters = 4 * (time / 1 days + 719_468) + 3; // since 1 March of the year 0
            uint256 inCentury = (quarters % 146_097) | 3;
            // slither-disable-start divide-before-multiply
            uint256 year = quarters / 146_097 * 100 + inCentury / 1461;
            uint256 fifths = inCentury % 1461 / 4 * 5 + 461;
            // slither-disable-end divide-before-multiply
            uint256 month = fifths / 153; // 3 to 14
            uint256 yearMonth = year * 100 + (month > 12 ? month + 100 - 12 : month);
            return yearMonth * 100 + fifths % 153 / 5 + 1;
        }
    }
}
