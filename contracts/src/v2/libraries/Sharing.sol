// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Words} from "../../shared/Words.sol";
import {WHOLE_BPS} from "../../v1/Types.sol";
import {Period, Terms} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Rates} from "./Rates.sol";

/// @notice One slot's readings: those who are short take from those with energy to spare.
/// @dev A reading is 8 bytes: participant (2), Wh imported (3), Wh exported (3), and participants
/// rise. A settled one is a word: the reading (8), its net within the limit (3), its deviation (3),
/// Wh shared in (3), the amount for that (7), and all that it owes (8). Those five are signed.
/// The loops that run for every reading are in assembly, where they cost a third as much. Nothing
/// can overflow: 23-bit energy at a 32-bit price, for 16-bit participants.
library Sharing {
    using Words for bytes;
    using Words for uint256[];

    struct Slot {
        uint8 slot;
        // Until it is settled, a word ends in the most that it may share.
        uint256[] words;
        Side short;
        Side spare;
    }

    struct Side {
        uint256 first; // where in memory the addresses of its words begin
        uint256 end;
        uint256 total;
    }

    /// @notice In place of the auction's price, which may well be 0.
    uint256 internal constant NO_TRADES = type(uint256).max;
    uint256 private constant SIZE = 8;
    uint256 private constant READING_BITS =
        0xffffffffffffffff000000000000000000000000000000000000000000000000;
    uint256 private constant WH = 0xffffff;

    error BadReading(uint256 slot, uint256 position);
    error NotAMember(uint256 participant);

    /// @notice Works out each reading's net and deviation, and which side it is on.
    /// @param positions Energy bought less energy sold, by participant.
    /// @param roll Twice each limit plus 1 for a seller; read from `stakes` when first needed.
    function measure(
        uint8 slot,
        bytes calldata readings,
        uint256[] memory positions,
        uint256[] memory roll,
        mapping(uint256 => Calendar.Stake) storage stakes
    ) internal view returns (Slot memory measured) {
        uint256 count = readings.length / SIZE;
        require(readings.length % SIZE == 0, BadReading(slot, count));
        (measured.slot, measured.words) = (slot, new uint256[](count));
        measured.short.first = measured.short.end = _room(count);
        measured.spare.first = measured.spare.end = _room(count);
        uint256 done = _measure(readings, 0, measured, positions, roll);
        if (done == count) return measured;
        _callRoll(slot, readings, done, roll, stakes);
        _measure(readings, done, measured, positions, roll);
    }

    /// @param bills By participant: what it owes, signed, above its sharing proceeds in 8 bytes.
    /// @return price 0 where nothing is shared.
    function settle(
        Slot memory measured,
        Terms memory terms,
        uint256 auctionPrice,
        uint256[] memory bills
    ) internal pure returns (uint256 price, uint256 volume) {
        if (measured.words.length == 0) return (0, 0); // see `Words` on inlining
        Period memory period = Rates.periodOf(terms, measured.slot);
        if (Rates.isOpen(period)) volume = Math.min(measured.short.total, measured.spare.total);
        if (volume != 0) {
            price = terms.ratioPrice ? _ratioPrice(measured.words, period) : period.referencePrice;
        }
        // The rate is split before it is multiplied, and the buyer bears an odd unit.
        uint256 sellersPart = period.sharingRate * (WHOLE_BPS - terms.buyerShareBps) / WHOLE_BPS;
        int256 sellers = int256(price) - int256(sellersPart);
        int256 buyers = sellers + int256(uint256(period.sharingRate));
        if (auctionPrice == NO_TRADES) auctionPrice = price;
        // What undoes a trade goes at the auction's price where that is worse for the member.
        int256 buyingBack = int256(Math.saturatingSub(auctionPrice, price));
        int256 sellingBack = -int256(Math.saturatingSub(price, auctionPrice));
        _settleSide(measured.short, int256(volume), buyers, buyingBack, period.retail, bills);
        _settleSide(measured.spare, -int256(volume), sellers, sellingBack, period.feedIn, bills);
    }

    /// @notice One participant's reading among a slot's, or 0.
    function find(bytes calldata readings, uint256 id) internal pure returns (uint256) {
        (uint256 low, uint256 high) = (0, readings.length / SIZE);
        while (low < high) {
            // slither-disable-next-line divide-before-multiply
            uint256 middle = (low + high) / 2;
            uint256 reading = readings.read(middle * SIZE, SIZE);
            if (reading >> 48 == id) return reading;
            if (reading >> 48 < id) low = middle + 1;
            else high = middle;
        }
        return 0;
    }

    /// @dev Checks the readings from `first` on, and looks up each member not yet met.
    function _callRoll(
        uint256 slot,
        bytes calldata readings,
        uint256 first,
        uint256[] memory roll,
        mapping(uint256 => Calendar.Stake) storage stakes
    ) private view {
        unchecked {
            uint256 previous = first == 0 ? 0 : readings.read((first - 1) * SIZE, 2);
            for (uint256 offset = first * SIZE; offset < readings.length; offset += SIZE) {
                uint256 id = readings.read(offset, 2);
                if (id <= previous) revert BadReading(slot, offset / SIZE);
                previous = id;
                Calendar.Stake storage stake = stakes[id];
                (uint256 limitWh, bool maySell) = (stake.limitWh, stake.maySell);
                // Nobody above the day's highest number has a limit, so `id` is in range.
                if (limitWh == 0) revert NotAMember(id);
                roll.set(id, (limitWh << 1) | (maySell ? 1 : 0));
            }
        }
    }

    /// @return done The first reading that is out of order or not yet on the roll, or their count.
    function _measure(
        bytes calldata readings,
        uint256 first,
        Slot memory measured,
        uint256[] memory positions,
        uint256[] memory roll
    ) private pure returns (uint256 done) {
        if (readings.length == 0) return 0; // see `Words` on inlining
        // Rising readings are in range if the last is. Any others may lead the loop beyond its
        // arrays, but it only reads there, and it stops where they fall, which `_callRoll` refuses.
        uint256 highest = readings.read(readings.length - SIZE, 2);
        if (highest >= roll.length) revert NotAMember(highest);
        (uint256 shortEnd, uint256 spareEnd) = (measured.short.end, measured.spare.end);
        uint256 totals = (measured.short.total << 128) | measured.spare.total;
        uint256[] memory words = measured.words;
        assembly ("memory-safe") {
            let next := add(readings.offset, mul(first, SIZE))
            let end := add(readings.offset, readings.length)
            let previous := 0
            roll := add(roll, 32)
            positions := add(positions, 32)
            words := add(words, shl(5, first))
            for {} lt(next, end) { next := add(next, SIZE) } {
                let reading := calldataload(next)
                let place := and(shr(235, reading), 0x1fffe0)
                let member := mload(add(roll, place))
                if iszero(mul(gt(place, previous), member)) { break }
                previous := place

                let net := sub(and(shr(216, reading), WH), and(shr(192, reading), WH))
                // Below the negative limit, the sum wraps round to a huge number.
                if gt(add(net, shr(1, member)), and(member, not(1))) {
                    net := mul(shr(1, member), or(sar(255, net), 1))
                }
                let position := mload(add(positions, place))
                let deviation := sub(net, position)
                words := add(words, 32)
                reading := or(and(reading, READING_BITS), shr(64, shl(232, net)))
                reading := or(reading, shr(88, shl(232, deviation)))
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

    /// @notice Shares out one side pro rata, and leaves the rest to the utility.
    /// @param volume Negative for the spare side, as all its energy is.
    /// @param premium How far the price moves where a Wh undoes the member's own trade.
    function _settleSide(
        Side memory side,
        int256 volume,
        int256 price,
        int256 premium,
        int256 utilitysRate,
        uint256[] memory bills
    ) private pure {
        (uint256 next, uint256 end, uint256 total) = (side.first, side.end, side.total);
        assembly ("memory-safe") {
            let running := 0
            let given := 0
            bills := add(bills, 32)
            for {} lt(next, end) { next := add(next, 32) } {
                let word := mload(mload(next))
                running := add(running, and(word, WH))
                // Rounds towards 0 on both sides, and gives 0 where the total is.
                let wh := given
                given := sdiv(mul(running, volume), total)
                wh := sub(given, wh)
                let amount := mul(wh, price)
                let deviation := signextend(2, shr(144, word))
                if mul(premium, wh) {
                    // What it sold less what it bought. Sharing of the same sign undoes that.
                    let undone := sub(deviation, signextend(2, shr(168, word)))
                    if sgt(mul(undone, wh), 0) {
                        if gt(mul(undone, undone), mul(wh, wh)) { undone := wh }
                        amount := add(amount, mul(undone, premium))
                    }
                }
                let owed := add(amount, mul(sub(deviation, wh), utilitysRate))

                let bill := add(bills, shl(5, shr(240, word)))
                mstore(bill, sub(add(mload(bill), shl(64, owed)), and(amount, sar(255, amount))))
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
            for (uint256 i = 0; i < words.length; ++i) {
                int256 net = int24(uint24(words.get(i) >> 168));
                if (net > 0) deficit += uint256(net);
                else surplus -= uint256(net);
            }
        }
        if (surplus >= deficit) return floor;
        return floor * cap * deficit / ((cap - floor) * surplus + floor * deficit);
    }
}
