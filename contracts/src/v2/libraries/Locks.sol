// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Words} from "../../shared/Words.sol";
import {Terms as StudyTerms} from "../../v1/Types.sol";
import {DayTerms} from "../../v1/libraries/DayTerms.sol";
import {Orders} from "../../v1/libraries/Orders.sol";
import {Period, Rejection, Terms} from "../Types.sol";
import {Rates} from "./Rates.sol";

/// @notice Whether an offer's orders are allowed, and the most that they could lose if the meter
/// showed nothing. Orders are packed as in v1's `Orders`.
library Locks {
    using Words for bytes;
    using Words for uint256[];

    /// @notice A day's terms, worked out once for a whole batch.
    struct Rules {
        uint40 gate;
        uint40 start;
        // A word for each slot that takes orders, else 0: the floor, the cap, what a buy risks
        // above its limit, and what a sell risks less its limit, in 8 bytes each.
        uint256[] slots;
        uint256[] timeHashes;
    }

    // So that a slot whose prices are all 0 still takes orders.
    uint256 private constant TAKES_ORDERS = 1 << 255;

    function rulesOf(Terms memory terms) internal pure returns (Rules memory rules) {
        uint256 end = terms.windowEnd;
        rules = Rules(terms.gate, terms.start, new uint256[](end), new uint256[](end));
        StudyTerms memory times = Rates.timesOf(terms);
        (int256 buyersPart, int256 sellersPart) = Rates.worstWheeling(terms);
        // In an open slot the floor, the cap and retail all lie from 0 to the 32-bit ceiling.
        unchecked {
            for (uint256 slot = terms.windowStart; slot < end; ++slot) {
                Period memory period = Rates.periodOf(terms, slot);
                if (!Rates.isOpen(period)) continue;
                uint256 band = (uint256(uint40(period.floor)) << 64) | uint40(period.cap);
                uint256 risks = ((uint256(buyersPart) + Rates.exportCharge(period)) << 64)
                    | uint256(period.retail + sellersPart);
                rules.slots.set(slot, TAKES_ORDERS | (band << 128) | risks);
                bytes32 timeHash = keccak256(abi.encodePacked(DayTerms.timeOf(times, slot)));
                rules.timeHashes.set(slot, uint256(timeHash));
            }
        }
    }

    /// @return rejection The first fault found, if any.
    function check(bytes calldata orders, uint256[] memory slots, uint256 limitWh, bool maySell)
        internal
        pure
        returns (Rejection rejection, uint256 lock)
    {
        if (orders.length % Orders.SIZE != 0) return (Rejection.Malformed, 0);
        // A limit is at most retail, and a day's money fits in 63 bits.
        unchecked {
            uint256 nextSlot = 0;
            for (uint256 offset = 0; offset < orders.length; offset += Orders.SIZE) {
                uint256 order = orders.read(offset, Orders.SIZE);
                if (order >> 64 < nextSlot) return (Rejection.BadSlot, 0);
                nextSlot = (order >> 64) + 1;
                if (nextSlot > slots.length) return (Rejection.BadSlot, 0);
                uint256 rule = slots.get(order >> 64);
                if (rule == 0) return (Rejection.BadSlot, 0);
                // 0 wraps round to the largest number.
                if (uint256(uint24(order)) - 1 >= limitWh) return (Rejection.BadAmount, 0);

                uint256 kind = uint8(order >> 56);
                uint256 price = uint32(order >> 24);
                if (kind | Orders.SELL_ATO == Orders.SELL_LIMIT) {
                    // A limit, on either side.
                    if (price < uint32(rule >> 192)) return (Rejection.PriceOutsideBand, 0);
                    if (price > uint32(rule >> 128)) return (Rejection.PriceOutsideBand, 0);
                } else {
                    if (kind > Orders.SELL_LIMIT || price != 0) return (Rejection.Malformed, 0);
                    price = uint32(rule >> (kind == Orders.BUY_ATO ? 128 : 192));
                }

                if (kind < Orders.SELL_ATO) lock += uint24(order) * (price + uint64(rule >> 64));
                else if (maySell) lock += uint24(order) * (uint64(rule) - price);
                else return (Rejection.MayNotSell, 0);
            }
        }
    }

    /// @notice What is stored of an offer's orders.
    function fingerprint(bytes calldata orders) internal pure returns (bytes31) {
        return orders.length == 0 ? bytes31(0) : bytes31(keccak256(orders));
    }
}
