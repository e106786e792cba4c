// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @notice Quicker ways with arrays and bytes than the compiler's own.
library Packed {
    /// @notice The same memory as bytes. `words` must not be used again.
    /// @dev An event copies bytes in one step, but words one by one, at 80 gas each.
    function inPlace(uint256[] memory words) internal pure returns (bytes memory packed) {
        assembly ("memory-safe") {
            mstore(words, shl(5, mload(words)))
            packed := words
        }
    }

    /// @notice The same memory, cut to its first `count` words.
    function shortened(uint256[] memory words, uint256 count)
        internal
        pure
        returns (uint256[] memory)
    {
        assembly ("memory-safe") {
            mstore(words, count)
        }
        return words;
    }

    /// @return next The first place after `index` whose word has any of these bits, or 0.
    function nextWith(uint256[] memory words, uint256 index, uint256 bits)
        internal
        pure
        returns (uint256 next)
    {
        assembly ("memory-safe") {
            let last := add(words, shl(5, mload(words)))
            for { let place := add(words, shl(5, add(index, 1))) } lt(place, last) {} {
                place := add(place, 32)
                if and(mload(place), bits) {
                    next := sub(shr(5, sub(place, words)), 1)
                    break
                }
            }
        }
    }

    /// @notice `keccak256(data)`, without allocating.
    function hash(bytes calldata data) internal pure returns (uint256 digest) {
        assembly ("memory-safe") {
            calldatacopy(mload(0x40), data.offset, data.length)
            digest := keccak256(mload(0x40), data.length)
        }
    }
}
