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
        Terms terms;
        uint256[] roll;
        uint256 head; // what the heads of its postings have in common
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
    /// @param hashes As last kept; see `Kept`.
    function postReadings(uint32 day, Batch calldata batch, uint256[MAX_SLOTS] memory hashes)
        external
    {
        Day storage state = _afterAuction(day);
        Work memory work = _begin(state, _terms[day], batch.revision);
        _authenticate(day, state, batch);
        _requireKept(day, hashes);
        _postAll(batch.slots, work, hashes);
        state.revision = batch.revision;
        (state.postedSlots, state.awaitedSlots) =
        (uint128(work.postedSlots), uint128(work.awaitedSlots));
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
            for (uint256 id = Roll.nextChanged(roll, 0); id != 0; id = Roll.nextChanged(roll, id)) {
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
        _creditsOwed = creditsOwed;
        return Packed.shortened(roll, count);
    }

    function _begin(Day storage state, Terms memory terms, uint32 revision)
        private
        view
        returns (Work memory work)
    {
        require(block.timestamp <= Rates.endOf(terms) + YEAR, DeadlinePassed());
        require(revision == state.revision + 1, WrongRevision(state.revision + 1));
        (work.terms, work.roll) = (terms, new uint256[](_participantCount + 1));
        work.head = Sharing.headOf(revision, state.edition, state.standingCharge / terms.slotCount);
        (work.postedSlots, work.awaitedSlots) = (state.postedSlots, state.awaitedSlots);
        work.voidedSlots = state.unsettledSlots & ~work.postedSlots;
    }

    function _authenticate(uint32 day, Day storage state, Batch calldata batch) private view {
        address utility = _accounts[UTILITY].key;
        // Otherwise anyone who held a superseded set of readings could post it first.
        require(msg.sender == utility || msg.sender == batch.relayer, NotTheRelayer());
        uint256[] memory slots = new uint256[](batch.slots.length);
        uint256 memoryMark = Words.mark();
        for (uint256 i = 0; i < slots.length; ++i) {
            SlotReadings calldata given = batch.slots[i];
            bytes32 readings = keccak256(given.readings);
            slots.set(i, uint256(keccak256(abi.encode(SLOT_TYPEHASH, given.slot, readings))));
            Words.forget(memoryMark);
        }
        bytes32 structHash = keccak256(
            abi.encode(
                POSTING_TYPEHASH,
                day,
                state.termsHash,
                state.standingCharge,
                batch.revision,
                slots.hash(),
                batch.relayer
            )
        );
        require(_isSignedBy(utility, structHash, batch.signature), BadSignature());
    }

    function _postAll(
        SlotReadings[] calldata slots,
        Work memory work,
        uint256[MAX_SLOTS] memory hashes
    ) private {
        uint256 memoryMark = Words.mark();
        uint256 next = 0;
        for (uint256 i = 0; i < slots.length; ++i) {
            SlotReadings calldata given = slots[i];
            uint256 slot = given.slot;
            if (slot < next || slot >= work.terms.slotCount) revert SlotOutOfOrder(slot);
            next = slot + 1;
            uint256 tradesHash = Pairs.fingerprint(given.price, given.trades);
            uint256 kept = (work.voidedSlots >> slot) & 1 == 1 ? 0 : hashes[slot];
            if (_slotHash(given.previous, tradesHash) != kept) revert NotTheLastPosting(slot);
            if (given.previous.length != 0) Roll.gather(work.roll, given.previous, Roll.UNDO);
            Words.forget(memoryMark);
            hashes[slot] = _slotHash(_post(given, work), tradesHash);
            work.postedSlots |= 1 << slot;
            Words.forget(memoryMark);
        }
    }

    function _post(SlotReadings calldata given, Work memory work)
        private
        returns (bytes memory posting)
    {
        bytes calldata trades = given.trades;
        uint8 slot = given.slot;
        Roll.addTrades(work.roll, trades);
        Sharing.Slot memory measured = _measure(slot, given.readings, work);
        uint256 auctionPrice = trades.length == 0 ? Sharing.NO_TRADES : given.price;
        posting = Packed.inPlace(Sharing.settle(measured, work.terms, auctionPrice, work.head));
        Roll.gather(work.roll, posting, Roll.POST);
        emit SlotPosted(work.terms.day, slot, posting);
        if (trades.length != 0) _await(slot, Roll.takeUnread(work.roll, trades), work);
    }

    function _measure(uint8 slot, bytes calldata readings, Work memory work)
        private
        view
        returns (Sharing.Slot memory measured)
    {
        uint256 count = readings.length / Sharing.SIZE;
        if (readings.length % Sharing.SIZE != 0) revert BadReading(slot, count);
        if (count > SEATS) revert TooManyReadings(slot);
        measured = Sharing.prepare(slot, count);
        uint256 done = Sharing.measure(measured, readings, 0, work.roll);
        if (done == count) return measured;
        _callRoll(slot, readings, done, work);
        // slither-disable-next-line unused-return
        Sharing.measure(measured, readings, done, work.roll);
    }

    /// @dev Checks the readings from `first` on, and looks up each member not yet met.
    function _callRoll(uint256 slot, bytes calldata readings, uint256 first, Work memory work)
        private
        view
    {
        (uint256[] memory roll, Terms memory terms) = (work.roll, work.terms);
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
    function _await(uint256 slot, uint256[] memory unread, Work memory work) private {
        if ((work.awaitedSlots >> slot) & 1 == 0) return;
        bool first = (work.postedSlots >> slot) & 1 == 0;
        mapping(uint256 => uint256) storage stored = _unread[work.terms.day][slot];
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
    function _slotHash(bytes memory posting, uint256 tradesHash) private pure returns (uint256) {
        if (posting.length == 0) return tradesHash;
        return Words.fold(uint256(keccak256(posting)), tradesHash);
    }
}
