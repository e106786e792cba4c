// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {MAX_SLOTS, Stage} from "../../v1/Types.sol";
import {Terms} from "../Types.sol";
import {Tenures} from "./Tenures.sol";

/// @notice The days and their stages.
/// @dev The market and every part inherit this and declare no storage of their own, which is
/// what lets the parts run on the market's storage.
abstract contract Calendar is Tenures {
    /// @dev A set of slots has one bit for each. Block numbers save a reader from searching the
    /// whole chain for a day's events.
    struct Day {
        Stage stage; // see `_stageOf`
        bool voided;
        uint16 liveOffers; // not yet loaded into the books
        uint32 arrivals; // how many offers were accepted; their order counts for nothing
        uint16 cursor; // the last participant whose offer was loaded
        uint16 participants; // the highest number that may be in its auction
        uint88 staked; // all its locks and held proceeds
        uint64 changedAt;
        uint64 settingsAt;
        uint64 openedAt;
        uint64 standingCharge; // for each member
        uint16 edition; // how often its rates were replaced
        uint32 revision; // how many batches of readings it has had
        bytes32 termsHash;
        uint104 unsettledSlots; // that have a book
        uint104 postedSlots;
        uint48 keptAt; // the block of its last `SlotHashesKept`
        uint128 tradedSlots;
        uint128 awaitedSlots; // that have a trader who has never had its reading
    }

    /// @notice A member's part in one day's auction.
    struct Stake {
        uint64 locked;
        uint64 held; // sale proceeds, until its trades are read
        uint64 atRisk; // what its trades would cost to undo if the meter showed nothing
        uint64 nonce; // never 0 after an offer, so settling never pays for a fresh word
        // The hash of its live orders, or 0. Loading makes it the set of their slots, and settling
        // takes out each slot in which it does not trade.
        uint248 orders;
        bool byDelegate;
    }

    /// @notice How long a day can be opened, restated or reached back to.
    // slither-disable-next-line unused-state
    uint256 internal constant YEAR = 366 days;

    // slither-disable-start uninitialized-state,unused-state,constable-states,immutable-states
    uint32 internal _retailCeiling;
    uint64 internal _createdAt;
    uint64 internal _settingsAt;
    uint32 internal _lastDay;
    /// @dev Every opened day starts before this, and no other does. Never 0.
    uint40 internal _lastDayEnds;
    uint32 internal _inactiveDays; // how many at the start of `_openedDays`
    uint32 internal _dayCount;
    bytes32 internal _settingsHash;
    mapping(uint256 index => uint32 day) internal _openedDays;
    mapping(uint32 day => Day) internal _days;
    mapping(uint32 day => Terms) internal _terms;
    mapping(uint32 day => mapping(uint256 participant => Stake)) internal _stakes;
    /// @dev All that is stored of a day's slot hashes, and 0 while each is. A slot's is of its book,
    /// then of its trades, then of those with its posting. A word of storage for each would cost more
    /// than the rest of a small market's day, so each step is handed them back from the last
    /// `SlotHashesKept`.
    mapping(uint32 day => bytes32) private _kept;
    /// @dev A bit for each trader of a posted slot who has never had its reading, 256 to a word.
    mapping(uint32 day => mapping(uint256 slot => mapping(uint256 => uint256))) internal _unread;
    // slither-disable-end uninitialized-state,unused-state,constable-states,immutable-states

    event StageChanged(uint32 indexed day, Stage stage);
    /// @notice The offers of every participant up to `cursor` are loaded.
    event Advanced(uint32 indexed day, uint16 cursor);
    event SlotHashesKept(uint32 indexed day, uint256[MAX_SLOTS] hashes);

    error NotTheSlotHashes();
    error WrongStage(Stage stage);
    error GateClosed();
    error DeadlinePassed();

    /// @notice `Metering` stands for every day whose auction is over. One that has no live offer
    /// at its gate has no auction, and needs no transaction to say so.
    function _stageOf(uint32 day) internal view returns (Stage stage) {
        Day storage state = _days[day];
        stage = state.stage;
        if (stage == Stage.Open && state.liveOffers == 0 && block.timestamp >= _terms[day].gate) {
            return Stage.Metering;
        }
    }

    /// @dev Whatever emits an event of a day gets its state here.
    function _changing(uint32 day) internal returns (Day storage state) {
        state = _days[day];
        state.changedAt = uint64(block.number);
    }

    function _at(uint32 day, Stage expected) internal returns (Day storage) {
        Stage stage = _stageOf(day);
        require(stage == expected, WrongStage(stage));
        return _changing(day);
    }

    function _afterAuction(uint32 day) internal returns (Day storage) {
        return _at(day, Stage.Metering);
    }

    function _enter(uint32 day, Stage stage) internal {
        Day storage state = _days[day];
        state.stage = stage;
        state.cursor = 0;
        emit StageChanged(day, stage);
    }

    /// @notice A day that is not active never becomes so again.
    function _isActive(uint32 day) internal view returns (bool) {
        return _days[day].staked != 0 || _stageOf(day) != Stage.Metering;
    }

    function _passInactiveDays() internal {
        uint256 passed = _inactiveDays;
        // Bounded, so that a long run of days behind an active one cannot exhaust the gas.
        uint256 end = Math.min(_dayCount, passed + 64);
        while (passed < end && !_isActive(_openedDays[passed])) ++passed;
        _inactiveDays = uint32(passed);
    }

    /// @notice What a member may have back of a day whose auction is over.
    function _releasable(uint32 day, uint256 id)
        internal
        view
        returns (uint64 lock, uint64 proceeds)
    {
        Stake storage stake = _stakes[day][id];
        (lock, proceeds) = (stake.locked, stake.held);
        if (block.timestamp > _terms[day].readBy || !_isAwaited(day, id)) return (lock, proceeds);
        uint256 needed = Math.saturatingSub(stake.atRisk, proceeds);
        return (uint64(Math.saturatingSub(lock, needed)), 0);
    }

    // slither-disable-next-line incorrect-equality
    function _requireKept(uint32 day, uint256[MAX_SLOTS] memory hashes) internal view {
        bytes32 kept = _kept[day];
        if (kept == 0) kept = keccak256(new bytes(32 * MAX_SLOTS));
        require(_hashOf(hashes) == kept, NotTheSlotHashes());
    }

    function _keep(uint32 day, uint256[MAX_SLOTS] memory hashes) internal {
        (_kept[day], _days[day].keptAt) = (_hashOf(hashes), uint48(block.number));
        emit SlotHashesKept(day, hashes);
    }

    /// @notice Whether the member traded in a slot that has never had its reading.
    function _isAwaited(uint32 day, uint256 id) private view returns (bool) {
        Day storage state = _days[day];
        uint256 slots = state.awaitedSlots;
        if (slots == 0) return false;
        slots &= _stakes[day][id].orders;
        if (slots & ~uint256(state.postedSlots) != 0) return true;
        for (uint256 slot = 0; slots >> slot != 0; ++slot) {
            // slither-disable-next-line incorrect-equality
            if ((slots >> slot) & 1 == 0) continue;
            if ((_unread[day][slot][id >> 8] >> (id & 255)) & 1 == 1) return true;
        }
        return false;
    }

    /// @notice `keccak256(abi.encode(hashes))`, without copying.
    function _hashOf(uint256[MAX_SLOTS] memory hashes) private pure returns (bytes32 digest) {
        assembly ("memory-safe") {
            digest := keccak256(hashes, mul(32, MAX_SLOTS))
        }
    }
}
