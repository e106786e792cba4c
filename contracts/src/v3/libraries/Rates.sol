// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {Period as StudyPeriod, Terms as StudyTerms, WHOLE_BPS} from "../../v1/Types.sol";
import {DayTerms} from "../../v1/libraries/DayTerms.sol";
import {Period, Terms} from "../Types.sol";

/// @notice What makes a day's terms valid, and what they say about a slot.
library Rates {
    /// @return end When the day's last slot ends.
    function validate(Terms memory terms, uint256 ceiling) internal view returns (uint256 end) {
        end = DayTerms.validate(timesOf(terms), 0);
        (int256 buyersPart, int256 sellersPart) = worstWheeling(terms);
        uint256 next = terms.slotCount;
        for (uint256 i = terms.periods.length; i > 0; --i) {
            Period memory period = terms.periods[i - 1];
            require(period.firstSlot < next, DayTerms.BadSlots());
            next = period.firstSlot;
            require(SignedMath.abs(period.retail) <= ceiling, DayTerms.BadPrices());
            require(SignedMath.abs(period.feedIn) <= ceiling, DayTerms.BadPrices());
            require(period.sharingRate <= terms.maxRate, DayTerms.BadPrices());
            // Inside this band a neighbour is never a worse deal than the utility.
            int256 lowest = SignedMath.max(0, period.feedIn + sellersPart);
            require(period.floor >= lowest, DayTerms.BadPrices());
            require(period.cap <= period.retail - buyersPart, DayTerms.BadPrices());
            if (!isOpen(period)) continue;
            int256 referencePrice = int256(uint256(period.referencePrice));
            require(period.floor <= referencePrice, DayTerms.BadPrices());
            require(referencePrice <= period.cap, DayTerms.BadPrices());
        }
        require(next == 0, DayTerms.BadSlots());
    }

    /// @notice The day's times and slots with no prices, for v1's library to work on.
    function timesOf(Terms memory terms) internal pure returns (StudyTerms memory times) {
        (times.day, times.start, times.gate) = (terms.day, terms.start, terms.gate);
        (times.settleBy, times.readBy) = (terms.settleBy, terms.readBy);
        (times.slotCount, times.clockChange) = (terms.slotCount, terms.clockChange);
        (times.windowStart, times.windowEnd) = (terms.windowStart, terms.windowEnd);
        times.buyerShareBps = terms.buyerShareBps;
        times.periods = new StudyPeriod[](1);
    }

    function endOf(Terms memory terms) internal pure returns (uint256) {
        return terms.start + uint256(terms.slotCount) * 15 minutes;
    }

    function periodOf(Terms memory terms, uint256 slot) internal pure returns (Period memory) {
        // The first period starts at slot 0, and no period at a slot before its own place.
        unchecked {
            uint256 i = terms.periods.length > slot ? slot : terms.periods.length - 1;
            while (terms.periods[i].firstSlot > slot) --i;
            return terms.periods[i];
        }
    }

    function isOpen(Period memory period) internal pure returns (bool) {
        return period.floor <= period.cap;
    }

    /// @notice The most that wheeling can cost each side for a kWh, rounded up.
    function worstWheeling(Terms memory terms)
        internal
        pure
        returns (int256 buyersPart, int256 sellersPart)
    {
        uint256 buyers = uint256(terms.maxRate) * terms.buyerShareBps;
        uint256 sellers = terms.maxRate * WHOLE_BPS - buyers;
        buyersPart = int256((buyers + WHOLE_BPS - 1) / WHOLE_BPS);
        sellersPart = int256((sellers + WHOLE_BPS - 1) / WHOLE_BPS);
    }

    /// @notice What exporting one unit costs where the feed-in rate is negative, and else 0.
    function exportCharge(Period memory period) internal pure returns (uint256) {
        return period.feedIn < 0 ? SignedMath.abs(period.feedIn) : 0;
    }
}
