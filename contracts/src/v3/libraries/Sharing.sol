// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Words} from "../../shared/Words.sol";
import {MAX_SLOTS, WHOLE_BPS} from "../../v1/Types.sol";
import {Period, Terms} from "../Types.sol";
import {Packed} from "./Packed.sol";
import {Rates} from "./Rates.sol";
import {GAIN_COUNTS, TRADED_ENERGY} from "./Roll.sol";

/// @notice One slot's readings: those who are short take from those with energy to spare.
/// @dev A reading is 8 bytes: participant (2), Wh imported (3), Wh exported (3), and participants
/// rise. The participant's top bit marks an estimate, which changes no money.
/// A posting begins with a head: slot (1), revision (4), edition of the rates (2), sharing price
/// (4), Wh shared (5), the gain on a Wh taken (5) and given (5), and the standing charge (6).
/// Then each reading has a word: the reading (8), its net within the limit (3), its deviation (3),
/// Wh shared in (3), the amount for that (7), and all that it owes (8). Those five are signed, and
/// the participant's second bit says that its gain counts.
/// The loops that run for every reading are in assembly, where they cost a third as much. Nothing
/// can overflow: 23-bit energy at a 32-bit price, for 16-bit participants.
library Sharing {
    using Words for bytes;
    using Words for uint256[];

    /// @notice The slot at hand. One serves a whole batch, whose slots rise.
    struct Slot {
        uint256 number;
        // The head, then the readings. Until it is settled, each has only its net, and ends in its
        // side's tail as that stood before it.
        uint256[] words;
        // A tail is all that its side may share, and in 4 bytes the address of its last word, or 0.
        uint256 shortTail;
        uint256 spareTail;
        Side short;
        Side spare;
        uint256 roll; // the address of participant 0's word, as in `Roll`
        uint256 participants;
        Terms terms;
        Period period;
        uint256 nextPeriod; // its place in the terms
        uint256 periodEnds;
        bool isOpen;
        uint256 price;
        uint256 batchHead; // the fields of a head that the whole batch has
        uint256 priceHead; // and those that follow from the price
    }

    /// @dev `_settleSide` reads the fields by their places, as the stack has no room for them.
    /// A word's last four fields are linear in the deviation and in what is shared. So the first
    /// four here are sums of those fields, each shifted to its place.
    struct Side {
        int256 perReading;
        int256 perDeviation;
        int256 perShared;
        int256 perUndone; // beyond `perShared`, where a Wh undoes the member's own trade
        // The gain on a Wh of local energy that is imported, and on a negative one, as in `Roll`.
        int256 importGain;
        int256 exportGain;
    }

    uint256 internal constant SIZE = 8;
    uint256 private constant READING_BITS =
        0xffffffffffffffff000000000000000000000000000000000000000000000000;
    uint256 private constant WH = 0xffffff;
    uint256 private constant TOTAL = 0xffffffffffffffff;
    uint256 private constant ADDRESS = 0xffffffff;
    // One in a word's field. An amount for shared energy is also part of what is owed.
    int256 private constant DEVIATION = 1 << 144;
    int256 private constant SHARED = 1 << 120;
    int256 private constant AMOUNT = (1 << 64) + 1;
    // The sign bits of the last four fields. Adding them keeps a negative field from borrowing, and
    // flipping them afterwards leaves each in two's complement.
    uint256 private constant SIGNS = (1 << 167) | (1 << 143) | (1 << 119) | (1 << 63);
    // 65,536 divided by the golden ratio, which spreads the offsets of successive slots evenly.
    uint256 private constant SPREAD = 40_503;

    /// @param standingCharge For one reading.
    function begin(
        Terms memory terms,
        uint256[] memory roll,
        uint256 revision,
        uint256 edition,
        uint256 standingCharge
    ) internal pure returns (Slot memory slot) {
        uint256 first;
        assembly ("memory-safe") {
            first := add(roll, 32)
        }
        (slot.terms, slot.roll, slot.participants) = (terms, first, roll.length - 1);
        slot.batchHead = (revision << 216) | (edition << 200) | standingCharge;
        slot.short.perReading = slot.spare.perReading = int256(SIGNS + standingCharge);
    }

    function participantAt(bytes calldata readings, uint256 index) internal pure returns (uint256) {
        unchecked {
            return readings.read(index * SIZE, 2) & 0x7fff;
        }
    }

    /// @notice Moves on to a slot with `count` readings.
    function prepare(Slot memory slot, uint256 number, uint256 count) internal pure {
        uint256[] memory words;
        // All this memory is written before it is read.
        assembly ("memory-safe") {
            words := mload(0x40)
            mstore(words, add(count, 1))
            mstore(0x40, add(words, shl(5, add(count, 2))))
        }
        (slot.number, slot.words, slot.shortTail, slot.spareTail) = (number, words, 0, 0);
    }

    /// @notice Works out each reading's net, and which side it is on, from `first` on.
    /// @return done The first reading that is out of order or not yet on the roll, or their count.
    function measure(Slot memory slot, bytes calldata readings, uint256 first)
        internal
        pure
        returns (uint256 done)
    {
        if (readings.length == 0) return 0;
        // Rising readings are in range if the last is. Any others may lead the loop beyond the
        // roll, but it only reads there, and it stops where they fall, which its caller refuses.
        unchecked {
            if (participantAt(readings, readings.length / SIZE - 1) > slot.participants) return 0;
        }
        (uint256 short, uint256 spare) = (slot.shortTail, slot.spareTail);
        (uint256[] memory words, uint256 roll) = (slot.words, slot.roll);
        assembly ("memory-safe") {
            let next := add(readings.offset, mul(first, SIZE))
            let end := add(readings.offset, readings.length)
            let previous := 0
            words := add(words, shl(5, add(first, 1)))
            for {} lt(next, end) { next := add(next, SIZE) } {
                let reading := calldataload(next)
                let place := and(shr(235, reading), 0xfffe0)
                let member := mload(add(roll, place))
                let limit := and(shr(2, member), 0x3fffff)
                if iszero(mul(gt(place, previous), limit)) { break }
                previous := place

                let net := sub(and(shr(216, reading), WH), and(shr(192, reading), WH))
                // Below the negative limit, the sum wraps round to a huge number.
                if gt(add(net, limit), shl(1, limit)) {
                    net := mul(limit, or(sar(255, net), 1))
                }
                reading := or(and(reading, READING_BITS), shl(168, and(net, WH)))
                let deviation := sub(net, signextend(3, shr(32, member)))
                words := add(words, 32)
                if sgt(deviation, 0) {
                    mstore(words, or(reading, short))
                    short := or(shl(32, add(shr(32, short), deviation)), words)
                    continue
                }
                // One who may not sell can share back only what it bought.
                if lt(and(member, 1), slt(net, 0)) {
                    deviation := sub(deviation, net)
                    deviation := mul(slt(deviation, 0), deviation)
                }
                mstore(words, or(reading, spare))
                spare := or(shl(32, sub(shr(32, spare), deviation)), words)
            }
            done := div(sub(next, readings.offset), SIZE)
        }
        (slot.shortTail, slot.spareTail) = (short, spare);
    }

    /// @notice Shares the slot's energy, prices the rest, and adds it all to the roll.
    /// @param auctionPrice It counts only for those who traded.
    function settle(Slot memory slot, uint256 auctionPrice)
        internal
        pure
        returns (bytes memory posting)
    {
        if (slot.number >= slot.periodEnds) _enterPeriod(slot);
        (Side memory short, Side memory spare) = (slot.short, slot.spare);
        uint256 volume = 0;
        if (slot.isOpen) {
            if (slot.terms.ratioPrice) _setPrice(slot, _ratioPrice(slot.words, slot.period));
            volume = Math.min(slot.shortTail, slot.spareTail) >> 32;
        }
        unchecked {
            // What undoes a trade goes at the auction's price where that is worse for the member.
            int256 dearer = int256(auctionPrice - slot.price) * AMOUNT;
            (short.perUndone, spare.perUndone) =
                dearer > 0 ? (dearer, int256(0)) : (int256(0), dearer);
            slot.words
                .set(0, (slot.number << 248) | slot.batchHead | slot.priceHead | (volume << 128));
            uint256 turn = uint16((uint256(slot.terms.day) * 100 + slot.number) * SPREAD);
            _settleSide(short, slot.shortTail, int256(volume), turn, slot.roll);
            _settleSide(spare, slot.spareTail, -int256(volume), turn, slot.roll);
        }
        return Packed.inPlace(slot.words);
    }

    function _enterPeriod(Slot memory slot) private pure {
        Period[] memory periods = slot.terms.periods;
        // The first period starts at slot 0.
        unchecked {
            while (slot.periodEnds <= slot.number) {
                slot.period = periods[slot.nextPeriod++];
                bool last = slot.nextPeriod == periods.length;
                slot.periodEnds = last ? MAX_SLOTS : periods[slot.nextPeriod].firstSlot;
            }
        }
        slot.short.perDeviation = DEVIATION + slot.period.retail;
        slot.spare.perDeviation = DEVIATION + slot.period.feedIn;
        (slot.isOpen, slot.priceHead) = (Rates.isOpen(slot.period), 0);
        if (slot.isOpen) _setPrice(slot, slot.period.referencePrice);
    }

    /// @dev A price within the band leaves both gains from 0 to 33 bits.
    function _setPrice(Slot memory slot, uint256 price) private pure {
        (Side memory short, Side memory spare) = (slot.short, slot.spare);
        Period memory period = slot.period;
        unchecked {
            // The rate is split before it is multiplied, and the buyer bears an odd unit.
            uint256 sellersPart =
                period.sharingRate * (WHOLE_BPS - slot.terms.buyerShareBps) / WHOLE_BPS;
            int256 received = int256(price - sellersPart);
            int256 paid = received + int256(uint256(period.sharingRate));
            short.perShared = SHARED + paid * AMOUNT - period.retail;
            spare.perShared = SHARED + received * AMOUNT - period.feedIn;
            (int256 taken, int256 given) = (period.retail - paid, received - period.feedIn);
            short.importGain = spare.importGain = taken << 64;
            short.exportGain = spare.exportGain = -given << 64;
            slot.price = price;
            slot.priceHead = (price << 168) | (uint256(taken) << 88) | (uint256(given) << 48);
        }
    }

    /// @notice Shares out one side pro rata, and leaves the rest to the utility.
    /// @param volume Negative for the spare side, as all its energy is.
    /// @param turn In 65,536ths of a Wh, where the rounding starts, so that it favours no number.
    /// @param roll It gets what each member owes and gains, and loses its traded energy.
    function _settleSide(Side memory side, uint256 tail, int256 volume, uint256 turn, uint256 roll)
        private
        pure
    {
        assembly ("memory-safe") {
            let total := shr(32, tail)
            let offset := mul(shr(16, mul(total, turn)), or(sar(255, volume), 1))
            // It goes from the last word to the first, so the running share starts as the volume.
            let given := volume
            for { let next := and(tail, ADDRESS) } next {} {
                let word := mload(next)
                // Rounds towards 0 on both sides, and gives 0 where the total is.
                let wh := given
                given := sdiv(add(mul(and(shr(32, word), TOTAL), volume), offset), total)
                wh := sub(wh, given)
                let fields := mul(signextend(2, shr(168, word)), mload(add(side, 32)))
                fields := add(add(fields, mul(wh, mload(add(side, 64)))), mload(side))

                let place := add(roll, and(shr(235, word), 0x7ffe0))
                let member := mload(place)
                if and(member, TRADED_ENERGY) {
                    let position := signextend(3, shr(32, member))
                    member := sub(member, shl(32, position))
                    fields := sub(fields, mul(position, mload(add(side, 32))))
                    let local := add(position, wh)
                    // Sharing undoes a trade of the other sign: all of it, if that turns `local`.
                    if slt(mul(position, wh), 0) {
                        wh := sub(wh, mul(local, sgt(mul(local, wh), 0)))
                        fields := add(fields, mul(wh, mload(add(side, 96))))
                    }
                    // From here `wh` is its local energy, as it is already without a trade.
                    let net := signextend(2, shr(168, word))
                    wh := mul(local, sgt(mul(local, net), 0))
                    if gt(mul(wh, wh), mul(net, net)) { wh := net }
                }
                fields := xor(fields, SIGNS)
                if and(member, 2) {
                    member := add(
                        member,
                        mul(wh, mload(add(add(side, 128), and(sar(255, wh), 32))))
                    )
                    fields := or(fields, GAIN_COUNTS)
                }
                mstore(place, add(member, shl(160, signextend(7, fields))))
                mstore(next, or(shl(168, shr(168, word)), fields))
                next := and(word, ADDRESS)
            }
        }
    }

    /// @dev Paudel's sell price, between the floor and the cap, by the ratio of the members' nets.
    function _ratioPrice(uint256[] memory words, Period memory period)
        private
        pure
        returns (uint256)
    {
        (uint256 floor, uint256 cap) = (uint40(period.floor), uint40(period.cap));
        if (floor == 0) return period.referencePrice;
        (uint256 deficit, uint256 surplus) = (0, 0);
        unchecked {
            for (uint256 i = 1; i < words.length; ++i) {
                int256 net = int24(uint24(words.get(i) >> 168));
                if (net > 0) deficit += uint256(net);
                else surplus -= uint256(net);
            }
        }
        if (surplus >= deficit) return floor;
        return floor * cap * deficit / ((cap - floor) * surplus + floor * deficit);
    }
}
