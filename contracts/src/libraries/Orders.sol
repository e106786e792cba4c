// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Rejection, Terms, WHOLE_BPS} from "../Types.sol";
import {DayTerms} from "./DayTerms.sol";
import {Words} from "./Words.sol";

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
    /// @return structHash The EIP-712 hash of the orders as an `Order[]`.
    /// @return lock The most that the orders can cost their owner.
    function check(bytes calldata orders, Rules memory rules, uint256 limitWh, bool maySell)
        internal
        pure
        returns (Rejection rejection, uint256 structHash, uint256 lock)
    {
        if (orders.length % SIZE != 0) return (Rejection.Malformed, 0, 0);
        unchecked {
            uint256[] memory hashes = new uint256[](orders.length / SIZE);
            uint256 nextSlot = rules.windowStart;
            for (uint256 i = 0; i < hashes.length; ++i) {
                uint256 order = orders.read(i * SIZE, SIZE);
                uint256 slot = order >> 64;
                if (slot < nextSlot || slot >= rules.windowEnd) return (Rejection.BadSlot, 0, 0);
                nextSlot = slot + 1;

                uint256 wh = uint24(order);
                if (wh == 0 || wh > limitWh) return (Rejection.BadAmount, 0, 0);

                uint256 kind = uint8(order >> 56);
                uint256 price = uint32(order >> 24);
                if (kind == BUY_LIMIT || kind == SELL_LIMIT) {
                    if (price < rules.floor || price > rules.caps.get(slot)) {
                        return (Rejection.PriceOutsideBand, 0, 0);
                    }
                } else {
                    if (kind > SELL_LIMIT || price != 0) return (Rejection.Malformed, 0, 0);
                    price = kind == BUY_ATO ? rules.caps.get(slot) : rules.floor;
                }

                if (kind < SELL_ATO) {
                    lock += wh * (price + rules.buyersWheeling);
                } else {
                    if (!maySell) return (Rejection.MayNotSell, 0, 0);
                    // A sale costs money where its share of wheeling can outweigh its price.
                    if (price < rules.sellersWheeling) lock += wh * (rules.sellersWheeling - price);
                }
                hashes.set(i, _hash(order, rules.timeHashes.get(slot)));
            }
            structHash = hashes.hash();
        }
    }

    function _hash(uint256 order, uint256 timeHash) private pure returns (uint256 digest) {
        bytes32 typehash = TYPEHASH;
        bytes32 side = uint8(order >> 56) < SELL_ATO ? BUY : SELL;
        assembly ("memory-safe") {
            let fields := mload(0x40)
            mstore(fields, typehash)
            mstore(add(fields, 32), shr(64, order))
            mstore(add(fields, 64), timeHash)
            mstore(add(fields, 96), side)
            mstore(add(fields, 128), and(order, 0xffffff))
            mstore(add(fields, 160), iszero(and(shr(56, order), 1)))
            mstore(add(fields, 192), and(shr(24, order), 0xffffffff))
            digest := keccak256(fields, 224)
        }
    }
}
