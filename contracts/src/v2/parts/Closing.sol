// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Stage, WHOLE_BPS} from "../../v1/Types.sol";
import {Connection} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";

/// @notice The steps that anyone may take: voiding a day, taking its roll, and paying it out.
contract Closing is Calendar {
    event DayVoided(uint32 indexed day);
    /// @param members One for each participant from `first` on: twice its limit in Wh, plus 1 if
    /// it may sell. It is 0 for one who is no member that day.
    event RollTaken(uint32 indexed day, uint16 first, uint256[] members);
    event LockReleased(uint32 indexed day, uint16 indexed participant, uint256 amount);
    /// @param amount Before the connection fee and any debt.
    event ProceedsPaid(uint32 indexed day, uint16 indexed participant, uint256 amount);
    /// @notice The sum of the day's readings has joined the member's debt.
    event Billed(uint32 indexed day, uint16 indexed participant, int256 amount);
    /// @notice This much of the day's credit is paid so that the fee can follow at once, which
    /// needs no funds of the utility's.
    event CreditSetOff(uint16 indexed participant, uint256 amount);
    event FeeCollected(uint32 indexed day, uint16 indexed participant, uint256 amount);

    error DeadlineNotReached();

    /// @notice Gives up the slots that the oracle did not settle in time. Settled slots stand,
    /// and energy is still shared.
    function voidDay(uint32 day) external {
        Day storage state = _days[day];
        require(state.stage == Stage.Open || state.stage == Stage.Clearing, WrongStage(state.stage));
        require(block.timestamp > _terms[day].settleBy, DeadlineNotReached());
        if (state.stage == Stage.Open) {
            state.participants = _participantCount;
            state.unsettledSlots = type(uint128).max;
        }
        state.voided = true;
        emit DayVoided(day);
        _enter(day, Stage.Unlocking);
    }

    /// @notice Deals with the next `count` participants. A day takes two rounds: the roll when
    /// trading ends, and paying out after the readings or their deadline.
    function close(uint32 day, uint16 count) external {
        Day storage state = _days[day];
        if (state.stage == Stage.Metering) {
            require(block.timestamp > _terms[day].readBy, DeadlineNotReached());
            _enter(day, Stage.Paying);
        }
        bool paying = state.stage == Stage.Paying;
        require(paying || state.stage == Stage.Unlocking, WrongStage(state.stage));

        uint16 first = state.cursor + 1;
        uint16 last = uint16(Math.min(uint256(state.cursor) + count, state.participants));
        if (paying) _payOut(day, first, last);
        else _takeRoll(day, first, last);
        _advance(day, last);
        if (last == state.participants) _enter(day, paying ? Stage.Closed : Stage.Metering);
    }

    /// @dev Fixes who may share and up to what, so that each batch of readings needs one word a
    /// member. It also frees what a lock no longer needs to cover.
    function _takeRoll(uint32 day, uint16 first, uint16 last) private {
        (uint40 gate, uint40 start) = (_terms[day].gate, _terms[day].start);
        uint256[] memory members = new uint256[](last + 1 - first);
        for (uint16 id = first; id <= last; ++id) {
            Connection memory connection = _connectionOn(id, gate, start);
            if (connection.limitWatts == 0) continue;
            Stake storage stake = _stakes[day][id];
            uint24 limitWh = connection.limitWatts / 4;
            bool maySell = connection.sells && !_accounts[id].suspended;
            (stake.limitWh, stake.maySell) = (limitWh, maySell);
            members[id - first] = (uint256(limitWh) << 1) | (maySell ? 1 : 0);
            uint256 needed = Math.saturatingSub(stake.atRisk, stake.held);
            _release(day, id, uint64(Math.saturatingSub(stake.locked, needed)));
        }
        emit RollTaken(day, first, members);
    }

    function _payOut(uint32 day, uint16 first, uint16 last) private {
        // No participant's number is near 16 bits.
        unchecked {
            for (uint16 id = first; id <= last; ++id) {
                _pay(day, id);
                if (_accounts[id].debt > 0) _collect(id);
            }
            // Credits come second, as the debts just collected help the utility to pay them.
            for (uint16 id = first; id <= last; ++id) {
                if (_accounts[id].debt < 0) _collect(id);
            }
        }
    }

    function _pay(uint32 day, uint16 id) internal {
        Stake storage stake = _stakes[day][id];
        Account storage account = _accounts[id];
        (uint64 held, int256 owed) = (stake.held, stake.owed);
        _release(day, id, stake.locked);
        if (held != 0) {
            stake.held = 0;
            account.free += held;
            emit ProceedsPaid(day, id, held);
        }
        if (owed != 0) {
            _addDebt(account, owed);
            emit Billed(day, id, owed);
        }
        // The fee comes only from what the day's proceeds leave once its deviations are paid.
        int256 left = int256(uint256(held)) - owed;
        if (left <= 0 || account.feeDue == 0) return;
        uint256 share = (uint256(held) + stake.sharingProceeds) * account.feeShareBps / WHOLE_BPS;
        uint256 fee = Math.min(Math.min(share, account.feeDue), uint256(left));
        if (fee != 0) _takeFee(day, id, uint64(fee), owed < 0 ? uint256(-owed) : 0);
    }

    function _takeFee(uint32 day, uint16 id, uint64 fee, uint256 credit) private {
        Account storage account = _accounts[id];
        uint64 setOff = uint64(Math.min(fee, credit));
        if (setOff != 0) {
            _addDebt(account, int256(uint256(setOff)));
            emit CreditSetOff(id, setOff);
        }
        account.free -= fee - setOff;
        _accounts[UTILITY].free += fee - setOff;
        account.feeDue -= fee;
        emit FeeCollected(day, id, fee);
    }

    function _release(uint32 day, uint16 id, uint64 amount) private {
        if (amount == 0) return;
        _stakes[day][id].locked -= amount;
        _accounts[id].free += amount;
        emit LockReleased(day, id, amount);
    }
}
