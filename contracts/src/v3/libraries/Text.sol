// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @notice A name or a reason never changes, so one that readers cannot decode would trouble them
/// for good.
library Text {
    /// @notice Whether it is 1 to `most` characters of UTF-8 (RFC 3629).
    function isValid(bytes calldata text, uint256 most) internal pure returns (bool) {
        uint256 characters = 0;
        for (uint256 next = 0; next < text.length; ++characters) {
            uint256 size = _sizeOfFirst(text[next:]);
            if (size == 0) return false;
            next += size;
        }
        return characters != 0 && characters <= most;
    }

    /// @return size The bytes in the first character, or 0 where it is malformed.
    function _sizeOfFirst(bytes calldata text) private pure returns (uint256 size) {
        uint256 point = uint8(text[0]);
        if (point < 0x80) return 1;
        if (point < 0xc0) return 0;
        uint256 least;
        if (point < 0xe0) (size, least) = (2, 0x80);
        else if (point < 0xf0) (size, least) = (3, 0x800);
        else (size, least) = (4, 0x10000);
        if (size > text.length) return 0;
        point &= 0xff >> size;
        for (uint256 i = 1; i < size; ++i) {
            if (text[i] & 0xc0 != 0x80) return 0;
            point = (point << 6) | uint8(text[i] & 0x3f);
        }
        bool surrogate = point >= 0xd800 && point <= 0xdfff;
        if (point < least || point > 0x10ffff || surrogate) return 0;
    }
}
