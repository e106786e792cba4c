// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Terms, WHOLE_BPS} from "../Types.sol";
import {Books} from "./Books.sol";
import {Words} from "./Words.sol";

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
        uint256[] flows; // by participant: what it pays in the upper half, earns in the lower
        uint256 wheeling;
        uint256 spread; // between the two limits, under pay-as-bid
    }

    error WrongFill(uint256 position);
    error RateAboveMaximum(uint256 position);

    /// @return settled One word for each trade: buyer (2 bytes), seller (2), Wh (4), what the
    /// buyer pays (8), what the seller receives (8, signed), wheeling (8).
    function verify(
        bytes calldata posted,
        Books.Book memory book,
        uint256 price,
        uint256 volume,
        Terms memory terms,
        Tally memory tally
    ) internal pure returns (uint256[] memory settled) {
        settled = new uint256[](posted.length / SIZE);
        require(posted.length % SIZE == 0, WrongFill(settled.length));
        unchecked {
            uint256 nextBuy = 0;
            uint256 nextSell = book.firstSell;
            // The entries at the head of each queue, less what they have traded.
            uint256 buy = 0;
            uint256 sell = 0;
            for (uint256 i = 0; i < settled.length; ++i) {
                // While volume is left, so is an order on each side.
                require(volume != 0, WrongFill(i));
                if (buy.whOf() == 0) buy = book.entries.get(nextBuy++);
                if (sell.whOf() == 0) sell = book.entries.get(nextSell++);
                uint256 wh = buy.whOf() < sell.whOf() ? buy.whOf() : sell.whOf();
                // The volume ends where an order on one side ends, so this cannot overshoot.
                (buy, sell, volume) = (buy - wh, sell - wh, volume - wh);

                uint256 trade = posted.read(i * SIZE, SIZE);
                uint256 pair = (buy.participantOf() << 16) | sell.participantOf();
                require(trade >> 32 == (pair << 24) | wh, WrongFill(i));
                require(uint32(trade) <= terms.maxRate, RateAboveMaximum(i));
                uint256 money = _pay(buy, sell, wh, price, uint32(trade), terms, tally);
                settled.set(i, (pair << 224) | (wh << 192) | money);
            }
            require(volume == 0, WrongFill(settled.length));
        }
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
                net.set(buyer, net.get(buyer) + uint24(trade >> 32));
                net.set(seller, net.get(seller) - uint24(trade >> 32));
            }
        }
    }

    /// @notice What a metered market keeps of a slot's trades until its readings arrive.
    function fingerprint(bytes calldata trades) internal pure returns (uint256) {
        return trades.length == 0 ? 0 : uint256(keccak256(trades));
    }

    function _pay(
        uint256 buy,
        uint256 sell,
        uint256 wh,
        uint256 price,
        uint256 rate,
        Terms memory terms,
        Tally memory tally
    ) private pure returns (uint256 money) {
        unchecked {
            uint256 pays = wh * price;
            uint256 earns = pays;
            if (terms.payAsBid) {
                if (!buy.isAto()) pays = wh * buy.limitOf();
                if (!sell.isAto()) earns = wh * sell.limitOf();
                tally.spread += pays - earns;
            }
            uint256 wheeling = wh * rate;
            tally.wheeling += wheeling;
            // Rounding the seller's part down leaves the odd unit to the buyer.
            uint256 sellersPart = wheeling * (WHOLE_BPS - terms.buyerShareBps) / WHOLE_BPS;
            pays += wheeling - sellersPart;

            uint256[] memory flows = tally.flows;
            (uint256 buyer, uint256 seller) = (buy.participantOf(), sell.participantOf());
            flows.set(buyer, flows.get(buyer) + (pays << 128));
            uint256 flow = earns < sellersPart ? (sellersPart - earns) << 128 : earns - sellersPart;
            flows.set(seller, flows.get(seller) + flow);
            money = (pays << 128) | (uint256(uint64(earns - sellersPart)) << 64) | wheeling;
        }
    }
}
