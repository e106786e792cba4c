// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Words} from "../../shared/Words.sol";
import {WHOLE_BPS} from "../../v1/Types.sol";
import {Trades} from "../../v1/libraries/Trades.sol";
import {Period, Terms} from "../Types.sol";
import {Levels} from "./Levels.sol";
import {Packed} from "./Packed.sol";
import {Rates} from "./Rates.sol";

/// @notice One slot's trades: checks that they pair the fills, and works out what each side pays.
/// @dev The layouts are v1's. A posted trade is 11 bytes: buyer (2), seller (2), Wh (3), wheeling
/// rate (4). Nothing can overflow: a member's money for a day fits in 63 bits.
library Pairs {
    /// @notice The money of all the slots in one transaction, so that storage is written once.
    struct Tally {
        // By participant, in 8 bytes each: a bit for each slot in which its order did not trade,
        // and what it pays, earns and has at risk.
        uint256[] flows;
        uint256 firstSlot; // the one with the lowest of those bits
        uint256 wheeling;
        uint256 maxRate;
        uint256 sellersShareBps;
    }

    /// @notice How many slots from `firstSlot` on a flow has bits for.
    uint256 internal constant TALLIED_SLOTS = 64;
    uint256 private constant SIZE = 11;

    function tallyOf(Terms memory terms, uint256 participants)
        internal
        pure
        returns (Tally memory tally)
    {
        tally.flows = new uint256[](participants + 1);
        (tally.maxRate, tally.sellersShareBps) = (terms.maxRate, WHOLE_BPS - terms.buyerShareBps);
    }

    /// @notice Requires the trades to pair the fills in turn, each for as much as both have left.
    /// @param book Filled, so that each side begins with `volume`.
    function verify(bytes calldata posted, Levels.Book memory book, uint256 volume, uint256 maxRate)
        internal
        pure
    {
        require(posted.length % SIZE == 0, Trades.WrongFill(posted.length / SIZE));
        (uint256[] memory entries, uint256 firstSell) = (book.entries, book.firstSell);
        uint256 next;
        bool tooDear;
        assembly ("memory-safe") {
            let end := add(posted.offset, posted.length)
            // The fills that traded last, less what they have traded, and where they stand.
            let buy := 0
            let sell := 0
            let buyAt := entries
            let sellAt := add(entries, shl(5, firstSell))
            // While any volume is left, both sides have a fill to come.
            for { next := posted.offset } mul(lt(next, end), volume) { next := add(next, SIZE) } {
                for {} iszero(and(buy, 0xffffff)) {} {
                    buyAt := add(buyAt, 32)
                    buy := mload(buyAt)
                }
                for {} iszero(and(sell, 0xffffff)) {} {
                    sellAt := add(sellAt, 32)
                    sell := mload(sellAt)
                }
                let wh := and(buy, 0xffffff)
                if gt(wh, and(sell, 0xffffff)) { wh := and(sell, 0xffffff) }
                let parties := or(shl(16, and(buy, 0xffff000000)), and(sell, 0xffff000000))
                let trade := calldataload(next)
                if xor(shr(200, trade), or(parties, wh)) { break }
                if gt(and(shr(168, trade), 0xffffffff), maxRate) {
                    tooDear := 1
                    break
                }
                buy := sub(buy, wh)
                sell := sub(sell, wh)
                volume := sub(volume, wh)
            }
            next := sub(next, posted.offset)
        }
        require(!tooDear, Trades.RateAboveMaximum(next / SIZE));
        require(next == posted.length && volume == 0, Trades.WrongFill(next / SIZE));
    }

    /// @notice Marks each order of the slot as one that did not trade, until `pay` finds that it did.
    /// @param book It passed `Levels.verify`, so every participant is in range.
    /// @return mark The slot's bit in a flow.
    // slither-disable-next-line incorrect-shift
    function markUnfilled(bytes calldata book, uint256 slot, Tally memory tally)
        internal
        pure
        returns (uint256 mark)
    {
        if (book.length == 0) return 0; // see `Words` on inlining
        mark = 1 << (192 + slot - tally.firstSlot);
        (uint256[] memory flows, uint256 size) = (tally.flows, Levels.POSTED_SIZE);
        assembly ("memory-safe") {
            let end := add(book.offset, book.length)
            flows := add(flows, 32)
            for { let next := book.offset } lt(next, end) { next := add(next, size) } {
                let place := add(flows, and(shr(195, calldataload(next)), 0x1fffe0))
                mstore(place, or(mload(place), mark))
            }
        }
    }

    /// @param verified Trades that passed `verify`, so every participant is in range.
    /// @param mark From `markUnfilled`.
    /// @return settled One word for each trade: buyer (2 bytes), seller (2), Wh (4), what the
    /// buyer pays (8), what the seller receives (8, signed), wheeling (8).
    function pay(
        bytes calldata verified,
        uint256 price,
        Period memory period,
        Tally memory tally,
        uint256 mark
    ) internal pure returns (uint256[] memory settled) {
        settled = new uint256[](verified.length / SIZE);
        if (verified.length == 0) return settled; // see `Words` on inlining
        // A risk is what a Wh costs to undo with the utility.
        (uint256 buyersRisk, uint256 sellersRisk) =
            (Rates.exportCharge(period), uint40(period.retail));
        (uint256[] memory flows, uint256 sellersShareBps) = (tally.flows, tally.sellersShareBps);
        uint256 allWheeling = tally.wheeling;
        assembly ("memory-safe") {
            let end := add(verified.offset, verified.length)
            let out := settled
            flows := add(flows, 32)
            for { let next := verified.offset } lt(next, end) { next := add(next, SIZE) } {
                let trade := shr(168, calldataload(next))
                let wh := and(shr(32, trade), 0xffffff)
                let wheeling := mul(wh, and(trade, 0xffffffff))
                allWheeling := add(allWheeling, wheeling)
                // Rounding the seller's part down leaves the odd unit to the buyer.
                let earns := sub(mul(wh, price), div(mul(wheeling, sellersShareBps), WHOLE_BPS))
                let flow := shl(128, add(earns, wheeling))
                out := add(out, 32)
                mstore(
                    out,
                    or(
                        or(shl(224, shr(56, trade)), shl(192, wh)),
                        or(or(flow, shl(64, and(earns, 0xffffffffffffffff))), wheeling)
                    )
                )

                let place := add(flows, shl(5, shr(72, trade)))
                mstore(place, add(and(mload(place), not(mark)), or(flow, mul(wh, buyersRisk))))
                flow := shl(64, earns)
                // A sale costs money where its share of wheeling outweighs its price.
                if slt(earns, 0) { flow := shl(128, sub(0, earns)) }
                place := add(flows, shl(5, and(shr(56, trade), 0xffff)))
                mstore(place, add(and(mload(place), not(mark)), or(flow, mul(wh, sellersRisk))))
            }
        }
        tally.wheeling = allWheeling;
    }

    /// @notice What is kept of a slot's trades for its readings.
    function fingerprint(uint256 price, bytes calldata trades) internal pure returns (uint256) {
        return trades.length == 0 ? 0 : Words.fold(price, Packed.hash(trades));
    }
}
