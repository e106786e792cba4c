// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @notice Reads and writes for the loops that run once per order.
/// @dev Nothing here checks bounds, which would cost about as much as the rest of those loops.
/// Each caller's loop keeps its index in range.
/// solc inlines a function that has one caller unless it returns early, and an inlined loop runs
/// out of stack and costs half as much again. That is why those loops return early when empty,
/// and revert with `if`, as `require` works out an error's arguments every time.
library Words {
    /// @notice The big-endian number in the `size` bytes at `offset`.
    function read(bytes calldata data, uint256 offset, uint256 size)
        internal
        pure
        returns (uint256 value)
    {
        assembly ("memory-safe") {
            value := shr(sub(256, mul(8, size)), calldataload(add(data.offset, offset)))
        }
    }

    function get(uint256[] memory words, uint256 index) internal pure returns (uint256 value) {
        assembly ("memory-safe") {
            value := mload(add(add(words, 32), shl(5, index)))
        }
    }

    function set(uint256[] memory words, uint256 index, uint256 value) internal pure {
        assembly ("memory-safe") {
            mstore(add(add(words, 32), shl(5, index)), value)
        }
    }

    /// @dev Wraps, so that it serves two's complement too.
    function increase(uint256[] memory words, uint256 index, uint256 value) internal pure {
        unchecked {
            set(words, index, get(words, index) + value);
        }
    }

    /// @notice `keccak256(abi.encode(running, value))`, without allocating.
    function fold(uint256 running, uint256 value) internal pure returns (uint256 next) {
        assembly ("memory-safe") {
            mstore(0, running)
            mstore(32, value)
            next := keccak256(0, 64)
        }
    }

    /// @notice Folds each word that is not 0 into 0, in turn.
    function foldAll(uint256[] memory words) internal pure returns (uint256 running) {
        uint256 length = words.length;
        if (length == 0) return 0;
        for (uint256 i = 0; i < length; ++i) {
            uint256 word = get(words, i);
            if (word != 0) running = fold(running, word);
        }
    }

    /// @notice `keccak256(abi.encodePacked(words))`, without copying.
    function hash(uint256[] memory words) internal pure returns (uint256 digest) {
        assembly ("memory-safe") {
            digest := keccak256(add(words, 32), shl(5, mload(words)))
        }
    }

    /// @notice Where memory ends now. `forget` gives back all that is allocated after this.
    function mark() internal pure returns (uint256 pointer) {
        assembly ("memory-safe") {
            pointer := mload(0x40)
        }
    }

    /// @dev Memory costs its size squared, so a loop over slots or offers reuses it.
    function forget(uint256 pointer) internal pure {
        assembly ("memory-safe") {
            mstore(0x40, pointer)
        }
    }
}
