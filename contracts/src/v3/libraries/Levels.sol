// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Words} from "../../shared/Words.sol";
import {MAX_SLOTS} from "../../v1/Types.sol";
import {Orders} from "../../v1/libraries/Orders.sol";
import {Period} from "../Types.sol";

/// @notice One slot's book: checks that it is the live orders by level, fills it and prices it.
/// @dev The loops that run for every order are in assembly, where they cost half as much.
/// An entry is kind (1 byte), limit (4), participant (2), Wh (3); its first five bytes are
/// its level. With a buy's limit inverted, entries rise as numbers: by level, then by participant.
/// A posted book gives each entry followed by the Wh that the grid check cuts from it (3).
/// Arithmetic is unchecked: a book has at most one 22-bit amount for each 16-bit participant.
library Levels {
    using Words for bytes;
    using Words for uint256[];

    /// @notice The entries that are left after caps: the buys, then the sells. Once it is filled,
    /// each side begins with the entries that trade, and those hold what they trade.
    struct Book {
        uint32 day;
        uint8 slot;
        uint256[] entries;
        uint256 firstSell;
        uint256 end;
    }

    uint256 internal constant POSTED_SIZE = 13;
    uint256 private constant ORDER_SIZE = 9;
    uint256 private constant LIMIT_BITS = 0xffffffff0000000000;
    uint256 private constant NO_LEVEL = type(uint256).max;

    /// @notice The grid check allows `participant` only `wh` of its order in this slot.
    event OrderCapped(uint32 indexed day, uint16 indexed participant, uint8 slot, uint32 wh);

    error BookMismatch(uint256 slot);
    error OutOfPriority(uint256 slot, uint256 position);
    error CutTooLarge(uint256 slot, uint256 position);
    error WrongVolume(uint256 slot);

    /// @notice Folds each of one member's orders, as an entry, into its slot's hash.
    /// @param orders They passed `Locks.check`, so they are whole and every slot is in range.
    /// @return slots One bit for each slot in which it has an order.
    // slither-disable-next-line incorrect-shift
    function fold(uint256[MAX_SLOTS] memory hashes, bytes calldata orders, uint256 id)
        internal
        pure
        returns (uint256 slots)
    {
        if (orders.length == 0) return 0; // see `Words` on inlining
        assembly ("memory-safe") {
            let end := add(orders.offset, orders.length)
            id := shl(24, id)
            for { let next := orders.offset } lt(next, end) { next := add(next, ORDER_SIZE) } {
                let order := calldataload(next)
                slots := or(slots, shl(byte(0, order), 1))
                let hash := add(hashes, shl(5, byte(0, order)))
                let level := and(shr(168, order), 0xffffffffff0000000000)
                mstore(0, mload(hash))
                mstore(32, or(or(level, id), and(shr(184, order), 0xffffff)))
                mstore(hash, keccak256(0, 64))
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
        book.end = book.entries.length;
        bool capped = _read(posted, book.entries, byParticipant, slot);
        require(_foldAll(byParticipant) == bookHash, BookMismatch(slot));
        if (capped) _cut(posted, book);
        book.firstSell = _firstSell(book.entries, book.end);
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
        (uint256 lastBuy, uint256 nextBuy) = _fillSide(book, 0, book.firstSell, volume);
        (uint256 lastSell, uint256 nextSell) = _fillSide(book, book.firstSell, book.end, volume);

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

    /// @return capped Whether any entry is cut.
    function _read(
        bytes calldata posted,
        uint256[] memory entries,
        uint256[] memory byParticipant,
        uint256 slot
    ) private pure returns (bool capped) {
        if (posted.length == 0) return false; // see `Words` on inlining
        uint256 next;
        bool stranger;
        assembly ("memory-safe") {
            let end := add(posted.offset, posted.length)
            let count := mload(byParticipant)
            let previous := 0
            let cuts := 0
            byParticipant := add(byParticipant, 32)
            for { next := posted.offset } lt(next, end) { next := add(next, POSTED_SIZE) } {
                let entry := shr(152, calldataload(next))
                cuts := or(cuts, entry)
                entry := shr(24, entry)
                let rank := xor(entry, mul(eq(shr(72, entry), 1), LIMIT_BITS))
                if iszero(gt(rank, previous)) { break }
                previous := rank

                let id := and(shr(24, entry), 0xffff)
                // A number out of range must not be followed, so it is taken as 0 for the look.
                let place := add(byParticipant, shl(5, mul(id, lt(id, count))))
                if or(eq(place, byParticipant), mload(place)) {
                    stranger := 1
                    break
                }
                mstore(place, entry)
                entries := add(entries, 32)
                mstore(entries, entry)
            }
            capped := gt(and(cuts, 0xffffff), 0)
            next := sub(next, posted.offset)
        }
        require(!stranger, BookMismatch(slot));
        require(next == posted.length, OutOfPriority(slot, next / POSTED_SIZE));
    }

    /// @dev As `Words.foldAll`, at half the gas.
    function _foldAll(uint256[] memory words) private pure returns (uint256 running) {
        assembly ("memory-safe") {
            let last := add(words, shl(5, mload(words)))
            for {} lt(words, last) {} {
                words := add(words, 32)
                let word := mload(words)
                if word {
                    mstore(0, running)
                    mstore(32, word)
                    running := keccak256(0, 64)
                }
            }
        }
    }

    /// @dev Takes each cut from its entry, and drops those that have nothing left.
    function _cut(bytes calldata posted, Book memory book) private {
        uint256 end = 0;
        unchecked {
            for (uint256 i = 0; i < book.entries.length; ++i) {
                uint256 entry = book.entries.get(i);
                uint256 cut = uint24(posted.read(i * POSTED_SIZE, POSTED_SIZE));
                if (cut != 0) {
                    if (cut > uint24(entry)) revert CutTooLarge(book.slot, i);
                    entry -= cut;
                    emit OrderCapped(book.day, uint16(entry >> 24), book.slot, uint24(entry));
                    if (uint24(entry) == 0) continue;
                }
                book.entries.set(end++, entry);
            }
        }
        book.end = end;
    }

    /// @return last The last level that trades at all.
    /// @return next The first level that does not trade in full.
    function _fillSide(Book memory book, uint256 start, uint256 end, uint256 volume)
        private
        pure
        returns (uint256 last, uint256 next)
    {
        uint256[] memory entries = book.entries;
        unchecked {
            // Find the first entry that the volume does not cover.
            uint256 i;
            assembly ("memory-safe") {
                let first := add(entries, 32)
                let beyond := add(first, shl(5, end))
                let place := add(first, shl(5, start))
                for {} gt(lt(place, beyond), gt(and(mload(place), 0xffffff), volume)) {} {
                    volume := sub(volume, and(mload(place), 0xffffff))
                    place := add(place, 32)
                }
                i := shr(5, sub(place, first))
            }
            next = i == end ? NO_LEVEL : entries.get(i) >> 40;
            // Its whole level shares what the levels before it leave.
            while (i > start && entries.get(i - 1) >> 40 == next) {
                volume += uint24(entries.get(--i));
            }
            if (volume == 0) return (i == start ? NO_LEVEL : entries.get(i - 1) >> 40, next);
            require(next != NO_LEVEL, WrongVolume(book.slot));
            _prorate(entries, i, end, volume);
            return (next, next);
        }
    }

    /// @dev Shares `volume` among the level that begins at `first`.
    function _prorate(uint256[] memory entries, uint256 first, uint256 end, uint256 volume)
        private
        pure
    {
        unchecked {
            uint256 level = entries.get(first) >> 40;
            uint256 total = 0;
            uint256 levelEnd = first;
            for (; levelEnd < end && entries.get(levelEnd) >> 40 == level; ++levelEnd) {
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
