// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Words} from "../../shared/Words.sol";
import {Orders} from "../../v1/libraries/Orders.sol";
import {Period} from "../Types.sol";

/// @notice One slot's book: checks that it is the live orders by level, fills it and prices it.
/// @dev An entry is kind (1 byte), limit (4), participant (2), Wh (3); its first five bytes are
/// its level. With a buy's limit inverted, entries rise as numbers: by level, then by participant.
/// A posted book gives each entry followed by the Wh that the grid check cuts from it (3).
/// Arithmetic is unchecked: a book has at most one 22-bit amount for each 16-bit participant.
library Levels {
    using Words for bytes;
    using Words for uint256[];

    /// @notice The entries that are left after caps: the buys, then the sells. Once it is filled,
    /// those before `buysEnd` and from `firstSell` to `sellsEnd` hold what they trade.
    struct Book {
        uint32 day;
        uint8 slot;
        uint256[] entries;
        uint256 buysEnd;
        uint256 firstSell;
        uint256 sellsEnd;
    }

    uint256 private constant POSTED_SIZE = 13;
    uint256 private constant LIMIT_BITS = uint256(type(uint32).max) << 40;
    uint256 private constant NO_LEVEL = type(uint256).max;

    /// @notice The grid check allows `participant` only `wh` of its order in this slot.
    event OrderCapped(uint32 indexed day, uint16 indexed participant, uint8 slot, uint32 wh);

    error BookMismatch(uint256 slot);
    error OutOfPriority(uint256 slot, uint256 position);
    error CutTooLarge(uint256 slot, uint256 position);
    error WrongVolume(uint256 slot);

    /// @notice Folds each of one member's orders, as an entry, into its slot's hash.
    /// @param orders They passed `Locks.check`, so they are whole and every slot is in range.
    function fold(uint256[] memory hashes, bytes calldata orders, uint256 id) internal pure {
        if (orders.length == 0) return; // see `Words` on inlining
        unchecked {
            for (uint256 offset = 0; offset < orders.length; offset += Orders.SIZE) {
                uint256 order = orders.read(offset, Orders.SIZE);
                uint256 entry = (uint256(uint40(order >> 24)) << 40) | (id << 24) | uint24(order);
                hashes.set(order >> 64, Words.fold(hashes.get(order >> 64), entry));
            }
        }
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
        book.buysEnd = book.firstSell = _firstSell(book.entries, book.sellsEnd);
    }

    /// @notice Fills both sides with `volume`, which must be the greatest that can trade.
    /// @return price The reference price, moved into the range that the levels leave; 0 where
    /// nothing trades.
    function fill(Book memory book, uint256 volume, Period memory period)
        internal
        pure
        returns (uint256 price)
    {
        (uint256 floor, uint256 cap) = (uint40(period.floor), uint40(period.cap));
        uint256 lastBuy;
        uint256 nextBuy;
        (book.buysEnd, lastBuy, nextBuy) = _fillSide(book, 0, book.firstSell, volume);
        uint256 lastSell;
        uint256 nextSell;
        (book.sellsEnd, lastSell, nextSell) = _fillSide(book, book.firstSell, book.sellsEnd, volume);

        // What is left on the two sides must not cross, and what trades must.
        if (nextBuy != NO_LEVEL && nextSell != NO_LEVEL) {
            require(_limit(nextBuy, cap) < _limit(nextSell, floor), WrongVolume(book.slot));
        }
        if (volume == 0) return 0;
        (uint256 low, uint256 high) = (_limit(lastSell, floor), _limit(lastBuy, cap));
        require(low <= high, WrongVolume(book.slot));
        if (nextBuy != NO_LEVEL) low = Math.max(low, _limit(nextBuy, cap));
        if (nextSell != NO_LEVEL) high = Math.min(high, _limit(nextSell, floor));
        return Math.max(low, Math.min(period.referencePrice, high));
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

                uint256 rank = entry >> 72 == Orders.BUY_LIMIT ? entry ^ LIMIT_BITS : entry;
                if (rank <= previousRank) revert OutOfPriority(book.slot, offset / POSTED_SIZE);
                previousRank = rank;

                uint256 id = uint16(entry >> 24);
                if (id >= byParticipant.length) revert BookMismatch(book.slot);
                if (byParticipant.get(id) != 0) revert BookMismatch(book.slot);
                byParticipant.set(id, entry);

                if (cut != 0) {
                    if (cut > uint24(entry)) revert CutTooLarge(book.slot, offset / POSTED_SIZE);
                    entry -= cut;
                    emit OrderCapped(book.day, uint16(id), book.slot, uint24(entry));
                    if (uint24(entry) == 0) continue;
                }
                entries.set(end++, entry);
            }
            book.sellsEnd = end;
        }
    }

    /// @return filledEnd Where the entries that trade end.
    /// @return last The last level that trades at all.
    /// @return next The first level that does not trade in full.
    function _fillSide(Book memory book, uint256 start, uint256 end, uint256 volume)
        private
        pure
        returns (uint256 filledEnd, uint256 last, uint256 next)
    {
        uint256[] memory entries = book.entries;
        unchecked {
            // Find the first entry that the volume does not cover.
            uint256 i = start;
            for (; i < end; ++i) {
                uint256 wh = uint24(entries.get(i));
                if (wh > volume) break;
                volume -= wh;
            }
            if (i == end) {
                require(volume == 0, WrongVolume(book.slot));
                return (end, i == start ? NO_LEVEL : entries.get(i - 1) >> 40, NO_LEVEL);
            }
            // Its whole level shares what the levels before it leave.
            next = entries.get(i) >> 40;
            while (i > start && entries.get(i - 1) >> 40 == next) volume += uint24(entries.get(--i));
            if (volume == 0) return (i, i == start ? NO_LEVEL : entries.get(i - 1) >> 40, next);
            return (_prorate(entries, i, end, volume), next, next);
        }
    }

    /// @return levelEnd The entry after the level that begins at `first`.
    function _prorate(uint256[] memory entries, uint256 first, uint256 end, uint256 volume)
        private
        pure
        returns (uint256 levelEnd)
    {
        unchecked {
            uint256 level = entries.get(first) >> 40;
            uint256 total = 0;
            for (levelEnd = first; levelEnd < end; ++levelEnd) {
                if (entries.get(levelEnd) >> 40 != level) break;
                total += uint24(entries.get(levelEnd));
            }
            uint256 running = 0;
            uint256 given = 0;
            for (uint256 i = first; i < levelEnd; ++i) {
                uint256 entry = entries.get(i);
                running += uint24(entry);
                uint256 part = running * volume / total - given;
                given += part;
                entries.set(i, entry - uint24(entry) + part);
            }
        }
    }

    /// @param atTheOpen The end of the band that an ATO order on this side accepts.
    function _limit(uint256 level, uint256 atTheOpen) private pure returns (uint256) {
        return (level >> 32) & 1 == 0 ? atTheOpen : uint32(level);
    }

    function _firstSell(uint256[] memory entries, uint256 end) private pure returns (uint256 low) {
        unchecked {
            while (low < end) {
                uint256 middle = (low + end) / 2;
                if (entries.get(middle) >> 72 < Orders.SELL_ATO) low = middle + 1;
                else end = middle;
            }
        }
    }
}
