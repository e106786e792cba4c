// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Words} from "../../shared/Words.sol";
import {WHOLE_BPS} from "../../v1/Types.sol";
import {Trades} from "../../v1/libraries/Trades.sol";
import {Period, Terms} from "../Types.sol";
import {Levels} from "./Levels.sol";
import {Rates} from "./Rates.sol";

/// @notice One slot's trades: checks that they pair the fills, and works out what each side pays.
/// @dev Trades are posted and settled in the layouts of v1's `Trades`.
/// Arithmetic is unchecked: a member's money for a day fits in 63 bits.
library Pairs {
    using Words for bytes;
    using Words for uint256[];

    /// @notice The money of all the slots in one transaction, so that storage is written once.
    struct Tally {
        uint256[] flows; // by participant, in 8 bytes each: what it pays, earns and has at risk
        uint256 wheeling;
        uint256 maxRate;
        uint256 sellersShareBps;
        // Of the slot in hand. A risk is what a Wh costs to undo with the utility.
        uint256 price;
        uint256 buyersRisk;
        uint256 sellersRisk;
    }

    function tallyOf(Terms memory terms, uint256 participants)
        internal
        pure
        returns (Tally memory tally)
    {
        tally.flows = new uint256[](participants + 1);
        (tally.maxRate, tally.sellersShareBps) = (terms.maxRate, WHOLE_BPS - terms.buyerShareBps);
    }

    /// @param book Filled, so both sides hold the same volume.
    /// @return settled One word for each trade.
    function verify(
        bytes calldata posted,
        Levels.Book memory book,
        uint256 price,
        Period memory period,
        Tally memory tally
    ) internal pure returns (uint256[] memory settled) {
        tally.price = price;
        (tally.buyersRisk, tally.sellersRisk) = (Rates.exportCharge(period), uint40(period.retail));
        settled = new uint256[](posted.length / Trades.SIZE);
        require(posted.length % Trades.SIZE == 0, Trades.WrongFill(settled.length));
        uint256 count = _pair(posted, book, tally, settled);
        require(count == settled.length, Trades.WrongFill(count));
    }

    /// @notice What is kept of a slot's trades until its readings arrive.
    function fingerprint(uint256 price, bytes calldata trades) internal pure returns (uint256) {
        return trades.length == 0 ? 0 : Words.fold(price, uint256(keccak256(trades)));
    }

    function _pair(
        bytes calldata posted,
        Levels.Book memory book,
        Tally memory tally,
        uint256[] memory settled
    ) private pure returns (uint256 i) {
        unchecked {
            // The fills that traded last, less what they have traded.
            uint256 buy = 0;
            uint256 sell = 0;
            uint256 nextBuy = 0;
            uint256 nextSell = book.firstSell;
            for (;; ++i) {
                while (uint24(buy) == 0) {
                    if (nextBuy == book.buysEnd) return i;
                    buy = book.entries.get(nextBuy++);
                }
                // The sells cannot run out before the buys.
                while (uint24(sell) == 0) sell = book.entries.get(nextSell++);

                if (i == settled.length) revert Trades.WrongFill(i);
                uint256 trade = posted.read(i * Trades.SIZE, Trades.SIZE);
                uint256 wh = uint24(buy) < uint24(sell) ? uint24(buy) : uint24(sell);
                uint256 parties = (uint256(uint16(buy >> 24)) << 16) | uint16(sell >> 24);
                if (trade >> 32 != (parties << 24) | wh) revert Trades.WrongFill(i);
                if (uint32(trade) > tally.maxRate) revert Trades.RateAboveMaximum(i);
                (buy, sell) = (buy - wh, sell - wh);
                settled.set(i, pay(trade, tally));
            }
        }
    }

    function pay(uint256 trade, Tally memory tally) internal pure returns (uint256 settled) {
        unchecked {
            uint256 wh = uint24(trade >> 32);
            uint256 wheeling = wh * uint32(trade);
            tally.wheeling += wheeling;
            // Rounding the seller's part down leaves the odd unit to the buyer.
            uint256 earns = wh * tally.price - wheeling * tally.sellersShareBps / WHOLE_BPS;
            uint256 pays = (earns + wheeling) << 128; // `earns` is in two's complement

            settled = (trade >> 56 << 224) | (wh << 192) | pays | wheeling;
            settled |= uint256(uint64(earns)) << 64;
            uint256[] memory flows = tally.flows;
            flows.increase(trade >> 72, pays | (wh * tally.buyersRisk));
            if (int256(earns) < 0) {
                flows.increase(uint16(trade >> 56), ((0 - earns) << 128) | (wh * tally.sellersRisk));
                return settled;
            }
            flows.increase(uint16(trade >> 56), (earns << 64) | (wh * tally.sellersRisk));
        }
    }
}
