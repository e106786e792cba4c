// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Days} from "./Days.sol";
import {Stage, Terms} from "./Types.sol";
import {DayTerms} from "./libraries/DayTerms.sol";
import {Trades} from "./libraries/Trades.sol";
import {Words} from "../shared/Words.sol";

/// @notice Settles the difference between what was traded and what the meters saw.
/// @dev A reading is 8 bytes: participant (2), Wh imported (3), Wh exported (3). Participants
/// rise through a slot's readings. One who has no reading has no deviation.
abstract contract Metering is Days {
    using Words for bytes;
    using Words for uint256[];

    struct SlotReadings {
        uint8 slot;
        bytes trades; // exactly as the oracle posted them
        bytes readings;
        bytes signature; // the utility's
    }

    uint256 private constant READING_SIZE = 8;
    bytes32 private constant READING_TYPEHASH =
        keccak256("Reading(uint16 participant,uint32 importWh,uint32 exportWh)");
    bytes32 private constant READINGS_TYPEHASH = keccak256(
        "Readings(uint32 day,bytes32 terms,uint8 slot,Reading[] readings)"
        "Reading(uint16 participant,uint32 importWh,uint32 exportWh)"
    );

    /// @param deviations One word for each reading: participant (4 bytes), Wh imported (4),
    /// Wh exported (4), deviation in Wh (4, signed), amount owed for it (16, signed).
    event SlotMetered(uint32 indexed day, uint8 slot, uint256[] deviations, bytes signature);

    error NotTheNextSlot(uint256 slot);
    error NotTheSettledTrades(uint256 slot);
    error BadReading(uint256 slot, uint256 position);
    error ReadingAboveLimit(uint256 slot, uint256 participant);

    /// @notice Relays the utility's readings for the next slots of the day, in order.
    function submitReadings(uint32 day, SlotReadings[] calldata slots) external {
        Day storage state = _at(day, Stage.Metering);
        Terms memory terms = _terms[day];
        require(block.timestamp <= terms.readBy, DeadlinePassed());

        uint256[] memory owed = new uint256[](state.participants + 1); // in two's complement
        uint256 memoryMark = Words.mark();
        for (uint256 i = 0; i < slots.length; ++i) {
            uint8 slot = slots[i].slot;
            require(slot == state.slotsRead++ && slot < terms.slotCount, NotTheNextSlot(slot));
            _meterSlot(slots[i], terms, owed);
            Words.forget(memoryMark);
        }
        for (uint256 id = 1; id < owed.length; ++id) {
            if (owed[id] != 0) _addDebt(_accounts[id], int256(owed[id]));
        }
        if (state.slotsRead == terms.slotCount) _enter(day, Stage.Paying);
    }

    function _meterSlot(SlotReadings calldata given, Terms memory terms, uint256[] memory owed)
        private
    {
        (uint32 day, uint8 slot) = (terms.day, given.slot);
        Day storage state = _days[day];
        bool voided = (state.unsettledSlots >> slot) & 1 == 1;
        require(
            Trades.fingerprint(given.trades) == (voided ? 0 : _slotHashes[day][slot]),
            NotTheSettledTrades(slot)
        );

        (uint256[] memory deviations, uint256 readingsHash) = _deviations(given, terms, owed);
        bytes32 structHash =
            keccak256(abi.encode(READINGS_TYPEHASH, day, state.termsHash, slot, readingsHash));
        require(_isSignedBy(_accounts[UTILITY].key, structHash, given.signature), BadSignature());
        emit SlotMetered(day, slot, deviations, given.signature);
    }

    function _deviations(SlotReadings calldata given, Terms memory terms, uint256[] memory owed)
        private
        view
        returns (uint256[] memory deviations, uint256 readingsHash)
    {
        bytes calldata readings = given.readings;
        deviations = new uint256[](readings.length / READING_SIZE);
        require(readings.length % READING_SIZE == 0, BadReading(given.slot, deviations.length));
        uint256[] memory hashes = new uint256[](deviations.length);
        uint256[] memory positions = Trades.positions(given.trades, owed.length - 1);
        uint256 retail = DayTerms.periodOf(terms, given.slot).retail;
        uint256 previous = 0;
        // Signed values are in two's complement: 25-bit energy at a 32-bit price, in 100 slots.
        unchecked {
            for (uint256 i = 0; i < deviations.length; ++i) {
                uint256 reading = readings.read(i * READING_SIZE, READING_SIZE);
                uint256 id = reading >> 48;
                require(previous < id && id < owed.length, BadReading(given.slot, i));
                previous = id;
                (uint256 imported, uint256 exported) = (uint24(reading >> 24), uint24(reading));
                uint256 limitWh = _accounts[id].limitWatts / 4;
                require(
                    imported <= limitWh && exported <= limitWh, ReadingAboveLimit(given.slot, id)
                );

                uint256 wh = imported - exported - positions.get(id);
                uint256 amount = wh * (int256(wh) > 0 ? retail : terms.feedIn);
                owed.increase(id, amount);
                hashes.set(i, _hash(id, imported, exported));
                uint256 word = (id << 96) | (imported << 64) | (exported << 32) | uint32(wh);
                deviations.set(i, (word << 128) | uint128(amount));
            }
        }
        readingsHash = hashes.hash();
    }

    function _hash(uint256 id, uint256 imported, uint256 exported)
        private
        pure
        returns (uint256 digest)
    {
        bytes32 typehash = READING_TYPEHASH;
        assembly ("memory-safe") {
            let fields := mload(0x40)
            mstore(fields, typehash)
            mstore(add(fields, 32), id)
            mstore(add(fields, 64), imported)
            mstore(add(fields, 96), exported)
            digest := keccak256(fields, 128)
        }
    }
}
