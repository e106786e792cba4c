// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {Words} from "../../shared/Words.sol";
import {MAX_SLOTS, Stage} from "../../v1/Types.sol";
import {Trades} from "../../v1/libraries/Trades.sol";
import {Terms} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Pairs} from "../libraries/Pairs.sol";
import {Rates} from "../libraries/Rates.sol";
import {Sharing} from "../libraries/Sharing.sol";

/// @notice Lets the utility correct or supply one member's readings after a day has closed.
/// @dev The member pays the difference at the utility's own rates, so neighbours' results stand.
contract Corrections is Calendar {
    using Words for bytes;

    struct Correction {
        uint16 participant;
        uint32 revision; // rises for each member and day, from 1
        bytes readings; // slot (1 byte), Wh imported (3), Wh exported (3); slots rise
        address relayer; // who may post this, beside the utility
        bytes signature;
    }

    /// @notice A slot as it was settled, which the contract knows only by its hash.
    struct Original {
        uint8 slot;
        uint32 price;
        bytes trades;
        bytes readings; // empty where the slot was never read
    }

    uint256 private constant READING_SIZE = 7;
    uint256 private constant WINDOW = 62 days;
    int256 private constant STORED_ZERO = 2 ** 31;
    bytes32 private constant CORRECTION_TYPEHASH = keccak256(
        "Correction(uint32 day,bytes32 terms,uint16 participant,uint32 revision,bytes readings,address relayer)"
    );

    /// @param changes One word for each reading: the reading (16 bytes), the old net in Wh (4,
    /// signed), the new one within the limit (4, signed), and what it adds to the debt (8, signed).
    event ReadingsCorrected(
        uint32 indexed day,
        uint16 indexed participant,
        uint32 revision,
        uint256[] changes,
        bytes signature,
        address relayer
    );

    error NotTheOriginal(uint256 slot);
    error StaleRevision(uint256 participant);
    error BadCorrection(uint256 participant);

    /// @param originals Every slot that one of the corrections has.
    /// @param hashes As last kept; see `Kept`.
    function correctReadings(
        uint32 day,
        Correction[] calldata corrections,
        Original[] calldata originals,
        uint256[MAX_SLOTS] memory hashes
    ) external {
        _at(day, Stage.Closed);
        _requireKept(day, hashes);
        Terms memory terms = _terms[day];
        require(block.timestamp <= Rates.endOf(terms) + WINDOW, DeadlinePassed());
        uint256[] memory places = new uint256[](MAX_SLOTS); // in `originals`, from 1
        for (uint256 i = 0; i < originals.length; ++i) {
            _verify(terms, originals[i], hashes);
            places[originals[i].slot] = i + 1;
        }
        uint256 memoryMark = Words.mark();
        for (uint256 i = 0; i < corrections.length; ++i) {
            _authenticate(day, corrections[i]);
            _correct(terms, corrections[i], originals, places);
            Words.forget(memoryMark);
        }
    }

    function _verify(
        Terms memory terms,
        Original calldata original,
        uint256[MAX_SLOTS] memory hashes
    ) private view {
        uint8 slot = original.slot;
        require(slot < terms.slotCount, NotTheOriginal(slot));
        uint256 hash = Pairs.fingerprint(original.price, original.trades);
        if (slot < _days[terms.day].slotsRead) {
            hash = Words.fold(hash, uint256(keccak256(original.readings)));
        } else {
            require(original.readings.length == 0, NotTheOriginal(slot));
        }
        require(hash == _slotHash(_days[terms.day], hashes, slot), NotTheOriginal(slot));
    }

    function _authenticate(uint32 day, Correction calldata given) private {
        uint16 id = given.participant;
        bytes32 structHash = keccak256(
            abi.encode(
                CORRECTION_TYPEHASH,
                day,
                _days[day].termsHash,
                id,
                given.revision,
                keccak256(given.readings),
                given.relayer
            )
        );
        _requireFromUtility(structHash, given.relayer, given.signature);
        Stake storage stake = _stakes[day][id];
        require(stake.limitWh != 0, Sharing.NotAMember(id));
        require(given.revision > stake.revision, StaleRevision(id));
        stake.revision = given.revision;
    }

    function _correct(
        Terms memory terms,
        Correction calldata given,
        Original[] calldata originals,
        uint256[] memory places
    ) private {
        uint16 id = given.participant;
        require(given.readings.length % READING_SIZE == 0, BadCorrection(id));
        uint256[] memory changes = new uint256[](given.readings.length / READING_SIZE);
        int256 total = 0;
        uint256 nextSlot = 0;
        for (uint256 i = 0; i < changes.length; ++i) {
            uint256 reading = given.readings.read(i * READING_SIZE, READING_SIZE);
            uint256 slot = reading >> 48;
            require(nextSlot <= slot && slot < MAX_SLOTS, BadCorrection(id));
            require(places[slot] != 0, NotTheOriginal(slot));
            nextSlot = slot + 1;
            changes[i] = _change(terms, id, reading, originals[places[slot] - 1]);
            total += int64(uint64(changes[i]));
        }
        _addDebt(_accounts[id], total);
        emit ReadingsCorrected(
            terms.day, id, given.revision, changes, given.signature, given.relayer
        );
        _collect(id);
    }

    function _change(Terms memory terms, uint16 id, uint256 reading, Original calldata original)
        private
        returns (uint256)
    {
        uint8 slot = original.slot;
        int256 limit = int256(uint256(_stakes[terms.day][id].limitWh));
        uint256 stored = _corrected[terms.day][id][slot];
        int256 before =
            stored != 0 ? int256(stored) - STORED_ZERO : _settledNet(original, id, limit);
        int256 net = _netOf(reading, limit);
        _corrected[terms.day][id][slot] = uint32(uint256(net + STORED_ZERO));
        int256 amount = Rates.withUtility(terms, slot, net) - Rates.withUtility(terms, slot, before);
        return (reading << 128) | (uint256(uint32(int32(before))) << 96)
            | (uint256(uint32(int32(net))) << 64) | uint64(int64(amount));
    }

    /// @dev With no reading, a member was settled as if it had delivered what it traded.
    function _settledNet(Original calldata original, uint256 id, int256 limit)
        private
        pure
        returns (int256 net)
    {
        uint256 reading = Sharing.find(original.readings, id);
        if (reading != 0) return _netOf(reading, limit);
        for (uint256 offset = 0; offset < original.trades.length; offset += Trades.SIZE) {
            uint256 trade = original.trades.read(offset, Trades.SIZE);
            if (trade >> 72 == id) net += int256(uint256(uint24(trade >> 32)));
            if (uint16(trade >> 56) == id) net -= int256(uint256(uint24(trade >> 32)));
        }
    }

    function _netOf(uint256 reading, int256 limit) private pure returns (int256) {
        int256 net = int256(uint256(uint24(reading >> 24))) - int256(uint256(uint24(reading)));
        return SignedMath.max(-limit, SignedMath.min(net, limit));
    }
}
