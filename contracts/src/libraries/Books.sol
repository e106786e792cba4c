// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Orders} from "./Orders.sol";
import {Words} from "./Words.sol";

/// @notice One slot's book: checks that it is the live orders in priority order, and prices it.
/// @dev An entry is kind (1 byte), limit (4), arrival (4), participant (2), Wh (3). With a buy's
/// limit inverted, priority is the order of entries as numbers. A posted book gives each entry
/// followed by the Wh that the grid check cuts from it (3).
/// Arithmetic is unchecked: a book has at most one 24-bit amount for each 16-bit participant.
library Books {
    using Words for bytes;
    using Words for uint256[];

    uint256 private constant POSTED_SIZE = 17;
    uint256 private constant LIMIT_BITS = uint256(type(uint32).max) << 72;

    /// @notice The entries that are left after caps, buys first, and where each kind begins.
    struct Book {
        uint256[] entries;
        uint256 firstBid;
        uint256 firstSell;
        uint256 firstAsk;
        uint256 end;
        uint256 atoDemand;
        uint256 limitDemand;
        uint256 atoSupply;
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
        unchecked {
            uint256[] memory entries = new uint256[](posted.length / POSTED_SIZE);
            uint256[] memory byParticipant = new uint256[](participants + 1);
            uint256 previousRank = 0;
            uint256 end = 0;
            // 64 bits for each kind: its energy above its 16-bit count.
            uint256 totals = 0;
            for (uint256 i = 0; i < entries.length; ++i) {
                uint256 entry = posted.read(i * POSTED_SIZE, POSTED_SIZE);
                uint256 cut = uint24(entry);
                entry >>= 24;

                uint256 rank = entry >> 104 == Orders.BUY_LIMIT ? entry ^ LIMIT_BITS : entry;
                require(rank > previousRank, OutOfPriority(slot, i));
                previousRank = rank;

                uint256 id = participantOf(entry);
                require(id <= participants, BookMismatch(slot));
                require(byParticipant.get(id) == 0, BookMismatch(slot));
                byParticipant.set(id, entry);

                if (cut != 0) {
                    require(cut <= whOf(entry), CutTooLarge(slot, i));
                    entry -= cut;
                    emit OrderCapped(day, uint16(id), slot, uint24(entry));
                    if (whOf(entry) == 0) continue;
                }
                entries.set(end++, entry);
                totals += ((whOf(entry) << 16) | 1) << ((entry >> 104) << 6);
            }
            require(_fold(byParticipant) == bookHash, BookMismatch(slot));

            book.entries = entries;
            book.firstBid = uint16(totals);
            book.firstSell = book.firstBid + uint16(totals >> 64);
            book.firstAsk = book.firstSell + uint16(totals >> 128);
            book.end = end;
            book.atoDemand = uint48(totals >> 16);
            book.limitDemand = uint48(totals >> 80);
            book.atoSupply = uint48(totals >> 144);
        }
    }

    /// @notice The clearing price and volume: greatest volume, then least imbalance, then the
    /// mean of the limits left. Both are 0 where nothing crosses.
    function cross(Book memory book, uint256 referencePrice)
        internal
        pure
        returns (uint256 price, uint256 volume)
    {
        unchecked {
            uint256 demand = book.atoDemand + book.limitDemand;
            uint256 supply = book.atoSupply;
            // The walk goes up in price: through the asks forwards and the bids backwards.
            uint256 ask = book.firstAsk;
            uint256 bid = book.firstSell;
            uint256 askLimit = _askAt(book, ask);
            uint256 bidLimit = _bidBefore(book, bid);
            uint256 leastImbalance = type(uint256).max;
            uint256 tied = 0;
            while (true) {
                uint256 candidate = askLimit < bidLimit ? askLimit : bidLimit;
                if (candidate == type(uint256).max) break;
                while (askLimit == candidate) {
                    supply += whOf(book.entries.get(ask));
                    askLimit = _askAt(book, ++ask);
                }

                (uint256 matched, uint256 imbalance) =
                    demand < supply ? (demand, supply - demand) : (supply, demand - supply);
                // Volume rises with supply and then falls with demand, never to rise again.
                if (matched < volume) break;
                if (matched > volume || imbalance < leastImbalance) {
                    (volume, leastImbalance, price, tied) = (matched, imbalance, candidate, 1);
                } else if (imbalance == leastImbalance) {
                    price += candidate;
                    ++tied;
                }

                while (bidLimit == candidate) {
                    demand -= whOf(book.entries.get(--bid));
                    bidLimit = _bidBefore(book, bid);
                }
            }

            uint256 atoVolume = book.atoDemand < book.atoSupply ? book.atoDemand : book.atoSupply;
            if (volume > atoVolume) return (price / tied, volume);
            return (atoVolume == 0 ? 0 : referencePrice, atoVolume);
        }
    }

    function _askAt(Book memory book, uint256 index) private pure returns (uint256) {
        return index < book.end ? limitOf(book.entries.get(index)) : type(uint256).max;
    }

    function _bidBefore(Book memory book, uint256 index) private pure returns (uint256) {
        unchecked {
            return index > book.firstBid ? limitOf(book.entries.get(index - 1)) : type(uint256).max;
        }
    }

    function _fold(uint256[] memory byParticipant) private pure returns (uint256 running) {
        for (uint256 id = 0; id < byParticipant.length; ++id) {
            uint256 entry = byParticipant.get(id);
            if (entry != 0) running = Words.fold(running, entry);
        }
    }
}
