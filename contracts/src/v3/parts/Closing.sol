// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../v1/Types.sol";
import {Calendar} from "../base/Calendar.sol";

/// @notice The steps that anyone may take: voiding an auction, and freeing the money that it bound.
contract Closing is Calendar {
    event DayVoided(uint32 indexed day);
    event LockReleased(uint32 indexed day, uint16 indexed participant, uint256 amount);
    /// @param amount Before any debt.
    event ProceedsPaid(uint32 indexed day, uint16 indexed participant, uint256 amount);

    error DeadlineNotReached();

    /// @notice Gives up the slots that the oracle did not settle in time. Settled slots stand,
    /// and energy is still shared.
    function voidDay(uint32 day) external {
        Stage stage = _stageOf(day);
        require(stage == Stage.Open || stage == Stage.Clearing, WrongStage(stage));
        require(block.timestamp > _terms[day].settleBy, DeadlineNotReached());
        Day storage state = _changing(day);
        if (stage == Stage.Open) state.unsettledSlots = type(uint104).max;
        state.voided = true;
        emit DayVoided(day);
        _enter(day, Stage.Metering);
    }

    /// @notice Frees what these members' locks no longer need to cover, and all their locks and
    /// proceeds once their trades have been read or the readings' deadline has passed.
    function release(uint32 day, uint16[] calldata participants) external {
        Day storage state = _afterAuction(day);
        uint88 total = 0;
        for (uint256 i = 0; i < participants.length; ++i) {
            (uint64 lock, uint64 proceeds) = _releasable(day, participants[i]);
            if (lock == 0 && proceeds == 0) continue;
            _release(day, participants[i], lock, proceeds);
            total += lock + proceeds;
        }
        state.staked -= total;
        _passInactiveDays();
    }

    function _release(uint32 day, uint16 id, uint64 lock, uint64 proceeds) internal {
        Stake storage stake = _stakes[day][id];
        (stake.locked, stake.held) = (stake.locked - lock, stake.held - proceeds);
        _accounts[id].free += lock + proceeds;
        if (lock != 0) emit LockReleased(day, id, lock);
        if (proceeds != 0) emit ProceedsPaid(day, id, proceeds);
        _collect(id);
    }
}
