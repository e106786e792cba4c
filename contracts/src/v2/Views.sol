// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Stage} from "../v1/Types.sol";
import {Connection, Delegate, Fee, Terms} from "./Types.sol";
import {Calendar} from "./base/Calendar.sol";

/// @notice All that the market tells of itself.
abstract contract Views is Calendar {
    /// @notice An account with all that belongs to it.
    struct Standing {
        Account account;
        Connection connection; // the last registered, which may not hold yet
        Delegate delegate;
        Recovery recovery;
        // In days that are not yet closed.
        uint256 locked;
        uint256 held;
        int256 unbilled;
    }

    function token() external view returns (IERC20Metadata) {
        return _token;
    }

    /// @notice The block that holds the deployment, where the market's events begin.
    function createdAt() external view returns (uint256) {
        return _createdAt;
    }

    /// @notice How far from 0 a retail or feed-in rate may be. Readings charge those without the
    /// member signing that day's terms, so it is fixed for the market's life.
    function retailCeiling() external view returns (uint32) {
        return _retailCeiling;
    }

    function settingsAt() external view returns (uint64) {
        return _settingsAt;
    }

    /// @notice The most that a member who starts to sell from now on may be asked to sign for.
    function feeTerms() external view returns (Fee memory) {
        return _fee;
    }

    /// @notice The latest day opened, or 0.
    function lastDay() external view returns (uint32) {
        return _lastDay;
    }

    /// @notice How many have ever joined.
    function participantCount() external view returns (uint16) {
        return _participantCount;
    }

    /// @notice How many count towards the most members at a time.
    function seatsTaken() external view returns (uint16) {
        return _seated;
    }

    function idOf(address key) external view returns (uint16) {
        return _idOf[key];
    }

    /// @notice All deposits less all withdrawals.
    function totalFunds() external view returns (uint256) {
        return _totalFunds;
    }

    /// @notice Credits that the utility has yet to pay. It cannot withdraw them.
    function creditsOwed() external view returns (uint256) {
        return _creditsOwed;
    }

    function isReferenceUsed(uint16 payer, bytes32 paymentReference) external view returns (bool) {
        return _usedReferences[keccak256(abi.encode(payer, paymentReference))];
    }

    function dayOf(uint32 day) external view returns (Day memory state, Terms memory terms) {
        return (_days[day], _terms[day]);
    }

    /// @notice The block with the day's last `SlotHashesKept`, or 0 while every hash is 0.
    function slotHashesAt(uint32 day) external view returns (uint64) {
        return _kept[day].inBlock;
    }

    function stakeOf(uint32 day, uint16 participant) external view returns (Stake memory) {
        return _stakes[day][participant];
    }

    /// @notice Every day that is not closed, in order. Closed days may stand before and among them.
    function activeDays() public view returns (uint32[] memory active) {
        active = new uint32[](_dayCount - _closedDays);
        for (uint256 i = 0; i < active.length; ++i) {
            active[i] = _openedDays[_closedDays + i];
        }
    }

    /// @notice The accounts `first` to `first + count - 1`. The oracle, the utility and the
    /// operator are 65,533 to 65,535.
    function standings(uint256 first, uint256 count) external view returns (Standing[] memory all) {
        uint32[] memory active = activeDays();
        all = new Standing[](count);
        for (uint256 i = 0; i < count; ++i) {
            (Standing memory standing, uint256 id) = (all[i], first + i);
            standing.account = _accounts[id];
            standing.connection = _connectionAt(id, type(uint40).max);
            standing.delegate = _delegates[id];
            standing.recovery = _recoveries[id];
            for (uint256 j = 0; j < active.length; ++j) {
                Stake storage stake = _stakes[active[j]][id];
                standing.locked += stake.locked;
                standing.held += stake.held;
                Day storage state = _days[active[j]];
                bool billed = state.stage == Stage.Closed
                    || (state.stage == Stage.Paying && id <= state.cursor);
                if (!billed) standing.unbilled += stake.owed;
            }
        }
    }

    /// @notice The connections that hold on an opened day; all zero for one who is no member.
    function connectionsOn(uint32 day, uint256 first, uint256 count)
        external
        view
        returns (Connection[] memory all)
    {
        all = new Connection[](count);
        for (uint256 i = 0; i < count; ++i) {
            all[i] = _connectionOn(first + i, _terms[day].gate, _terms[day].start);
        }
    }
}
