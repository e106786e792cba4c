// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {MAX_SLOTS, Period, Terms, WHOLE_BPS} from "../Types.sol";

/// @notice What makes a day's terms valid, and what they say about a slot.
library DayTerms {
    uint256 internal constant SLOT_SECONDS = 15 minutes;
    uint256 private constant USUAL_SLOTS = 96;
    uint256 private constant MIN_SLOTS = 92;
    // Bounded, so that the operator cannot keep locks or proceeds waiting for ever.
    uint256 private constant LATEST_SETTLEMENT = 2 days;
    uint256 private constant LATEST_READINGS = 62 days;

    error BadTimes();
    error BadSlots();
    error BadPrices();

    function validate(Terms memory terms, uint256 retailCeiling) internal pure {
        uint256 start = terms.start;
        require(terms.gate <= start && terms.gate < terms.settleBy, BadTimes());
        require(terms.settleBy <= start + LATEST_SETTLEMENT, BadTimes());
        require(terms.settleBy <= terms.readBy, BadTimes());
        require(terms.readBy <= start + LATEST_READINGS, BadTimes());

        uint256 slots = terms.slotCount;
        require(MIN_SLOTS <= slots && slots <= MAX_SLOTS, BadSlots());
        require(slots <= terms.clockChange + USUAL_SLOTS, BadSlots());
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
}
