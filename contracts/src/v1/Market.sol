// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Accounts} from "./Accounts.sol";
import {Days} from "./Days.sol";
import {Funds} from "./Funds.sol";
import {Metering} from "./Metering.sol";
import {Settlement} from "./Settlement.sol";
import {Terms} from "./Types.sol";

/// @title A day-ahead electricity market for one feeder
/// @notice The contract that is deployed. It has no owner, no upgrade and no pause.
contract Market is Settlement, Metering {
    /// @notice An account with the money that days not yet closed keep for it.
    struct Standing {
        Account account;
        uint256 locked;
        uint256 held;
    }

    /// @notice The block that holds the deployment, where the market's events begin.
    uint256 public immutable createdAt = block.number;

    constructor(
        IERC20Metadata token_,
        address operator,
        address utility,
        address oracle,
        bool metered_,
        uint32 retailCeiling_
    ) Accounts(operator, utility, oracle) Funds(token_) Days(metered_, retailCeiling_) {}

    /// @notice The accounts `first` to `first + count - 1`. The oracle, the utility and the
    /// operator are 65,533 to 65,535.
    function standings(uint256 first, uint256 count) external view returns (Standing[] memory all) {
        uint32[] memory active = activeDays();
        all = new Standing[](count);
        // The sums are part of the total funds, and an id that wraps is only another account.
        unchecked {
            for (uint256 i = 0; i < count; ++i) {
                Standing memory standing = all[i];
                standing.account = _accounts[first + i];
                for (uint256 j = 0; j < active.length; ++j) {
                    Stake storage stake = _stakes[active[j]][first + i];
                    standing.locked += stake.locked;
                    standing.held += stake.held;
                }
            }
        }
    }

    function dayOf(uint32 day) external view returns (Day memory state, Terms memory terms) {
        return (_days[day], _terms[day]);
    }

    function stakeOf(uint32 day, uint16 participant) external view returns (Stake memory) {
        return _stakes[day][participant];
    }
}
