// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Terms, WHOLE_BPS} from "../Types.sol";
import {Books} from "./Books.sol";
import {Words} from "../../shared/Words.sol";

/// @notice One slot's trades: checks the pairing, and works out what each side pays.
/// @dev A posted trade is 11 bytes: buyer (2), seller (2), Wh (3), wheeling rate (4).
/// Arithmetic is unchecked: 24-bit energy at a 33-bit price is under 64 bits, a day's total for
/// one participant too, and a buyer's price is never below its seller's.
library Trades {
    using Books for uint256;
    using Words for bytes;
    using Words for uint256[];

    uint256 internal constant SIZE = 11;

    /// @notice The money of all the slots in one transaction, so that storage is written once.
    struct Tally {
        Terms terms;
        uint256 price; // of the slot in hand, as posted
        uint256[] flows; // by participant: what it pays in the upper half, earns in the lower
        uint256 wheeling;
        uint256 spread; // between the two limits, under pay-as-bid
    }

    error WrongFill(uint256 position);
    error RateAboveMaximum(uint256 position);

    /// @return settled One word for each trade: buyer (2 bytes), seller (2), Wh (4), what the
    /// buyer pays (8), what the seller receives (8, signed), wheeling (8).
    /// @return margin Where pairing stopped, by which the caller must check the posted price.
    function verify(bytes calldata posted, Books.Book memory book, Tally memory tally)
        internal
        pure
        returns (uint256[] memory settled, Books.Margin memory margin)
    {
        settled = new uint256[](posted.length / SIZE);
        require(posted.length % SIZE == 0, WrongFill(settled.length));
        margin.nextSell = book.firstSell;
        uint256 count = _pair(posted, book, margin, tally, settled);
        require(count == settled.length, WrongFill(count));
    }

    /// @notice Energy bought less energy sold, by participant, in two's complement.
    /// @param verified Trades that passed `verify`, so every participant is in range.
    function positions(bytes calldata verified, uint256 participants)
        internal
        pure
        returns (uint256[] memory net)
    {
        net = new uint256[](participants + 1);
        unchecked {
            for (uint256 offset = 0; offset < verified.length; offset += SIZE) {
                uint256 trade = verified.read(offset, SIZE);
                (uint256 buyer, uint256 seller) = (trade >> 72, uint16(trade >> 56));
                net.increase(buyer, uint24(trade >> 32));
                net.increase(seller, 0 - uint256(uint24(trade >> 32)));
            }
        }
    }

    /// @notice What a metered market keeps of a slot's trades until its readings arrive.
    function fingerprint(bytes calldata trades) internal pure returns (uint256) {
        return trades.length == 0 ? 0 : uint256(keccak256(trades));
    }

    /// @dev Walks both queues for as long as their heads can trade.
    function _pair(
        bytes calldata posted,
        Books.Book memory book,
        Books.Margin memory margin,
        Tally memory tally,
        uint256[] memory settled
    ) private pure returns (uint256 i) {
        unchecked {
            // The orders that traded last, less what they have traded.
            uint256 buy = 0;
            uint256 sell = 0;
            for (;; ++i) {
                bool nextBuy = buy.whOf() == 0;
                if (nextBuy) {
                    if (margin.nextBuy == book.firstSell) return i;
                    buy = book.entries.get(margin.nextBuy);
                }
                if (sell.whOf() == 0) {
                    if (margin.nextSell == book.end) return i;
                    sell = book.entries.get(margin.nextSell);
                    if (!buy.canTrade(sell)) return i;
                    ++margin.nextSell;
                    margin.supply += sell.whOf();
                } else if (!buy.canTrade(sell)) {
                    return i;
                }
                if (nextBuy) {
                    ++margin.nextBuy;
                    margin.demand += buy.whOf();
                }

                if (i == settled.length) revert WrongFill(i);
                uint256 trade = posted.read(i * SIZE, SIZE);
                uint256 wh = buy.whOf() < sell.whOf() ? buy.whOf() : sell.whOf();
                if (trade >> 32 != (buy.participantOf() << 40) | (sell.participantOf() << 24) | wh)
                {
                    revert WrongFill(i);
                }
                if (uint32(trade) > tally.terms.maxRate) revert RateAboveMaximum(i);
                (buy, sell) = (buy - wh, sell - wh);
                settled.set(i, _pay(trade, buy, sell, tally));
            }
        }
    }

    function _pay(uint256 trade, uint256 buy, uint256 sell, Tally memory tally)
        private
        pure
        returns (uint256 settled)
    {
        unchecked {
            uint256 wh = uint24(trade >> 32);
            uint256 pays = wh * tally.price;
            uint256 earns = pays;
            if (tally.terms.payAsBid) {
                if (!buy.isAto()) pays = wh * buy.limitOf();
                if (!sell.isAto()) earns = wh * sell.limitOf();
                tally.spread += pays - earns;
            }
            uint256 wheeling = wh * uint32(trade);
            tally.wheeling += wheeling;
            // Rounding the seller's part down leaves the odd unit to the buyer.
            uint256 sellersPart = wheeling * (WHOLE_BPS - tally.terms.buyerShareBps) / WHOLE_BPS;
            pays = (pays + wheeling - sellersPart) << 128;
            earns -= sellersPart; // in two's complement

            settled = (trade >> 56 << 224) | (wh << 192) | pays | wheeling;
            settled |= uint256(uint64(earns)) << 64;
            uint256[] memory flows = tally.flows;
            flows.increase(buy.participantOf(), pays);
            if (int256(earns) < 0) {
                flows.increase(sell.participantOf(), (0 - earns) << 128);
                return settled;
            }
            flows.increase(sell.participantOf(), earns);
        }
    }
}
