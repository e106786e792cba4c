// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {MAX_SLOTS, Period, Terms, WHOLE_BPS} from "../Types.sol";

/// @notice What makes a day's terms valid, and what they say about a slot.
library DayTerms {
    uint256 internal constant SLOT_SECONDS = 15 minutes;
    uint256 private constant USUAL_SLOTS = 96;
    uint256 private constant MIN_SLOTS = 92;
    // Bounded, so that the operator cannot keep locks or proceeds waiting for ever, nor have the
    // utility charge now for days that lie far ahead.
    uint256 private constant EARLIEST_GATE = 2 days;
    uint256 private constant LATEST_SETTLEMENT = 2 days;
    uint256 private constant LATEST_READINGS = 62 days;

    error BadTimes();
    error BadSlots();
    error BadPrices();

    function validate(Terms memory terms, uint256 retailCeiling) internal pure {
        require(_isDate(terms.day), BadTimes());
        uint256 start = terms.start;
        require(terms.gate < terms.settleBy, BadTimes());
        require(terms.settleBy <= terms.readBy, BadTimes());
        uint256 slots = terms.slotCount;
        require(MIN_SLOTS <= slots && slots <= MAX_SLOTS, BadSlots());
        // None of these sums has a term wider than 40 bits.
        unchecked {
            // A gate after the start wraps round to a huge number.
            require(start - terms.gate <= EARLIEST_GATE, BadTimes());
            require(terms.settleBy <= start + LATEST_SETTLEMENT, BadTimes());
            require(terms.readBy <= start + LATEST_READINGS, BadTimes());
            require(slots <= terms.clockChange + USUAL_SLOTS, BadSlots());
        }
        require(terms.windowStart < terms.windowEnd && terms.windowEnd <= slots, BadSlots());
        require(terms.buyerShareBps <= WHOLE_BPS, BadPrices());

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

    /// @dev From 1970 to 2099, in which every fourth year is a leap year.
    function _isDate(uint256 day) private pure returns (bool) {
        unchecked {
            uint256 month = day / 100 % 100;
            if (day < 1970_01_01 || day > 2099_12_31 || month - 1 >= 12) return false;
            uint256 length =
                month == 2 ? (day / 10_000 % 4 == 0 ? 29 : 28) : 30 + (month + month / 8) % 2;
            return day % 100 - 1 < length;
        }
    }
}
