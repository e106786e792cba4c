// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Offers} from "./Offers.sol";
import {MAX_SLOTS, Stage, Terms} from "./Types.sol";
import {Books} from "./libraries/Books.sol";
import {DayTerms} from "./libraries/DayTerms.sol";
import {Orders} from "./libraries/Orders.sol";
import {Trades} from "./libraries/Trades.sol";
import {Words} from "../shared/Words.sol";

/// @notice Verifies the oracle's clearing and moves the money.
/// @dev Offers are signed by day but clear by slot. So the oracle first hands every live offer
/// back, and `loadOffers` folds its orders into one hash for each slot. `settle` then takes only
/// the book that has that hash.
abstract contract Settlement is Offers {
    using DayTerms for Terms;
    using Words for bytes;
    using Words for uint256[];

    struct SlotResult {
        uint8 slot;
        uint32 price; // 0 where nothing trades
        bytes book; // packed as in `Books`
        bytes trades; // packed as in `Trades`
    }

    /// @param inputs The hash of the published inputs behind the caps and wheeling rates.
    /// @param trades One word for each, as `Trades.verify` returns them.
    event SlotSettled(
        uint32 indexed day, uint8 slot, uint32 price, uint256 wh, bytes32 inputs, uint256[] trades
    );

    error GateStillOpen();
    error WrongParticipant(uint256 expected);
    error NotTheLiveOffer(uint256 participant);
    error WrongSlot(uint256 slot);
    error WrongPrice(uint256 slot, uint256 expected);

    /// @param first The participant whose orders come first: the one after the last call's last.
    /// @param orders Each participant's live orders in turn; empty where it has none.
    function loadOffers(uint32 day, uint16 first, bytes[] calldata orders) external onlyOracle {
        Day storage state = _inTime(day, Stage.Open);
        require(block.timestamp >= _terms[day].gate, GateStillOpen());
        uint256 next = uint256(state.cursor) + 1;
        uint256 last = state.cursor + orders.length;
        require(first == next, WrongParticipant(next));
        require(last <= participantCount, UnknownAccount());

        uint256[] memory hashes = new uint256[](MAX_SLOTS);
        uint256 loadedSlots = state.unsettledSlots;
        for (uint256 slot = 0; loadedSlots >> slot != 0; ++slot) {
            hashes[slot] = _slotHashes[day][slot];
        }
        // Each live offer was counted when it was accepted, and is loaded once.
        unchecked {
            for (uint256 i = 0; i < orders.length; ++i) {
                Stake storage stake = _stakes[day][first + i];
                require(stake.ordersHash == _ordersHash(orders[i]), NotTheLiveOffer(first + i));
                if (orders[i].length == 0) continue;
                _fold(hashes, orders[i], stake.arrival, first + i);
                delete stake.ordersHash;
                --state.liveOffers;
            }
        }
        for (uint256 slot = 0; slot < MAX_SLOTS; ++slot) {
            if (hashes[slot] == 0) continue;
            _slotHashes[day][slot] = hashes[slot];
            loadedSlots |= 1 << slot;
        }
        state.unsettledSlots = uint128(loadedSlots);
        _advance(day, uint16(last));

        if (state.liveOffers != 0) return;
        state.participants = participantCount;
        if (loadedSlots == 0) _endTrading(day);
        else _enter(day, Stage.Clearing);
    }

    /// @notice Settles the next slots that have a book, in order.
    function settle(uint32 day, bytes32 inputs, SlotResult[] calldata results) external onlyOracle {
        Day storage state = _inTime(day, Stage.Clearing);
        Trades.Tally memory tally =
            Trades.Tally(_terms[day], 0, new uint256[](state.participants + 1), 0, 0);
        uint256 unsettled = state.unsettledSlots;
        uint256 memoryMark = Words.mark();
        for (uint256 i = 0; i < results.length; ++i) {
            uint256 slotBit = 1 << results[i].slot;
            // Up to and including this slot, it alone is unsettled.
            require(unsettled & (slotBit | (slotBit - 1)) == slotBit, WrongSlot(results[i].slot));
            unsettled ^= slotBit;
            _settleSlot(results[i], inputs, tally);
            Words.forget(memoryMark);
        }
        state.unsettledSlots = uint128(unsettled);
        _moveMoney(day, tally);
        if (unsettled == 0) _endTrading(day);
    }

    function _inTime(uint32 day, Stage stage) private view returns (Day storage state) {
        state = _at(day, stage);
        require(block.timestamp <= _terms[day].settleBy, DeadlinePassed());
    }

    function _fold(uint256[] memory hashes, bytes calldata orders, uint256 arrival, uint256 id)
        private
        pure
    {
        // These orders passed `Orders.check`, so they are whole and every slot is in range.
        unchecked {
            for (uint256 offset = 0; offset < orders.length; offset += Orders.SIZE) {
                uint256 order = orders.read(offset, Orders.SIZE);
                uint256 slot = order >> 64;
                hashes.set(slot, Words.fold(hashes.get(slot), Books.entryOf(order, arrival, id)));
            }
        }
    }

    function _settleSlot(SlotResult calldata result, bytes32 inputs, Trades.Tally memory tally)
        private
    {
        (uint32 day, uint8 slot) = (tally.terms.day, result.slot);
        tally.price = result.price;
        Books.Book memory book =
            Books.verify(result.book, _slotHashes[day][slot], tally.flows.length - 1, day, slot);
        (uint256[] memory trades, Books.Margin memory margin) =
            Trades.verify(result.trades, book, tally);
        uint256 price = Books.priceAt(book, margin, tally.terms.periodOf(slot).referencePrice);
        require(tally.price == price, WrongPrice(slot, price));
        _slotHashes[day][slot] = metered ? Trades.fingerprint(result.trades) : 0;
        emit SlotSettled(day, slot, uint32(price), Books.volumeAt(margin), inputs, trades);
    }

    function _moveMoney(uint32 day, Trades.Tally memory tally) private {
        for (uint256 id = 1; id < tally.flows.length; ++id) {
            uint256 flow = tally.flows.get(id);
            if (flow == 0) continue;
            Stake storage stake = _stakes[day][id];
            (stake.locked, stake.held) =
            (stake.locked - uint80(flow >> 128), stake.held + uint80(flow));
        }
        _accounts[UTILITY].free += uint96(tally.wheeling);
        _accounts[OPERATOR].free += uint96(tally.spread);
    }
}
