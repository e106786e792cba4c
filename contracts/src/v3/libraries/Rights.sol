// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";

/// @notice What a member may do on a day, in 3 bytes: four times its limit in Wh for a slot, and
/// two flags. It is 0 for one who is no member.
library Rights {
    /// @notice It is registered to sell, so its gain counts towards its fee.
    uint256 internal constant SELLS = 2;
    /// @notice It is not suspended either.
    uint256 internal constant MAY_SELL = 1;
    uint256 internal constant LEAST_WATTS = 4; // 1 Wh in a slot
    uint256 private constant FLAGS = 3;

    function pack(uint256 limitWatts, bool sells) internal pure returns (uint24) {
        return uint24(sells ? limitWatts | FLAGS : limitWatts & ~FLAGS);
    }

    function limitWh(uint256 rights) internal pure returns (uint24) {
        return uint24(rights >> 2);
    }

    /// @notice The higher limit, with the flags of both.
    function wider(uint256 one, uint256 other) internal pure returns (uint256) {
        return Math.max(one, other) | ((one | other) & FLAGS);
    }
}
