// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Funds} from "./Funds.sol";
import {FeeTerms, MAX_SLOTS, Stage, Terms, WHOLE_BPS} from "./Types.sol";
import {DayTerms} from "./libraries/DayTerms.sol";

/// @notice A day's life: opened by the operator, voided if abandoned, and closed by anyone.
abstract contract Days is Funds {
    struct Day {
        Stage stage;
        bool voided;
        uint16 liveOffers; // not yet loaded into the books
        uint32 arrivals;
        uint16 cursor; // the last participant that this stage has dealt with
        uint16 participants; // how many take part; fixed once the books are loaded
        uint8 slotsRead;
        uint128 unsettledSlots; // one bit for each slot that has a book
        // Block numbers, so that a reader need not search the whole chain for a day's events.
        uint64 settingsAt;
        uint64 openedAt;
        uint64 closedAt;
        bytes32 termsHash;
    }

    /// @notice A participant's part in one day.
    struct Stake {
        uint80 locked;
        uint80 held; // sale proceeds, until the day pays out
        uint64 nonce; // never 0 after an offer, so settling never pays for a fresh word
        uint32 arrival;
        bytes32 ordersHash; // 0 where there is no live offer
    }

    /// @notice Whether deviations are settled from meter readings.
    bool public immutable metered;
    /// @notice The highest retail rate of any day. Readings charge it without the participant
    /// signing that day's terms, so it is fixed for the market's life.
    uint32 public immutable retailCeiling;

    bytes32 private _settingsHash;
    uint64 public settingsAt;
    /// @notice The latest day opened, or 0.
    uint32 public lastDay;
    uint64 private _lastDayEnds;
    uint32 private _closedDays; // how many at the start of `_openedDays` are closed
    uint32 private _dayCount;
    mapping(uint256 index => uint32 day) private _openedDays;
    mapping(uint32 day => Day) internal _days;
    mapping(uint32 day => Terms) internal _terms;
    mapping(uint32 day => mapping(uint256 participant => Stake)) internal _stakes;
    /// @dev The hash of a slot's book until it settles, then the fingerprint of its trades.
    mapping(uint32 day => uint256[MAX_SLOTS]) internal _slotHashes;

    event SettingsPublished(string settings, FeeTerms fee);
    event DayOpened(uint32 indexed day, bytes32 termsHash, Terms terms);
    event StageChanged(uint32 indexed day, Stage stage);
    /// @notice The current stage has dealt with every participant up to `cursor`.
    event Advanced(uint32 indexed day, uint16 cursor);
    event DayVoided(uint32 indexed day);
    event LockReleased(uint32 indexed day, uint16 indexed participant, uint256 amount);
    /// @param amount Before the connection fee and any debt.
    event ProceedsPaid(uint32 indexed day, uint16 indexed participant, uint256 amount);

    error BadFeeTerms();
    error DayOutOfOrder();
    error WrongStage(Stage stage);
    error GateClosed();
    error DeadlineNotReached();
    error DeadlinePassed();

    constructor(bool metered_, uint32 retailCeiling_) {
        metered = metered_;
        retailCeiling = retailCeiling_;
    }

    /// @notice Publishes the rules for days not yet open and sellers not yet registered.
    /// @param settings What the contract cannot check but an auditor can: the wheeling method,
    /// the grid limits and the calendar.
    function publishSettings(string calldata settings, FeeTerms memory fee) external onlyOperator {
        require(fee.shareBps <= WHOLE_BPS, BadFeeTerms());
        feeTerms = fee;
        _settingsHash = keccak256(bytes(settings));
        settingsAt = uint64(block.number);
        emit SettingsPublished(settings, fee);
    }

    function openDay(Terms memory terms) external onlyOperator {
        require(block.timestamp < terms.gate, GateClosed());
        uint256 end = DayTerms.validate(terms, retailCeiling);
        // Days never overlap, so no reading can be charged twice.
        require(terms.day > lastDay && terms.start >= _lastDayEnds, DayOutOfOrder());
        _lastDayEnds = uint64(end);
        // Days rise, and have 32 bits themselves.
        unchecked {
            _openedDays[_dayCount++] = lastDay = terms.day;
        }
        _terms[terms.day] = terms;

        Day storage state = _days[terms.day];
        state.stage = Stage.Open;
        state.settingsAt = settingsAt;
        state.openedAt = uint64(block.number);
        state.termsHash = keccak256(abi.encode(terms, _settingsHash));
        emit DayOpened(terms.day, state.termsHash, terms);
    }

    /// @notice Gives up the slots that the oracle did not settle in time. Settled slots stand.
    function voidDay(uint32 day) external {
        Day storage state = _days[day];
        require(state.stage == Stage.Open || state.stage == Stage.Clearing, WrongStage(state.stage));
        require(block.timestamp > _terms[day].settleBy, DeadlineNotReached());
        if (state.stage == Stage.Open) {
            state.participants = participantCount;
            state.unsettledSlots = type(uint128).max;
        }
        state.voided = true;
        emit DayVoided(day);
        _endTrading(day);
    }

    /// @notice Releases locks and pays proceeds, for the next `count` participants. A metered
    /// day takes two rounds: locks when trading ends, and proceeds after the readings.
    function close(uint32 day, uint16 count) external {
        Day storage state = _days[day];
        if (state.stage == Stage.Metering) {
            require(block.timestamp > _terms[day].readBy, DeadlineNotReached());
            _enter(day, Stage.Paying);
        }
        bool paying = state.stage == Stage.Paying;
        require(paying || state.stage == Stage.Unlocking, WrongStage(state.stage));

        // No participant's number is near 16 bits.
        unchecked {
            uint16 first = state.cursor + 1;
            uint16 last = uint16(Math.min(uint256(state.cursor) + count, state.participants));
            for (uint16 id = first; id <= last; ++id) {
                _release(day, id, paying);
                if (_accounts[id].debt > 0) _collect(id);
            }
            // Credits come second, as the debts just collected help the utility to pay them.
            for (uint16 id = first; id <= last; ++id) {
                _collect(id);
            }
            _advance(day, last);
            if (last == state.participants) _enter(day, paying ? Stage.Closed : Stage.Metering);
        }
    }

    /// @notice Every day that is not closed, in order. Closed days may stand before and among them.
    function activeDays() public view returns (uint32[] memory active) {
        // `_closedDays` never passes `_dayCount`.
        unchecked {
            active = new uint32[](_dayCount - _closedDays);
            for (uint256 i = 0; i < active.length; ++i) {
                active[i] = _openedDays[_closedDays + i];
            }
        }
    }

    function _at(uint32 day, Stage stage) internal view returns (Day storage state) {
        state = _days[day];
        require(state.stage == stage, WrongStage(state.stage));
    }

    function _advance(uint32 day, uint16 cursor) internal {
        _days[day].cursor = cursor;
        emit Advanced(day, cursor);
    }

    function _endTrading(uint32 day) internal {
        _enter(day, metered ? Stage.Unlocking : Stage.Paying);
    }

    function _enter(uint32 day, Stage stage) internal {
        Day storage state = _days[day];
        state.stage = stage;
        state.cursor = 0;
        emit StageChanged(day, stage);
        if (stage != Stage.Closed) return;
        state.closedAt = uint64(block.number);
        uint256 closed = _closedDays;
        // Bounded, so that a long run of days closed out of turn cannot exhaust the gas.
        uint256 end = Math.min(_dayCount, closed + 64);
        // slither-disable-next-line incorrect-equality
        while (closed < end && _days[_openedDays[closed]].stage == Stage.Closed) ++closed;
        _closedDays = uint32(closed);
    }

    function _release(uint32 day, uint16 id, bool paying) private {
        Stake storage stake = _stakes[day][id];
        Account storage account = _accounts[id];
        (uint80 locked, uint80 held) = (stake.locked, stake.held);
        if (locked != 0) {
            stake.locked = 0;
            account.free += locked;
            emit LockReleased(day, id, locked);
        }
        if (paying && held != 0) {
            stake.held = 0;
            account.free += held;
            emit ProceedsPaid(day, id, held);
            uint256 share = uint256(held) * account.feeShareBps / WHOLE_BPS;
            _takeFee(day, id, uint96(Math.min(share, account.feeDue)));
        }
    }
}
