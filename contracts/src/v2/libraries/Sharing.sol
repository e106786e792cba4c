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
/// Arithmetic is unchecked: 23-bit energy at a 32-bit price, for 16-bit participants.
library Sharing {
    using Words for bytes;
    using Words for uint256[];

    struct Slot {
        uint8 slot;
        // Until it is settled, a word holds the most that may be shared in place of what was.
        uint256[] words;
        uint256 short;
        uint256 spare;
        uint256 deficit; // the sum of the nets that are positive
        uint256 surplus;
    }

    /// @notice The short or the spare side, as it is shared out. Its energy is never negative.
    struct Side {
        uint256 volume;
        uint256 total;
        uint256 running;
        uint256 given;
        // What a Wh adds to a debt: shared, on top where it undoes a trade, and not shared.
        int256 shared;
        int256 undone;
        int256 rest;
    }

    uint256 private constant SIZE = 8;

    error BadReading(uint256 slot, uint256 position);
    error NotAMember(uint256 participant);

    /// @param positions Energy bought less energy sold, by participant.
    /// @param roll Twice each limit plus 1 for a seller; read from `stakes` when first needed.
    function measure(
        uint8 slot,
        bytes calldata readings,
        uint256[] memory positions,
        uint256[] memory roll,
        mapping(uint256 => Calendar.Stake) storage stakes
    ) internal view returns (Slot memory measured) {
        measured.slot = slot;
        measured.words = new uint256[](readings.length / SIZE);
        require(readings.length % SIZE == 0, BadReading(slot, measured.words.length));
        if (readings.length == 0) return measured; // see `Words` on inlining
        uint256 previous = 0;
        unchecked {
            for (uint256 i = 0; i * SIZE < readings.length; ++i) {
                uint256 reading = readings.read(i * SIZE, SIZE);
                if (reading >> 48 <= previous) revert BadReading(slot, i);
                previous = reading >> 48;
                if (previous >= roll.length) revert NotAMember(previous);
                uint256 member = roll.get(previous);
                if (member == 0) member = _callRoll(roll, stakes, previous);
                measured.words
                    .set(i, _measure(measured, reading, member, int256(positions.get(previous))));
            }
        }
    }

    /// @param bills By participant: what it owes, signed, above its sharing proceeds in 8 bytes.
    /// @return price 0 where nothing is shared.
    function settle(
        Slot memory measured,
        Terms memory terms,
        uint256 auctionPrice,
        uint256[] memory bills
    ) internal pure returns (uint256 price, uint256 volume) {
        Period memory period = Rates.periodOf(terms, measured.slot);
        if (Rates.isOpen(period)) volume = Math.min(measured.short, measured.spare);
        if (volume != 0) {
            price = terms.ratioPrice ? _ratioPrice(measured, period) : period.referencePrice;
        }
        // The rate is split before it is multiplied, and the buyer bears an odd unit.
        uint256 sellersPart = period.sharingRate * (WHOLE_BPS - terms.buyerShareBps) / WHOLE_BPS;
        Side memory short;
        (short.volume, short.total, short.rest) = (volume, measured.short, period.retail);
        short.shared = int256(price + period.sharingRate - sellersPart);
        short.undone = int256(Math.saturatingSub(auctionPrice, price));
        Side memory spare;
        (spare.volume, spare.total, spare.rest) = (volume, measured.spare, -period.feedIn);
        spare.shared = int256(sellersPart) - int256(price);
        spare.undone = int256(Math.saturatingSub(price, auctionPrice));
        _settleAll(measured.words, short, spare, bills);
    }

    /// @notice One participant's reading among a slot's, or 0.
    function find(bytes calldata readings, uint256 id) internal pure returns (uint256) {
        (uint256 low, uint256 high) = (0, readings.length / SIZE);
        while (low < high) {
            uint256 middle = (low + high) / 2;
            uint256 reading = readings.read(middle * SIZE, SIZE);
            if (reading >> 48 == id) return reading;
            if (reading >> 48 < id) low = middle + 1;
            else high = middle;
        }
        return 0;
    }

    function _callRoll(
        uint256[] memory roll,
        mapping(uint256 => Calendar.Stake) storage stakes,
        uint256 id
    ) private view returns (uint256 member) {
        Calendar.Stake storage stake = stakes[id];
        member = (uint256(stake.limitWh) << 1) | (stake.maySell ? 1 : 0);
        if (member == 0) revert NotAMember(id);
        roll.set(id, member);
    }

    function _measure(Slot memory measured, uint256 reading, uint256 member, int256 position)
        private
        pure
        returns (uint256)
    {
        unchecked {
            int256 net = int256(uint256(uint24(reading >> 24)) - uint24(reading));
            if (net > 0) {
                if (uint256(net) > member >> 1) net = int256(member >> 1);
                measured.deficit += uint256(net);
            } else {
                if (uint256(-net) > member >> 1) net = -int256(member >> 1);
                measured.surplus -= uint256(net);
            }
            int256 deviation = net - position;
            uint256 most;
            if (deviation > 0) {
                measured.short += most = uint256(deviation);
            } else {
                most = uint256(-deviation);
                // One who may not sell can share back only what it bought.
                if (member & 1 == 0 && net < 0) most = position > 0 ? uint256(position) : 0;
                measured.spare += most;
            }
            return (reading << 192) | (uint256(uint24(int24(net))) << 168)
                | (uint256(uint24(int24(deviation))) << 144) | (most << 120);
        }
    }

    function _settleAll(
        uint256[] memory words,
        Side memory short,
        Side memory spare,
        uint256[] memory bills
    ) private pure {
        if (words.length == 0) return; // see `Words` on inlining
        unchecked {
            for (uint256 i = 0; i < words.length; ++i) {
                uint256 word = words.get(i);
                int256 deviation = int24(uint24(word >> 144));
                if (deviation == 0) continue;
                int256 sign = deviation > 0 ? int256(1) : -1;
                Side memory side = deviation > 0 ? short : spare;

                int256 wh = 0;
                int256 amount = 0;
                if (side.volume != 0) {
                    side.running += uint24(word >> 120);
                    wh = int256(side.running * side.volume / side.total - side.given);
                    side.given += uint256(wh);
                    amount = wh * side.shared;
                    // What it sold if it is short, or bought if it has some to spare.
                    int256 traded = (deviation - int24(uint24(word >> 168))) * sign;
                    if (traded > 0) amount += (traded < wh ? traded : wh) * side.undone;
                }
                int256 owed = amount + (deviation * sign - wh) * side.rest;
                bills.increase(
                    word >> 240, uint256((owed << 64) + (amount < 0 ? -amount : int256(0)))
                );
                words.set(
                    i,
                    (word >> 144 << 144) | (uint256(uint24(int24(wh * sign))) << 120)
                        | (uint256(uint56(int56(amount))) << 64) | uint64(int64(owed))
                );
            }
        }
    }

    /// @dev Paudel's sell price, between the floor and the cap, by the ratio of the members' nets.
    function _ratioPrice(Slot memory measured, Period memory period)
        private
        pure
        returns (uint256)
    {
        (uint256 floor, uint256 cap) = (uint40(period.floor), uint40(period.cap));
        if (floor == 0) return period.referencePrice;
        (uint256 deficit, uint256 surplus) = (measured.deficit, measured.surplus);
        if (surplus >= deficit) return floor;
        return floor * cap * deficit / ((cap - floor) * surplus + floor * deficit);
    }
}
