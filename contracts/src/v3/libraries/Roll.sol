// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Words} from "../../shared/Words.sol";

// The bits of a word of the roll that hold traded energy.
uint256 constant TRADED_ENERGY = 0xffffffff00000000;
// The bit of a posting's word which says that its member is registered to sell.
uint256 constant GAIN_COUNTS = 1 << 254;

/// @notice All that a batch of readings knows of each participant, in one word of memory: the
/// changes in what it owes (12 bytes) and in its gain (12), the energy that it bought less what it
/// sold in the slot at hand (4), and its `Rights` (4).
/// @dev The word is a sum, so a negative field borrows from the one above it. Trades and postings
/// have been verified before they come here, so every participant is in range.
library Roll {
    using Words for uint256[];

    /// @notice The bits that are set only where an account changes.
    uint256 internal constant CHANGES = ~uint256(type(uint64).max);
    uint256 private constant TRADE_SIZE = 11;

    function addTrades(uint256[] memory roll, bytes calldata trades) internal pure {
        if (trades.length == 0) return; // see `Words` on inlining
        assembly ("memory-safe") {
            roll := add(roll, 32)
            let end := add(trades.offset, trades.length)
            for { let next := trades.offset } lt(next, end) { next := add(next, TRADE_SIZE) } {
                let trade := calldataload(next)
                let wh := and(shr(168, trade), 0xffffff00000000)
                let place := add(roll, shl(5, shr(240, trade)))
                mstore(place, add(mload(place), wh))
                place := add(roll, shl(5, and(shr(224, trade), 0xffff)))
                mstore(place, sub(mload(place), wh))
            }
        }
    }

    /// @notice Whether any of these traders has energy left that no reading has taken up.
    function hasUnread(uint256[] memory roll, bytes calldata trades) internal pure returns (bool) {
        uint256 all = 0;
        assembly ("memory-safe") {
            roll := add(roll, 32)
            let end := add(trades.offset, trades.length)
            for { let next := trades.offset } lt(next, end) { next := add(next, TRADE_SIZE) } {
                let trade := calldataload(next)
                all := or(all, mload(add(roll, shl(5, shr(240, trade)))))
                all := or(all, mload(add(roll, and(shr(219, trade), 0x1fffe0))))
            }
        }
        return all & TRADED_ENERGY != 0;
    }

    /// @notice Clears the traded energy that no reading has taken up.
    /// @return unread One bit for each trader that had no reading, 256 to a word.
    function takeUnread(uint256[] memory roll, bytes calldata trades)
        internal
        pure
        returns (uint256[] memory unread)
    {
        unread = new uint256[]((roll.length >> 8) + 1);
        assembly ("memory-safe") {
            function take(first, id, bits) {
                let place := add(first, shl(5, id))
                let position := signextend(3, shr(32, mload(place)))
                if position {
                    mstore(place, sub(mload(place), shl(32, position)))
                    place := add(bits, shl(5, shr(8, id)))
                    mstore(place, or(mload(place), shl(and(id, 255), 1)))
                }
            }
            let end := add(trades.offset, trades.length)
            for { let next := trades.offset } lt(next, end) { next := add(next, TRADE_SIZE) } {
                let parties := shr(224, calldataload(next))
                take(add(roll, 32), shr(16, parties), add(unread, 32))
                take(add(roll, 32), and(parties, 0xffff), add(unread, 32))
            }
        }
    }

    /// @notice Takes away what each member owed and gained by a posting.
    /// @dev Local energy is what it bought and took less what it sold and gave, kept between 0 and
    /// its net.
    function undo(uint256[] memory roll, bytes calldata posting) internal pure {
        if (posting.length == 0) return;
        assembly ("memory-safe") {
            let end := add(posting.offset, posting.length)
            let head := calldataload(posting.offset)
            roll := add(roll, 32)
            for { let next := add(posting.offset, 32) } lt(next, end) { next := add(next, 32) } {
                let word := calldataload(next)
                let change := shl(160, signextend(7, word))
                if and(word, GAIN_COUNTS) {
                    let net := signextend(2, shr(168, word))
                    let local := signextend(2, sub(add(net, shr(120, word)), shr(144, word)))
                    let each := shr(88, head)
                    if slt(net, 0) {
                        net := sub(0, net)
                        local := sub(0, local)
                        each := shr(48, head)
                    }
                    if sgt(local, net) { local := net }
                    if sgt(local, 0) {
                        change := add(change, shl(64, mul(local, and(each, 0xffffffffff))))
                    }
                }
                let place := add(roll, and(shr(235, word), 0x7ffe0))
                mstore(place, sub(mload(place), change))
            }
        }
    }

    /// @dev Only between slots, when no traded energy is left in the word.
    function changesOf(uint256[] memory roll, uint256 id)
        internal
        pure
        returns (int256 owed, int256 gain)
    {
        int256 changes = int256(roll.get(id)) >> 64;
        gain = int96(changes);
        unchecked {
            owed = (changes - gain) >> 96;
        }
    }
}
