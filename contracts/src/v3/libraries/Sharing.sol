// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Words} from "../../shared/Words.sol";
import {WHOLE_BPS} from "../../v1/Types.sol";
import {Period, Terms} from "../Types.sol";
import {Rates} from "./Rates.sol";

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

    struct Slot {
        uint8 slot;
        // The head, then the readings. Until it is settled, each ends in the most that it may share.
        uint256[] words;
        Side short;
        Side spare;
    }

    /// @dev `_settleSide` reads the first four by their places.
    struct Side {
        int256 price; // of shared energy, with wheeling
        int256 premium; // how far that moves where a Wh undoes the member's own trade
        int256 utilitysRate;
        uint256 standingCharge;
        uint256 first; // where in memory the addresses of its words begin
        uint256 end;
        uint256 total;
    }

    /// @notice In place of the auction's price, which may well be 0.
    uint256 internal constant NO_TRADES = type(uint256).max;
    uint256 internal constant SIZE = 8;
    uint256 private constant READING_BITS =
        0xffffffffffffffff000000000000000000000000000000000000000000000000;
    uint256 private constant WH = 0xffffff;
    // 65,536 divided by the golden ratio, which spreads the offsets of successive slots evenly.
    uint256 private constant SPREAD = 40_503;

    /// @param standingCharge For one reading.
    function headOf(uint256 revision, uint256 edition, uint256 standingCharge)
        internal
        pure
        returns (uint256)
    {
        return (revision << 216) | (edition << 200) | standingCharge;
    }

    function participantAt(bytes calldata readings, uint256 index) internal pure returns (uint256) {
        unchecked {
            return readings.read(index * SIZE, 2) & 0x7fff;
        }
    }

    function prepare(uint8 slot, uint256 count) internal pure returns (Slot memory measured) {
        (measured.slot, measured.words) = (slot, new uint256[](count + 1));
        measured.short.first = measured.short.end = _room(count);
        measured.spare.first = measured.spare.end = _room(count);
    }

    /// @notice Works out each reading's net and deviation, and which side it is on, from `first` on.
    /// @param roll As in `Roll`. Each reading takes its member's traded energy out of it.
    /// @return done The first reading that is out of order or not yet on the roll, or their count.
    function measure(
        Slot memory measured,
        bytes calldata readings,
        uint256 first,
        uint256[] memory roll
    ) internal pure returns (uint256 done) {
        (uint256 shortEnd, uint256 spareEnd) = (measured.short.end, measured.spare.end);
        uint256 totals = (measured.short.total << 128) | measured.spare.total;
        uint256[] memory words = measured.words;
        assembly ("memory-safe") {
            let next := add(readings.offset, mul(first, SIZE))
            let end := add(readings.offset, readings.length)
            let size := shl(5, mload(roll))
            let previous := 0
            roll := add(roll, 32)
            words := add(words, shl(5, add(first, 1)))
            for {} lt(next, end) { next := add(next, SIZE) } {
                let reading := calldataload(next)
                let place := and(shr(235, reading), 0xfffe0)
                // A number out of order or range is taken as 0, which has no rights.
                previous := mul(place, and(gt(place, previous), lt(place, size)))
                let member := mload(add(roll, previous))
                let limit := and(shr(2, member), 0x3fffff)
                if iszero(limit) { break }

                let net := sub(and(shr(216, reading), WH), and(shr(192, reading), WH))
                // Below the negative limit, the sum wraps round to a huge number.
                if gt(add(net, limit), shl(1, limit)) {
                    net := mul(limit, or(sar(255, net), 1))
                }
                let position := signextend(3, shr(32, member))
                if position { mstore(add(roll, previous), sub(member, shl(32, position))) }
                let deviation := sub(net, position)
                words := add(words, 32)
                reading := or(and(reading, READING_BITS), shl(253, and(member, 2)))
                reading := or(reading, shl(144, or(shl(24, and(net, WH)), and(deviation, WH))))
                if sgt(deviation, 0) {
                    mstore(words, or(reading, deviation))
                    totals := add(totals, shl(128, deviation))
                    mstore(shortEnd, words)
                    shortEnd := add(shortEnd, 32)
                    continue
                }
                deviation := sub(0, deviation)
                // One who may not sell can share back only what it bought.
                if lt(and(member, 1), slt(net, 0)) {
                    deviation := mul(sgt(position, 0), position)
                }
                mstore(words, or(reading, deviation))
                totals := add(totals, deviation)
                mstore(spareEnd, words)
                spareEnd := add(spareEnd, 32)
            }
            done := div(sub(next, readings.offset), SIZE)
        }
        (measured.short.end, measured.spare.end) = (shortEnd, spareEnd);
        (measured.short.total, measured.spare.total) = (totals >> 128, uint128(totals));
    }

    /// @param head From `headOf`.
    /// @return The slot's posting.
    function settle(Slot memory measured, Terms memory terms, uint256 auctionPrice, uint256 head)
        internal
        pure
        returns (uint256[] memory)
    {
        Period memory period = Rates.periodOf(terms, measured.slot);
        (measured.short.utilitysRate, measured.spare.utilitysRate) = (period.retail, period.feedIn);
        measured.short.standingCharge = measured.spare.standingCharge = uint48(head);
        if (Rates.isOpen(period)) head |= _price(measured, terms, period, auctionPrice);
        measured.words.set(0, head | (uint256(measured.slot) << 248));
        unchecked {
            int256 volume = int256(uint256(uint40(head >> 128)));
            uint256 turn = uint16((uint256(terms.day) * 100 + measured.slot) * SPREAD);
            _settleSide(measured.short, volume, turn);
            _settleSide(measured.spare, -volume, turn);
        }
        return measured.words;
    }

    /// @notice Gives each side of an open slot its prices.
    /// @return head With the sharing price, the Wh shared and the two gains.
    function _price(
        Slot memory measured,
        Terms memory terms,
        Period memory period,
        uint256 auctionPrice
    ) private pure returns (uint256 head) {
        uint256 price = period.referencePrice;
        if (terms.ratioPrice) price = _ratioPrice(measured.words, period);
        (Side memory short, Side memory spare) = (measured.short, measured.spare);
        // A price within the band leaves both gains from 0 to 33 bits.
        unchecked {
            // The rate is split before it is multiplied, and the buyer bears an odd unit.
            uint256 sellersPart = period.sharingRate * (WHOLE_BPS - terms.buyerShareBps) / WHOLE_BPS;
            spare.price = int256(price) - int256(sellersPart);
            short.price = spare.price + int256(uint256(period.sharingRate));
            if (auctionPrice != NO_TRADES) {
                // What undoes a trade goes at the auction's price where that is worse for the member.
                (auctionPrice > price ? short : spare).premium = int256(auctionPrice - price);
            }
            head = (price << 168) | (Math.min(short.total, spare.total) << 128);
            head |= uint256(short.utilitysRate - short.price) << 88;
            head |= uint256(spare.price - spare.utilitysRate) << 48;
        }
    }

    /// @notice Shares out one side pro rata, and leaves the rest to the utility.
    /// @param volume Negative for the spare side, as all its energy is.
    /// @param turn In 65,536ths of a Wh, where the rounding starts, so that it favours no number.
    function _settleSide(Side memory side, int256 volume, uint256 turn) private pure {
        (uint256 next, uint256 end, uint256 total) = (side.first, side.end, side.total);
        // The prices stay in memory, as the stack has no room for them.
        assembly ("memory-safe") {
            let running := mul(shr(16, mul(total, turn)), or(sar(255, volume), 1))
            let given := 0
            for {} lt(next, end) { next := add(next, 32) } {
                let word := mload(mload(next))
                running := add(running, mul(and(word, WH), volume))
                // Rounds towards 0 on both sides, and gives 0 where the total is.
                let wh := given
                given := sdiv(running, total)
                wh := sub(given, wh)
                let amount := mul(wh, mload(side))
                let deviation := signextend(2, shr(144, word))
                if mload(add(side, 32)) {
                    // What it sold less what it bought. Sharing of the same sign undoes that.
                    let undone := sub(deviation, signextend(2, shr(168, word)))
                    if sgt(mul(undone, wh), 0) {
                        if gt(mul(undone, undone), mul(wh, wh)) { undone := wh }
                        amount := add(amount, mul(undone, mload(add(side, 32))))
                    }
                }
                let owed := mul(sub(deviation, wh), mload(add(side, 64)))
                owed := add(add(owed, amount), mload(add(side, 96)))
                word := or(and(word, not(WH)), shr(112, shl(232, wh)))
                word := or(word, shr(136, shl(200, amount)))
                mstore(mload(next), or(word, and(owed, 0xffffffffffffffff)))
            }
        }
    }

    /// @return start Of that many words of memory, which are written before they are read.
    function _room(uint256 count) private pure returns (uint256 start) {
        assembly ("memory-safe") {
            start := mload(0x40)
            mstore(0x40, add(start, shl(5, count)))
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
