// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Words} from "../../shared/Words.sol";
import {MAX_SLOTS} from "../../v1/Types.sol";
import {Terms} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Packed} from "../libraries/Packed.sol";
import {Pairs} from "../libraries/Pairs.sol";
import {Rates} from "../libraries/Rates.sol";
import {Roll} from "../libraries/Roll.sol";
import {Sharing} from "../libraries/Sharing.sol";

/// @notice Posts the utility's readings to the accounts, and restates them.
/// @dev A slot's first readings are a restatement from none. Its last posting is undone from the
/// figures that were emitted for it, so nothing need be kept of the limits and rates that it used.
contract Metering is Calendar {
    using Words for uint256[];

    struct SlotReadings {
        uint8 slot;
        uint32 price; // the auction's
        bytes trades; // exactly as the oracle posted them
        bytes readings; // packed as in `Sharing`
        bytes previous; // the slot's last posting; empty where it has had none
    }

    struct Batch {
        uint32 revision; // the day's next, from 1
        SlotReadings[] slots; // rising
        address relayer; // who may post these, beside the utility
        bytes signature;
    }

    /// @notice What a batch keeps from slot to slot, so that storage is read and written once.
    struct Work {
        Sharing.Slot slot;
        uint256[] roll;
        uint256[MAX_SLOTS] hashes;
        uint256 nextSlot;
        uint256 voidedSlots; // whose hash is still that of a book that was never settled
        uint256 postedSlots;
        uint256 awaitedSlots;
    }

    bytes32 private constant SLOT_TYPEHASH = keccak256("SlotReadings(uint8 slot,bytes readings)");
    bytes32 private constant POSTING_TYPEHASH = keccak256(
        "Posting(uint32 day,bytes32 terms,uint64 standingChargeNano,uint32 revision,SlotReadings[] slots,address relayer)"
        "SlotReadings(uint8 slot,bytes readings)"
    );

    /// @notice This replaces the slot's last posting whole.
    /// @param posting Packed as in `Sharing`.
    event SlotPosted(uint32 indexed day, uint8 slot, bytes posting);
    /// @param accounts One word for each that changed: participant (2 bytes), and the changes in
    /// what its readings cost, in its gain and in its fee (10 each, signed).
    event ReadingsPosted(
        uint32 indexed day, uint32 revision, bytes accounts, bytes signature, address relayer
    );

    error NotTheRelayer();
    error WrongRevision(uint256 expected);
    error SlotOutOfOrder(uint256 slot);
    error NotTheLastPosting(uint256 slot);
    error TooManyReadings(uint256 slot);
    error BadReading(uint256 slot, uint256 position);
    error NotAMember(uint256 participant);

    /// @notice Undoes these slots' last postings, and posts their readings under the rates and
    /// connections that now hold for the day.
    /// @param hashes As in the last `SlotHashesKept`.
    function postReadings(uint32 day, Batch calldata batch, uint256[MAX_SLOTS] memory hashes)
        external
    {
        Day storage state = _afterAuction(day);
        address utility = _accounts[UTILITY].key;
        // Otherwise anyone who held a superseded set of readings could post it first.
        require(msg.sender == utility || msg.sender == batch.relayer, NotTheRelayer());
        Work memory work = _begin(state, _terms[day], batch.revision);
        _requireKept(day, work.hashes = hashes);
        // The slots are hashed as they are posted, which saves reading them twice.
        bytes32 structHash = _structHash(day, batch, _postAll(batch.slots, work));
        require(_isSignedBy(utility, structHash, batch.signature), BadSignature());
        state.revision = batch.revision;
        (state.postedSlots, state.awaitedSlots) =
        (uint104(work.postedSlots), uint128(work.awaitedSlots));
        _keep(day, hashes);
        bytes memory accounts = Packed.inPlace(_bill(work.roll));
        emit ReadingsPosted(day, batch.revision, accounts, batch.signature, batch.relayer);
    }

    /// @notice Moves each account by what the roll has gathered for it.
    /// @return changes The roll's own memory, rewritten as `ReadingsPosted` gives it.
    function _bill(uint256[] memory roll) internal returns (uint256[] memory changes) {
        uint256 count = 0;
        uint256 creditsOwed = _creditsOwed;
        // Every sum fits its field; see `Tab`. What is undone was added before, so no gain is negative.
        unchecked {
            for (uint256 id = 0; (id = Packed.nextWith(roll, id, Roll.CHANGES)) != 0;) {
                (int256 owed, int256 gained) = Roll.changesOf(roll, id);
                Tab storage tab = _tabs[id];
                (int256 before, uint256 gain) = (tab.debt, tab.gain);
                int256 fee = 0;
                if (gained != 0) {
                    fee -= int256(_feeOn(gain, tab.shareBps, tab.fee));
                    gain += uint256(gained);
                    fee += int256(_feeOn(gain, tab.shareBps, tab.fee));
                }
                int256 debt = before + owed + fee;
                (tab.debt, tab.gain) = (int80(debt), uint80(gain));
                creditsOwed = creditsOwed + _creditOf(debt) - _creditOf(before);
                uint256 change = (id << 80) | uint80(uint256(owed));
                change = (change << 80) | uint80(uint256(gained));
                roll.set(count++, (change << 80) | uint80(uint256(fee)));
            }
        }
        _creditsOwed = uint128(creditsOwed);
        return Packed.shortened(roll, count);
    }

    function _begin(Day storage state, Terms memory terms, uint32 revision)
        private
        view
        returns (Work memory work)
    {
        require(block.timestamp <= Rates.endOf(terms) + YEAR, DeadlinePassed());
        require(revision == state.revision + 1, WrongRevision(state.revision + 1));
        work.roll = new uint256[](_participantCount + 1);
        uint256 charge = state.standingCharge / terms.slotCount;
        work.slot = Sharing.begin(terms, work.roll, revision, state.edition, charge);
        (work.postedSlots, work.awaitedSlots) = (state.postedSlots, state.awaitedSlots);
        work.voidedSlots = state.unsettledSlots & ~work.postedSlots;
    }

    function _structHash(uint32 day, Batch calldata batch, uint256 slotsHash)
        private
        view
        returns (bytes32)
    {
        Day storage state = _days[day];
        return keccak256(
            abi.encode(
                POSTING_TYPEHASH,
                day,
                state.termsHash,
                state.standingCharge,
                batch.revision,
                slotsHash,
                batch.relayer
            )
        );
    }

    /// @return The slots' hash, as the utility signs it.
    function _postAll(SlotReadings[] calldata slots, Work memory work) private returns (uint256) {
        if (slots.length == 0) return uint256(keccak256("")); // see `Words` on inlining
        uint256[] memory signed = new uint256[](slots.length);
        uint256 memoryMark = Words.mark();
        for (uint256 i = 0; i < slots.length; ++i) {
            SlotReadings calldata given = slots[i];
            bytes calldata readings = given.readings;
            uint256 slot = given.slot;
            if (slot < work.nextSlot || slot >= work.slot.terms.slotCount) {
                revert SlotOutOfOrder(slot);
            }
            _restate(slot, readings, given, work);
            Words.forget(memoryMark);
            (bytes32 typehash, uint256 digest) = (SLOT_TYPEHASH, Packed.hash(readings));
            assembly ("memory-safe") {
                mstore(memoryMark, typehash)
                mstore(add(memoryMark, 32), slot)
                mstore(add(memoryMark, 64), digest)
                digest := keccak256(memoryMark, 96)
            }
            signed.set(i, digest);
        }
        return signed.hash();
    }

    function _restate(
        uint256 slot,
        bytes calldata readings,
        SlotReadings calldata given,
        Work memory work
    ) private {
        bytes calldata trades = given.trades;
        uint256 price = given.price;
        uint256 tradesHash = Pairs.fingerprint(price, trades);
        _undo(slot, given.previous, tradesHash, work);
        if (trades.length != 0) Roll.addTrades(work.roll, trades);
        _measure(slot, readings, work);
        bytes memory posting = Sharing.settle(work.slot, price);
        emit SlotPosted(work.slot.terms.day, uint8(slot), posting);
        work.hashes[slot] = _slotHash(uint256(keccak256(posting)), tradesHash);
        if (trades.length != 0) _await(slot, trades, readings.length / Sharing.SIZE, work);
        unchecked {
            (work.postedSlots, work.nextSlot) = (work.postedSlots | (1 << slot), slot + 1);
        }
    }

    /// @dev It proves the slot's trades as well as its last posting.
    function _undo(uint256 slot, bytes calldata previous, uint256 hash, Work memory work)
        private
        pure
    {
        if (previous.length != 0) hash = _slotHash(Packed.hash(previous), hash);
        uint256 kept = (work.voidedSlots >> slot) & 1 == 1 ? 0 : work.hashes[slot];
        if (hash != kept) revert NotTheLastPosting(slot);
        if (previous.length != 0) Roll.undo(work.roll, previous);
    }

    function _measure(uint256 slot, bytes calldata readings, Work memory work) private view {
        uint256 count = readings.length / Sharing.SIZE;
        if (readings.length % Sharing.SIZE != 0) revert BadReading(slot, count);
        if (count > SEATS) revert TooManyReadings(slot);
        Sharing.prepare(work.slot, slot, count);
        uint256 done = Sharing.measure(work.slot, readings, 0);
        if (done == count) return;
        _callRoll(slot, readings, done, work);
        // slither-disable-next-line unused-return
        Sharing.measure(work.slot, readings, done);
    }

    /// @dev Checks the readings from `first` on, and looks up each member not yet met.
    function _callRoll(uint256 slot, bytes calldata readings, uint256 first, Work memory work)
        private
        view
    {
        (uint256[] memory roll, Terms memory terms) = (work.roll, work.slot.terms);
        unchecked {
            uint256 previous = first == 0 ? 0 : Sharing.participantAt(readings, first - 1);
            for (uint256 i = first; i < readings.length / Sharing.SIZE; ++i) {
                uint256 id = Sharing.participantAt(readings, i);
                if (id <= previous) revert BadReading(slot, i);
                previous = id;
                if (id < roll.length && uint24(roll.get(id)) != 0) continue;
                uint256 rights = _rightsOn(id, terms.day, terms.gate, terms.start);
                // Only a participant has rights, so `id` is in range.
                if (rights == 0) revert NotAMember(id);
                roll.increase(id, rights);
            }
        }
    }

    /// @dev Remembers which of a slot's traders have never had a reading. Mostly none is left after
    /// its first posting, and then nothing is stored.
    /// @param read How many readings the slot has. Where everyone has one, no trader need be checked.
    function _await(uint256 slot, bytes calldata trades, uint256 read, Work memory work) private {
        // slither-disable-next-line uninitialized-local
        uint256[] memory unread;
        if (read != work.slot.participants && Roll.hasUnread(work.roll, trades)) {
            unread = Roll.takeUnread(work.roll, trades);
        }
        if ((work.awaitedSlots >> slot) & 1 == 0) return;
        bool first = (work.postedSlots >> slot) & 1 == 0;
        mapping(uint256 => uint256) storage stored = _unread[work.slot.terms.day][slot];
        uint256 anyone = 0;
        for (uint256 i = 0; i < unread.length; ++i) {
            uint256 waiting = first ? unread[i] : unread[i] & stored[i];
            if (waiting != 0 || !first) stored[i] = waiting;
            anyone |= waiting;
        }
        if (anyone == 0) work.awaitedSlots ^= 1 << slot;
    }

    /// @dev The posting's hash comes first, where a hash of trades has a 32-bit price, so that
    /// neither kind can pass for the other.
    function _slotHash(uint256 postingHash, uint256 tradesHash) private pure returns (uint256) {
        return Words.fold(postingHash, tradesHash);
    }
}
