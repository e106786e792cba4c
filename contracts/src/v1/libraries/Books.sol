// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Orders} from "./Orders.sol";
import {Words} from "../../shared/Words.sol";

/// @notice One slot's book: checks that it is the live orders in priority order, and prices it.
/// @dev An entry is kind (1 byte), limit (4), arrival (4), participant (2), Wh (3). With a buy's
/// limit inverted, priority is the order of entries as numbers. A posted book gives each entry
/// followed by the Wh that the grid check cuts from it (3).
/// Arithmetic is unchecked: a book has at most one 24-bit amount for each 16-bit participant.
library Books {
    using Words for bytes;
    using Words for uint256[];

    uint256 private constant POSTED_SIZE = 17;
    uint256 private constant NONE = type(uint256).max;
    uint256 private constant LIMIT_BITS = uint256(type(uint32).max) << 72;

    /// @notice The entries that are left after caps: the buys, then the sells.
    struct Book {
        uint32 day;
        uint8 slot;
        uint256[] entries;
        uint256 firstSell;
        uint256 end;
    }

    /// @notice Where pairing stopped, and the energy of the orders before that on each side.
    struct Margin {
        uint256 nextBuy;
        uint256 nextSell;
        uint256 demand;
        uint256 supply;
    }

    /// @notice The grid check allows `participant` only `wh` of its order in this slot.
    event OrderCapped(uint32 indexed day, uint16 indexed participant, uint8 slot, uint32 wh);

    error BookMismatch(uint256 slot);
    error OutOfPriority(uint256 slot, uint256 position);
    error CutTooLarge(uint256 slot, uint256 position);

    /// @notice The entry for one of an offer's orders.
    function entryOf(uint256 order, uint256 arrival, uint256 participant)
        internal
        pure
        returns (uint256)
    {
        return (uint256(uint40(order >> 24)) << 72) | (arrival << 40) | (participant << 24)
            | uint24(order);
    }

    function participantOf(uint256 entry) internal pure returns (uint256) {
        return uint16(entry >> 24);
    }

    function whOf(uint256 entry) internal pure returns (uint256) {
        return uint24(entry);
    }

    function limitOf(uint256 entry) internal pure returns (uint256) {
        return uint32(entry >> 72);
    }

    function isAto(uint256 entry) internal pure returns (bool) {
        return (entry >> 104) & 1 == 0;
    }

    /// @dev An ATO order's limit is 0, which for a sell is below every bid.
    function canTrade(uint256 buy, uint256 sell) internal pure returns (bool) {
        return limitOf(buy) >= limitOf(sell) || isAto(buy);
    }

    /// @param bookHash The slot's live entries, folded in order of participant.
    /// @param participants How many participants may have an entry.
    function verify(
        bytes calldata posted,
        uint256 bookHash,
        uint256 participants,
        uint32 day,
        uint8 slot
    ) internal returns (Book memory book) {
        require(posted.length % POSTED_SIZE == 0, BookMismatch(slot));
        (book.day, book.slot) = (day, slot);
        book.entries = new uint256[](posted.length / POSTED_SIZE);
        uint256[] memory byParticipant = new uint256[](participants + 1);
        _read(posted, book, byParticipant);
        require(byParticipant.foldAll() == bookHash, BookMismatch(slot));
        book.firstSell = _firstSell(book.entries, book.end);
    }

    /// @dev Pairing stops only where an order on one side is used up.
    function volumeAt(Margin memory margin) internal pure returns (uint256) {
        return Math.min(margin.demand, margin.supply);
    }

    /// @notice The clearing price: of the limits with the greatest volume, the mean of those
    /// with the least imbalance. It is 0 where nothing trades.
    /// @dev Pairing has found the greatest volume. The limits that reach it lie between the last
    /// sell and the last buy that traded, so only those need to be tried.
    function priceAt(Book memory book, Margin memory margin, uint256 referencePrice)
        internal
        pure
        returns (uint256 sum)
    {
        uint256 volume = volumeAt(margin);
        if (volume == 0) return 0;
        unchecked {
            uint256[] memory entries = book.entries;
            (uint256 bid, uint256 ask) = (margin.nextBuy, margin.nextSell - 1);
            uint256 lastSell = entries.get(ask);
            if (isAto(entries.get(bid - 1)) && isAto(lastSell)) return referencePrice;

            // Start with all the demand at the last sell's limit, and the supply before it.
            (uint256 demand, uint256 supply) = (margin.demand, margin.supply - whOf(lastSell));
            while (bid < book.firstSell && canTrade(entries.get(bid), lastSell)) {
                demand += whOf(entries.get(bid++));
            }
            while (ask < book.end && isAto(entries.get(ask))) supply += whOf(entries.get(ask++));

            // Then go up in price: through the asks forwards and the bids backwards.
            uint256 leastImbalance = NONE;
            uint256 tied = 0;
            while (demand >= volume) {
                uint256 candidate = Math.min(_askAt(book, ask), _bidBefore(book, bid));
                if (candidate == NONE) break;
                while (_askAt(book, ask) == candidate) supply += whOf(entries.get(ask++));

                uint256 imbalance = demand < supply ? supply - demand : demand - supply;
                if (imbalance < leastImbalance) (leastImbalance, sum, tied) = (imbalance, 0, 0);
                if (imbalance == leastImbalance) (sum, tied) = (sum + candidate, tied + 1);

                while (_bidBefore(book, bid) == candidate) demand -= whOf(entries.get(--bid));
            }
            return sum / tied;
        }
    }

    function _read(bytes calldata posted, Book memory book, uint256[] memory byParticipant)
        private
    {
        if (posted.length == 0) return; // see `Words` on inlining
        unchecked {
            uint256[] memory entries = book.entries;
            uint256 previousRank = 0;
            uint256 end = 0;
            for (uint256 offset = 0; offset < posted.length; offset += POSTED_SIZE) {
                uint256 entry = posted.read(offset, POSTED_SIZE);
                uint256 cut = uint24(entry);
                entry >>= 24;

                uint256 rank = entry >> 104 == Orders.BUY_LIMIT ? entry ^ LIMIT_BITS : entry;
                if (rank <= previousRank) revert OutOfPriority(book.slot, offset / POSTED_SIZE);
                previousRank = rank;

                uint256 id = participantOf(entry);
                if (id >= byParticipant.length) revert BookMismatch(book.slot);
                if (byParticipant.get(id) != 0) revert BookMismatch(book.slot);
                byParticipant.set(id, entry);

                if (cut != 0) {
                    if (cut > whOf(entry)) revert CutTooLarge(book.slot, offset / POSTED_SIZE);
                    entry -= cut;
                    emit OrderCapped(book.day, uint16(id), book.slot, uint24(entry));
                    if (whOf(entry) == 0) continue;
                }
                entries.set(end++, entry);
            }
            book.end = end;
        }
    }

    function _askAt(Book memory book, uint256 index) private pure returns (uint256) {
        return index < book.end ? limitOf(book.entries.get(index)) : NONE;
    }

    function _bidBefore(Book memory book, uint256 index) private pure returns (uint256) {
        if (index == 0) return NONE;
        uint256 entry = book.entries.get(index - 1);
        return isAto(entry) ? NONE : limitOf(entry);
    }

    function _firstSell(uint256[] memory entries, uint256 end) private pure returns (uint256 low) {
        unchecked {
            while (low < end) {
                uint256 middle = (low + end) / 2;
                if (entries.get(middle) >> 104 < Orders.SELL_ATO) low = middle + 1;
                else end = middle;
            }
        }
    }
}
