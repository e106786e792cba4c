// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Words} from "../../shared/Words.sol";
import {Terms as StudyTerms} from "../../v1/Types.sol";
import {DayTerms} from "../../v1/libraries/DayTerms.sol";
import {Period, Rejection, Terms} from "../Types.sol";
import {Rates} from "./Rates.sol";

/// @notice An offer's orders: whether they are allowed, their EIP-712 hash, and the most that they
/// could lose if the meter showed nothing.
/// @dev An order is 9 bytes, as in v1: slot (1), kind (1), limit (4), Wh (3), and slots rise. The
/// kinds are 0 and 1 to buy and 2 and 3 to sell, the even ones ATO.
library Locks {
    using Words for uint256[];

    /// @notice A day's terms, worked out once for a whole batch.
    struct Rules {
        uint40 gate;
        uint40 start;
        // Eight words for each slot, 0 unless it takes orders.
        // Seven are an `Order` to hash, with its first three filled in. The last is the floor, the
        // cap, what a buy risks above its limit, and what a sell risks less it, in 8 bytes each.
        uint256[] slots;
    }

    uint256 private constant ORDER_SIZE = 9;
    bytes32 private constant TYPEHASH = keccak256(
        "Order(uint8 slot,string time,string side,uint32 wattHours,bool atTheOpen,uint32 limitMicroPerKwh)"
    );
    bytes32 private constant BUY = keccak256("buy");
    bytes32 private constant SELL = keccak256("sell");
    // As in `Rejection`, which assembly cannot name.
    uint256 private constant MALFORMED = 3;
    uint256 private constant BAD_SLOT = 4;
    uint256 private constant BAD_AMOUNT = 5;
    uint256 private constant PRICE_OUTSIDE_BAND = 6;
    uint256 private constant MAY_NOT_SELL = 7;

    function rulesOf(Terms memory terms) internal pure returns (Rules memory rules) {
        rules = Rules(terms.gate, terms.start, new uint256[](8 * uint256(terms.windowEnd)));
        StudyTerms memory times = Rates.timesOf(terms);
        (int256 buyersPart, int256 sellersPart) = Rates.worstWheeling(terms);
        // In an open slot the floor, the cap and retail all lie from 0 to the 32-bit ceiling.
        unchecked {
            for (uint256 slot = terms.windowStart; slot < terms.windowEnd; ++slot) {
                Period memory period = Rates.periodOf(terms, slot);
                if (!Rates.isOpen(period)) continue;
                uint256 band = (uint256(uint40(period.floor)) << 64) | uint40(period.cap);
                uint256 risks = ((uint256(buyersPart) + Rates.exportCharge(period)) << 64)
                    | uint256(period.retail + sellersPart);
                rules.slots.set(8 * slot + 7, (band << 128) | risks);
                bytes32 timeHash = keccak256(abi.encodePacked(DayTerms.timeOf(times, slot)));
                rules.slots.set(8 * slot, uint256(TYPEHASH));
                rules.slots.set(8 * slot + 1, slot);
                rules.slots.set(8 * slot + 2, uint256(timeHash));
            }
        }
    }

    /// @return rejection The first fault found, if any. The others mean nothing then.
    /// @return lock The most that they could lose.
    /// @return hash Of the orders as an `Order[]`.
    function check(bytes calldata orders, Rules memory rules, uint256 limitWh, bool maySell)
        internal
        pure
        returns (Rejection rejection, uint256 lock, uint256 hash)
    {
        if (orders.length % ORDER_SIZE != 0) return (Rejection.Malformed, 0, 0);
        return _check(orders, rules.slots, limitWh, maySell);
    }

    /// @notice What is stored of an offer's orders.
    function fingerprint(bytes calldata orders) internal pure returns (uint248) {
        return orders.length == 0 ? 0 : uint248(bytes31(keccak256(orders)));
    }

    // slither-disable-start incorrect-exp
    /// @dev Nothing can overflow: a limit is at most retail, and a day's money fits in 63 bits.
    function _check(bytes calldata orders, uint256[] memory slots, uint256 limitWh, bool maySell)
        private
        pure
        returns (Rejection rejection, uint256 lock, uint256 hash)
    {
        if (orders.length == 0) return (Rejection.None, 0, uint256(keccak256("")));
        (bytes32 buy, bytes32 sell) = (BUY, SELL);
        assembly ("memory-safe") {
            // The orders' hashes go beyond the end of memory, and the two sides in the scratch space.
            hash := mload(0x40)
            mstore(0, buy)
            mstore(32, sell)
            let end := add(orders.offset, orders.length)
            let previous := 0
            for { let next := orders.offset } lt(next, end) { next := add(next, ORDER_SIZE) } {
                let order := calldataload(next)
                let slot := add(add(slots, 32), shl(8, byte(0, order)))
                let inRange := lt(shl(3, byte(0, order)), mload(slots))
                if iszero(mul(and(inRange, gt(slot, previous)), mload(slot))) {
                    rejection := BAD_SLOT
                    break
                }
                previous := slot
                let wh := and(shr(184, order), 0xffffff)
                // 0 wraps round to the largest number.
                if iszero(lt(sub(wh, 1), limitWh)) {
                    rejection := BAD_AMOUNT
                    break
                }
                let price := and(shr(208, order), 0xffffffff)
                let kind := byte(1, order)
                mstore(add(slot, 96), mload(and(shl(4, kind), 32)))
                mstore(add(slot, 128), wh)
                mstore(add(slot, 160), iszero(and(kind, 1)))
                mstore(add(slot, 192), price)
                mstore(hash, keccak256(slot, 224))
                hash := add(hash, 32)

                let rule := mload(add(slot, 224))
                if xor(or(kind, 2), 3) {
                    if or(price, gt(kind, 3)) {
                        rejection := MALFORMED
                        break
                    }
                    // ATO: the cap for a buy, and the floor for a sell.
                    price := and(shr(add(128, shl(5, kind)), rule), 0xffffffff)
                }
                if or(lt(price, shr(192, rule)), gt(price, and(shr(128, rule), 0xffffffff))) {
                    rejection := PRICE_OUTSIDE_BAND
                    break
                }
                if lt(kind, 2) {
                    lock := add(lock, mul(wh, add(price, and(shr(64, rule), 0xffffffffffffffff))))
                    continue
                }
                if iszero(maySell) {
                    rejection := MAY_NOT_SELL
                    break
                }
                lock := add(lock, mul(wh, sub(and(rule, 0xffffffffffffffff), price)))
            }
            hash := keccak256(mload(0x40), sub(hash, mload(0x40)))
        }
    }
    // slither-disable-end incorrect-exp
}
