// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {MAX_SLOTS, Stage} from "../../v1/Types.sol";
import {Terms} from "../Types.sol";
import {Balances} from "./Balances.sol";

/// @notice The days and their stages.
/// @dev The market and every part inherit this and declare no storage of their own, which is
/// what lets the parts run on the market's storage.
abstract contract Calendar is Balances {
    struct Day {
        Stage stage;
        bool voided;
        uint16 liveOffers; // not yet loaded into the books
        uint32 arrivals; // how many offers were accepted; their order counts for nothing
        uint16 cursor; // the last participant that this stage has dealt with
        uint16 participants; // the highest number that may take part
        uint8 slotsRead;
        uint128 unsettledSlots; // one bit for each slot that has a book
        // Block numbers, so that a reader need not search the whole chain for a day's events.
        uint64 settingsAt;
        uint64 openedAt;
        uint64 closedAt;
        bytes32 termsHash;
    }

    /// @notice A member's part in one day. Each stage writes one word of it.
    struct Stake {
        uint64 locked;
        uint64 held; // sale proceeds, until the day pays out
        uint64 atRisk; // what its trades would cost to undo if the meter showed nothing
        uint64 nonce; // never 0 after an offer, so settling never pays for a fresh word
        bytes31 ordersHash; // 0 where there is no live offer
        bool byDelegate;
        int64 owed; // for the readings so far; it joins the debt when the day pays out
        uint64 sharingProceeds;
        uint32 revision; // of its latest correction
        uint24 limitWh; // from the roll; 0 for no member
        bool maySell;
    }

    /// @notice All that is stored of a day's slot hashes: each slot's book, then its trades, then
    /// those with its readings. A word of storage for each would cost more than the rest of a small
    /// market's day, so each step is handed them back from the last `SlotHashesKept`.
    struct Kept {
        bytes32 hash; // 0 while every slot's is
        uint64 inBlock;
    }

    // slither-disable-start uninitialized-state,unused-state,constable-states,immutable-states
    uint32 internal _retailCeiling;
    uint64 internal _createdAt;
    uint64 internal _settingsAt;
    uint32 internal _lastDay;
    /// @dev Every opened day starts before this, and no other does. Never 0.
    uint40 internal _lastDayEnds;
    uint32 internal _closedDays; // how many at the start of `_openedDays` are closed
    uint32 internal _dayCount;
    bytes32 internal _settingsHash;
    mapping(uint256 index => uint32 day) internal _openedDays;
    mapping(uint32 day => Day) internal _days;
    mapping(uint32 day => Terms) internal _terms;
    mapping(uint32 day => mapping(uint256 participant => Stake)) internal _stakes;
    mapping(uint32 day => Kept) internal _kept;
    /// @dev A corrected net plus `2 ** 31`, so that 0 is one never corrected.
    mapping(uint32 day => mapping(uint256 participant => uint32[MAX_SLOTS])) internal _corrected;
    // slither-disable-end uninitialized-state,unused-state,constable-states,immutable-states

    event StageChanged(uint32 indexed day, Stage stage);
    /// @notice The current stage has dealt with every participant up to `cursor`.
    event Advanced(uint32 indexed day, uint16 cursor);
    event SlotHashesKept(uint32 indexed day, uint256[MAX_SLOTS] hashes);

    error NotTheSlotHashes();
    error WrongStage(Stage stage);
    error GateClosed();
    error DeadlinePassed();
    error NotTheRelayer();

    function _at(uint32 day, Stage stage) internal view returns (Day storage state) {
        state = _days[day];
        require(state.stage == stage, WrongStage(state.stage));
    }

    function _advance(uint32 day, uint16 cursor) internal {
        _days[day].cursor = cursor;
        emit Advanced(day, cursor);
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

    // slither-disable-next-line incorrect-equality
    function _requireKept(uint32 day, uint256[MAX_SLOTS] memory hashes) internal view {
        bytes32 kept = _kept[day].hash;
        if (kept == 0) kept = keccak256(new bytes(32 * MAX_SLOTS));
        require(_hashOf(hashes) == kept, NotTheSlotHashes());
    }

    function _keep(uint32 day, uint256[MAX_SLOTS] memory hashes) internal {
        _kept[day] = Kept(_hashOf(hashes), uint64(block.number));
        emit SlotHashesKept(day, hashes);
    }

    /// @notice A voided slot has no trades, whatever its book was.
    function _slotHash(Day storage state, uint256[MAX_SLOTS] memory hashes, uint8 slot)
        internal
        view
        returns (uint256)
    {
        bool voided = (state.unsettledSlots >> slot) & 1 == 1;
        return voided && slot >= state.slotsRead ? 0 : hashes[slot];
    }

    /// @dev Otherwise anyone who held a superseded set of readings could post it first.
    function _requireFromUtility(bytes32 structHash, address relayer, bytes calldata signature)
        internal
        view
    {
        address utility = _accounts[UTILITY].key;
        require(msg.sender == utility || msg.sender == relayer, NotTheRelayer());
        require(_isSignedBy(utility, structHash, signature), BadSignature());
    }

    /// @notice `keccak256(abi.encode(hashes))`, without copying.
    function _hashOf(uint256[MAX_SLOTS] memory hashes) private pure returns (bytes32 digest) {
        assembly ("memory-safe") {
            digest := keccak256(hashes, mul(32, MAX_SLOTS))
        }
    }
}
