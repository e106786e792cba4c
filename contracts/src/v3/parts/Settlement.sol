// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Words} from "../../shared/Words.sol";
import {MAX_SLOTS, Stage} from "../../v1/Types.sol";
import {Period, Terms} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Levels} from "../libraries/Levels.sol";
import {Locks} from "../libraries/Locks.sol";
import {Packed} from "../libraries/Packed.sol";
import {Pairs} from "../libraries/Pairs.sol";
import {Rates} from "../libraries/Rates.sol";

/// @notice Verifies the oracle's auction and moves the money.
/// @dev Offers are signed by day but clear by slot. So the oracle first hands every live offer
/// back, and `loadOffers` folds its orders into one hash for each slot. `settle` then takes only
/// the book that has that hash.
contract Settlement is Calendar {
    using Words for uint256[];

    struct SlotResult {
        uint8 slot;
        uint32 price; // 0 where nothing trades
        uint40 wh;
        bytes book; // packed as in `Levels`
        bytes trades; // packed as in `Pairs`
    }

    /// @param inputs The hash of the published inputs behind the caps and wheeling rates.
    /// @param trades One word for each, as `Pairs.pay` returns them.
    event SlotSettled(
        uint32 indexed day, uint8 slot, uint32 price, uint256 wh, bytes32 inputs, bytes trades
    );

    error GateStillOpen();
    error WrongParticipant(uint256 expected);
    error NotTheLiveOffer(uint256 participant);
    error WrongSlot(uint256 slot);
    error WrongPrice(uint256 slot, uint256 expected);

    /// @param first The participant whose orders come first: the one after the last call's last.
    /// @param orders Each participant's live orders in turn; empty where it has none.
    /// @param hashes As in the last `SlotHashesKept`.
    function loadOffers(
        uint32 day,
        uint16 first,
        bytes[] calldata orders,
        uint256[MAX_SLOTS] memory hashes
    ) external onlyOracle {
        Day storage state = _inTime(day, Stage.Open);
        require(block.timestamp >= _terms[day].gate, GateStillOpen());
        uint256 next = uint256(state.cursor) + 1;
        uint256 last = state.cursor + orders.length;
        require(first == next, WrongParticipant(next));
        require(last <= _participantCount, UnknownAccount());

        _requireKept(day, hashes);
        uint256 liveOffers = state.liveOffers - _load(day, first, orders, hashes);
        uint256 loadedSlots = 0;
        for (uint256 slot = 0; slot < MAX_SLOTS; ++slot) {
            if (hashes[slot] != 0) loadedSlots |= 1 << slot;
        }
        if (loadedSlots != 0) _keep(day, hashes);
        (state.unsettledSlots, state.liveOffers) = (uint104(loadedSlots), uint16(liveOffers));
        state.cursor = uint16(last);
        emit Advanced(day, uint16(last));

        if (liveOffers != 0) return;
        state.participants = _participantCount;
        _enter(day, loadedSlots == 0 ? Stage.Metering : Stage.Clearing);
    }

    /// @notice Settles the next slots that have a book, in order.
    function settle(
        uint32 day,
        bytes32 inputs,
        SlotResult[] calldata results,
        uint256[MAX_SLOTS] memory hashes
    ) external onlyOracle {
        Day storage state = _inTime(day, Stage.Clearing);
        _requireKept(day, hashes);
        Terms memory terms = _terms[day];
        Pairs.Tally memory tally = Pairs.tallyOf(terms, state.participants);
        (uint256 unsettled, uint256 traded) = (state.unsettledSlots, state.tradedSlots);
        uint256 memoryMark = Words.mark();
        for (uint256 i = 0; i < results.length; ++i) {
            uint8 slot = results[i].slot;
            uint256 slotBit = 1 << slot;
            // Up to and including this slot, it alone is unsettled.
            require(unsettled & (slotBit | (slotBit - 1)) == slotBit, WrongSlot(slot));
            unsettled ^= slotBit;
            if (i == 0) tally.firstSlot = slot;
            if (slot >= tally.firstSlot + Pairs.TALLIED_SLOTS) {
                _store(day, tally);
                tally.firstSlot = slot;
            }
            hashes[slot] = _settleSlot(results[i], hashes[slot], inputs, terms, tally);
            if (hashes[slot] != 0) traded |= slotBit;
            Words.forget(memoryMark);
        }
        state.unsettledSlots = uint104(unsettled);
        state.awaitedSlots = state.tradedSlots = uint128(traded);
        _keep(day, hashes);
        _store(day, tally);
        if (unsettled == 0) _enter(day, Stage.Metering);
    }

    function _inTime(uint32 day, Stage stage) private returns (Day storage state) {
        state = _at(day, stage);
        require(block.timestamp <= _terms[day].settleBy, DeadlinePassed());
    }

    function _load(
        uint32 day,
        uint256 first,
        bytes[] calldata orders,
        uint256[MAX_SLOTS] memory hashes
    ) private returns (uint256 loaded) {
        for (uint256 i = 0; i < orders.length; ++i) {
            Stake storage stake = _stakes[day][first + i];
            require(stake.orders == Locks.fingerprint(orders[i]), NotTheLiveOffer(first + i));
            if (orders[i].length == 0) continue;
            stake.orders = uint248(Levels.fold(hashes, orders[i], first + i));
            ++loaded;
        }
    }

    function _settleSlot(
        SlotResult calldata result,
        uint256 bookHash,
        bytes32 inputs,
        Terms memory terms,
        Pairs.Tally memory tally
    ) private returns (uint256 tradesHash) {
        (uint32 day, uint8 slot) = (terms.day, result.slot);
        Period memory period = Rates.periodOf(terms, slot);
        Levels.Book memory book =
            Levels.verify(result.book, bookHash, tally.flows.length - 1, day, slot);
        uint256 price = Levels.fill(book, result.wh, period);
        require(result.price == price, WrongPrice(slot, price));
        Pairs.verify(result.trades, book, result.wh, tally.maxRate);
        uint256 mark = Pairs.markUnfilled(result.book, slot, tally);
        uint256[] memory trades = Pairs.pay(result.trades, price, period, tally, mark);
        tradesHash = Pairs.fingerprint(price, result.trades);
        emit SlotSettled(day, slot, result.price, result.wh, inputs, Packed.inPlace(trades));
    }

    /// @notice Moves the tally into the stakes, and leaves it empty.
    /// @dev Marking those who did not trade, and not those who did, leaves each member one word
    /// to write in the worst slot.
    function _store(uint32 day, Pairs.Tally memory tally) internal {
        uint256[] memory flows = tally.flows;
        for (uint256 id = 0; (id = Packed.nextWith(flows, id, type(uint256).max)) != 0;) {
            uint256 flow = flows.get(id);
            flows.set(id, 0);
            Stake storage stake = _stakes[day][id];
            if (flow >> 192 != 0) stake.orders ^= uint248(flow >> 192 << tally.firstSlot);
            if (uint192(flow) == 0) continue;
            (stake.locked, stake.held, stake.atRisk) =
            (
                stake.locked - uint64(flow >> 128),
                stake.held + uint64(flow >> 64),
                stake.atRisk + uint64(flow)
            );
        }
        _days[day].staked -= uint88(tally.wheeling);
        _accounts[UTILITY].free += uint88(tally.wheeling);
        tally.wheeling = 0;
    }
}
