// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Rejection, Terms, WHOLE_BPS} from "../Types.sol";
import {DayTerms} from "./DayTerms.sol";
import {Words} from "../../shared/Words.sol";

/// @notice The orders of one offer: whether they are allowed, their EIP-712 hash and their cost.
/// @dev An order is 9 bytes: slot (1), kind (1), limit (4), Wh (3). Slots rise through an offer.
/// All arithmetic is unchecked: 100 orders of 24-bit energy at a 33-bit price fit in 64 bits.
library Orders {
    using Words for bytes;
    using Words for uint256[];

    uint256 internal constant SIZE = 9;
    // Kinds, numbered in the order in which they stand in a book.
    uint256 internal constant BUY_ATO = 0;
    uint256 internal constant BUY_LIMIT = 1;
    uint256 internal constant SELL_ATO = 2;
    uint256 internal constant SELL_LIMIT = 3;

    bytes32 private constant TYPEHASH = keccak256(
        "Order(uint8 slot,string time,string side,uint32 wattHours,bool atTheOpen,uint32 limitMicroPerKwh)"
    );
    bytes32 private constant BUY = keccak256("buy");
    bytes32 private constant SELL = keccak256("sell");

    /// @notice A day's terms, worked out once for a whole batch.
    struct Rules {
        uint256 windowStart;
        uint256 windowEnd;
        uint256 floor;
        uint256 buyersWheeling; // the most per kWh, rounded up
        uint256 sellersWheeling;
        uint256[] caps;
        uint256[] timeHashes;
    }

    function rulesOf(Terms memory terms) internal pure returns (Rules memory rules) {
        unchecked {
            uint256 buyersPart = uint256(terms.maxRate) * terms.buyerShareBps;
            uint256 sellersPart = terms.maxRate * WHOLE_BPS - buyersPart;
            rules = Rules({
                windowStart: terms.windowStart,
                windowEnd: terms.windowEnd,
                floor: terms.floor,
                buyersWheeling: (buyersPart + WHOLE_BPS - 1) / WHOLE_BPS,
                sellersWheeling: (sellersPart + WHOLE_BPS - 1) / WHOLE_BPS,
                caps: new uint256[](terms.windowEnd),
                timeHashes: new uint256[](terms.windowEnd)
            });
            for (uint256 slot = rules.windowStart; slot < rules.windowEnd; ++slot) {
                rules.caps.set(slot, DayTerms.periodOf(terms, slot).cap);
                bytes32 timeHash = keccak256(abi.encodePacked(DayTerms.timeOf(terms, slot)));
                rules.timeHashes.set(slot, uint256(timeHash));
            }
        }
    }

    /// @return rejection The first fault found, if any.
    /// @return lock The most that the orders can cost their owner.
    function check(bytes calldata orders, Rules memory rules, uint256 limitWh, bool maySell)
        internal
        pure
        returns (Rejection rejection, uint256 lock)
    {
        if (orders.length % SIZE != 0) return (Rejection.Malformed, 0);
        unchecked {
            uint256 nextSlot = rules.windowStart;
            for (uint256 offset = 0; offset < orders.length; offset += SIZE) {
                uint256 order = orders.read(offset, SIZE);
                if (order >> 64 < nextSlot) return (Rejection.BadSlot, 0);
                if (order >> 64 >= rules.windowEnd) return (Rejection.BadSlot, 0);
                nextSlot = (order >> 64) + 1;
                // 0 wraps round to the largest number.
                if (uint256(uint24(order)) - 1 >= limitWh) return (Rejection.BadAmount, 0);

                uint256 kind = uint8(order >> 56);
                uint256 price = uint32(order >> 24);
                if (kind | SELL_ATO == SELL_LIMIT) {
                    // A limit, on either side.
                    if (price < rules.floor) return (Rejection.PriceOutsideBand, 0);
                    if (price > rules.caps.get(order >> 64)) {
                        return (Rejection.PriceOutsideBand, 0);
                    }
                } else {
                    if (kind > SELL_LIMIT || price != 0) return (Rejection.Malformed, 0);
                    price = kind == BUY_ATO ? rules.caps.get(order >> 64) : rules.floor;
                }

                if (kind < SELL_ATO) {
                    lock += uint24(order) * (price + rules.buyersWheeling);
                } else if (!maySell) {
                    return (Rejection.MayNotSell, 0);
                } else if (price < rules.sellersWheeling) {
                    // A sale costs money where its share of wheeling can outweigh its price.
                    lock += uint24(order) * (rules.sellersWheeling - price);
                }
            }
        }
    }

    /// @notice The EIP-712 hash, as an `Order[]`, of orders that have passed `check`.
    function hash(bytes calldata orders, uint256[] memory timeHashes)
        internal
        pure
        returns (uint256)
    {
        if (orders.length == 0) return uint256(keccak256("")); // see `Words` on inlining
        unchecked {
            uint256[] memory hashes = new uint256[](orders.length / SIZE);
            uint256[7] memory fields;
            fields[0] = uint256(TYPEHASH);
            for (uint256 i = 0; i < hashes.length; ++i) {
                uint256 order = orders.read(i * SIZE, SIZE);
                fields[1] = order >> 64;
                fields[2] = timeHashes.get(order >> 64);
                fields[3] = uint256(uint8(order >> 56) < SELL_ATO ? BUY : SELL);
                fields[4] = uint24(order);
                fields[5] = (~order >> 56) & 1; // ATO
                fields[6] = uint32(order >> 24);
                uint256 digest;
                assembly ("memory-safe") {
                    digest := keccak256(fields, 224)
                }
                hashes.set(i, digest);
            }
            return hashes.hash();
        }
    }
}
