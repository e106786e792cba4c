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
        // The head, then the readings. Until it is settled, each of those ends in its member's
        // traded energy, as in `Roll`, and the most that it may share.
        uint256[] words;
        Side short;
        Side spare;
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
    struct Side {
        int256 price; // of shared energy, with wheeling
        int256 premium; // how far that moves where a Wh undoes the member's own trade
        int256 utilitysRate;
        uint256 standingCharge;
        // The gain on a Wh of local energy that is imported, and on a negative one, as in `Roll`.
        int256 importGain;
        int256 exportGain;
        uint256 total;
        int256 volume; // negative for the spare side, as all its energy is
        uint256 first; // where in memory the addresses of its words begin
        uint256 end;
    }

    uint256 internal constant SIZE = 8;
    uint256 private constant READING_BITS =
        0xffffffffffffffff000000000000000000000000000000000000000000000000;
    uint256 private constant WH = 0xffffff;
    // 65,536 divided by the golden ratio, which spreads the offsets of successive slots evenly.
    uint256 private constant SPREAD = 40_503;

    /// @param standingCharge For one reading.
    function begin(Terms memory terms, uint256 revision, uint256 edition, uint256 standingCharge)
        internal
        pure
        returns (Slot memory slot)
    {
        slot.terms = terms;
        slot.batchHead = (revision << 216) | (edition << 200) | standingCharge;
        slot.short.standingCharge = slot.spare.standingCharge = standingCharge;
    }

    function participantAt(bytes calldata readings, uint256 index) internal pure returns (uint256) {
        unchecked {
            return readings.read(index * SIZE, 2) & 0x7fff;
        }
    }

    /// @notice Moves on to a slot with `count` readings.
    function prepare(Slot memory slot, uint256 number, uint256 count) internal pure {
        uint256[] memory words;
        (uint256 short, uint256 spare) = (0, 0);
        // All this memory is written before it is read.
        assembly ("memory-safe") {
            words := mload(0x40)
            mstore(words, add(count, 1))
            count := shl(5, count)
            short := add(add(words, 64), count)
            spare := add(short, count)
            mstore(0x40, add(spare, count))
        }
        (slot.number, slot.words) = (number, words);
        Side memory side = slot.short;
        (side.first, side.end, side.total) = (short, short, 0);
        side = slot.spare;
        (side.first, side.end, side.total) = (spare, spare, 0);
    }

    /// @notice Works out each reading's net and deviation, and which side it is on, from `first` on.
    /// @param roll As in `Roll`.
    /// @return done The first reading that is out of order or not yet on the roll, or their count.
    function measure(
        Slot memory slot,
        bytes calldata readings,
        uint256 first,
        uint256[] memory roll
    ) internal pure returns (uint256 done) {
        if (readings.length == 0) return 0;
        // Rising readings are in range if the last is. Any others may lead the loop beyond the
        // roll, but it only reads there, and it stops where they fall, which its caller refuses.
        unchecked {
            if (participantAt(readings, readings.length / SIZE - 1) >= roll.length) return 0;
        }
        (uint256 shortEnd, uint256 spareEnd) = (slot.short.end, slot.spare.end);
        uint256 totals = (slot.short.total << 128) | slot.spare.total;
        uint256[] memory words = slot.words;
        assembly ("memory-safe") {
            let next := add(readings.offset, mul(first, SIZE))
            let end := add(readings.offset, readings.length)
            let previous := 0
            roll := add(roll, 32)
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
                let deviation := sub(net, signextend(3, shr(32, member)))
                words := add(words, 32)
                reading := or(and(reading, READING_BITS), shl(253, and(member, 2)))
                reading := or(reading, shl(144, or(shl(24, and(net, WH)), and(deviation, WH))))
                reading := or(reading, and(member, TRADED_ENERGY))
                if sgt(deviation, 0) {
                    mstore(words, or(reading, deviation))
                    totals := add(totals, shl(128, deviation))
                    mstore(shortEnd, words)
                    shortEnd := add(shortEnd, 32)
                    continue
                }
                // One who may not sell can share back only what it bought.
                if lt(and(member, 1), slt(net, 0)) {
                    deviation := sub(deviation, net)
                    deviation := mul(slt(deviation, 0), deviation)
                }
                mstore(words, sub(reading, deviation))
                totals := sub(totals, deviation)
                mstore(spareEnd, words)
                spareEnd := add(spareEnd, 32)
            }
            done := div(sub(next, readings.offset), SIZE)
        }
        (slot.short.end, slot.spare.end) = (shortEnd, spareEnd);
        (slot.short.total, slot.spare.total) = (totals >> 128, uint128(totals));
    }

    /// @notice Shares the slot's energy, prices the rest, and adds it all to the roll.
    /// @param auctionPrice It counts only for those who traded.
    function settle(Slot memory slot, uint256 auctionPrice, uint256[] memory roll)
        internal
        pure
        returns (bytes memory posting)
    {
        if (slot.number >= slot.periodEnds) _enterPeriod(slot);
        (Side memory short, Side memory spare) = (slot.short, slot.spare);
        uint256 volume = 0;
        if (slot.isOpen) {
            if (slot.terms.ratioPrice) _setPrice(slot, _ratioPrice(slot.words, slot.period));
            volume = Math.min(short.total, spare.total);
        }
        unchecked {
            // What undoes a trade goes at the auction's price where that is worse for the member.
            int256 dearer = int256(auctionPrice - slot.price);
            (short.premium, spare.premium) = dearer > 0 ? (dearer, int256(0)) : (int256(0), dearer);
            (short.volume, spare.volume) = (int256(volume), -int256(volume));
            slot.words
                .set(0, (slot.number << 248) | slot.batchHead | slot.priceHead | (volume << 128));
            uint256 turn = uint16((uint256(slot.terms.day) * 100 + slot.number) * SPREAD);
            _settleSide(short, turn, roll);
            _settleSide(spare, turn, roll);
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
        (slot.short.utilitysRate, slot.spare.utilitysRate) =
        (slot.period.retail, slot.period.feedIn);
        (slot.isOpen, slot.priceHead) = (Rates.isOpen(slot.period), 0);
        if (slot.isOpen) _setPrice(slot, slot.period.referencePrice);
    }

    /// @dev A price within the band leaves both gains from 0 to 33 bits.
    function _setPrice(Slot memory slot, uint256 price) private pure {
        (Side memory short, Side memory spare) = (slot.short, slot.spare);
        uint256 rate = slot.period.sharingRate;
        unchecked {
            // The rate is split before it is multiplied, and the buyer bears an odd unit.
            spare.price = int256(price - rate * (WHOLE_BPS - slot.terms.buyerShareBps) / WHOLE_BPS);
            short.price = spare.price + int256(rate);
            (int256 taken, int256 given) =
                (short.utilitysRate - short.price, spare.price - spare.utilitysRate);
            short.importGain = spare.importGain = taken << 64;
            short.exportGain = spare.exportGain = -given << 64;
            slot.price = price;
            slot.priceHead = (price << 168) | (uint256(taken) << 88) | (uint256(given) << 48);
        }
    }

    /// @notice Shares out one side pro rata, and leaves the rest to the utility.
    /// @param turn In 65,536ths of a Wh, where the rounding starts, so that it favours no number.
    /// @param roll It gets what each member owes and gains, and loses its traded energy.
    function _settleSide(Side memory side, uint256 turn, uint256[] memory roll) private pure {
        (uint256 next, uint256 end) = (side.first, side.end);
        assembly ("memory-safe") {
            let running := shr(16, mul(mload(add(side, 192)), turn))
            running := mul(running, or(sar(255, mload(add(side, 224))), 1))
            let given := 0
            roll := add(roll, 32)
            for {} lt(next, end) { next := add(next, 32) } {
                let word := mload(mload(next))
                running := add(running, mul(and(word, WH), mload(add(side, 224))))
                // Rounds towards 0 on both sides, and gives 0 where the total is.
                let wh := given
                given := sdiv(running, mload(add(side, 192)))
                wh := sub(given, wh)
                let amount := mul(wh, mload(side))
                let local := wh
                if and(word, TRADED_ENERGY) {
                    let position := signextend(3, shr(32, word))
                    local := add(roll, and(shr(235, word), 0x7ffe0))
                    mstore(local, sub(mload(local), shl(32, position)))
                    local := add(position, wh)
                    // Sharing undoes a trade of the other sign: all of it, if that turns `local`.
                    if slt(mul(position, wh), 0) {
                        position := sub(wh, mul(local, sgt(mul(local, wh), 0)))
                        amount := add(amount, mul(position, mload(add(side, 32))))
                    }
                    let net := signextend(2, shr(168, word))
                    local := mul(local, sgt(mul(local, net), 0))
                    if gt(mul(local, local), mul(net, net)) { local := net }
                }
                let owed := mul(sub(signextend(2, shr(144, word)), wh), mload(add(side, 64)))
                owed := add(add(owed, amount), mload(add(side, 96)))
                amount := or(shr(112, shl(232, wh)), shr(136, shl(200, amount)))
                mstore(
                    mload(next),
                    or(or(shl(64, shr(64, word)), amount), shr(192, shl(192, owed)))
                )

                owed := shl(160, owed)
                if and(word, GAIN_COUNTS) {
                    let each := mload(add(add(side, 128), and(sar(255, local), 32)))
                    owed := add(owed, mul(local, each))
                }
                let place := add(roll, and(shr(235, word), 0x7ffe0))
                mstore(place, add(mload(place), owed))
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
