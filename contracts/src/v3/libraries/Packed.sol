// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @notice An event copies bytes in one step, but words one by one, at 80 gas each.
library Packed {
    /// @notice The same memory as bytes. `words` must not be used again.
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
}
