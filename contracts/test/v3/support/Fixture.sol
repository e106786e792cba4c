// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../../src/v1/Types.sol";
import {Period, Rejection, Terms} from "../../../src/v3/Types.sol";
import {Views} from "../../../src/v3/Views.sol";
import {Calendar} from "../../../src/v3/base/Calendar.sol";
import {Closing} from "../../../src/v3/parts/Closing.sol";
import {Metering} from "../../../src/v3/parts/Metering.sol";
import {Offers} from "../../../src/v3/parts/Offers.sol";
import {Opening} from "../../../src/v3/parts/Opening.sol";
import {Settlement} from "../../../src/v3/parts/Settlement.sol";
import {BUY, SELL, err, field, order} from "../../shared/Packing.sol";
import {Vm, vm} from "../../shared/Vm.sol";
import {Wallet} from "../../shared/Wallet.sol";
import {Members} from "./Members.sol";
import {SlowAuction} from "./SlowAuction.sol";

/// @notice Each role's honest steps through a day. Prices are small, to work by hand.
abstract contract Fixture is Members {
    // Each side bears 20 of the wheeling, so sharing costs 400 and earns 360.
    uint32 constant FEED_IN = 160;
    uint32 constant FLOOR = 180;
    uint32 constant REFERENCE = 380;
    uint32 constant CAP = 580;
    uint32 constant RETAIL = 600;
    // Retail 900, feed-in -100, a band from 0 to 880 about 440, and 31 for wheeling shared energy.
    uint8 constant GLUT = 4;
    // Retail 100 and feed-in 200.
    uint8 constant CLOSED = 5;

    mapping(uint32 day => uint256[100]) hashes;
    mapping(uint32 day => mapping(uint256 slot => Metering.SlotReadings)) lastPosted;

    function usualTerms(uint32 later) internal pure returns (Terms memory terms) {
        uint40 shift = later * 1 days;
        (terms.day, terms.start, terms.gate) = (dayAfter(later), START + shift, GATE + shift);
        (terms.settleBy, terms.readBy) = (SETTLE_BY + shift, READ_BY + shift);
        (terms.slotCount, terms.clockChange, terms.windowEnd) = (96, 96, 96);
        (terms.maxRate, terms.buyerShareBps) = (MAX_RATE, 5000);
        terms.periods = new Period[](4);
        terms.periods[0] = Period(0, 600, 160, 180, 580, REFERENCE, MAX_RATE);
        terms.periods[1] = Period(GLUT, 900, -100, 0, 880, 440, 31);
        terms.periods[2] = Period(CLOSED, 100, 200, 220, 80, 0, MAX_RATE);
        terms.periods[3] = Period(CLOSED + 1, 600, 160, 180, 580, REFERENCE, MAX_RATE);
    }

    function opening(Terms memory terms) internal pure returns (bytes memory) {
        return abi.encodeCall(Opening.openDay, (terms, 0));
    }

    function replacing(Terms memory terms, uint64 standingCharge)
        internal
        pure
        returns (bytes memory)
    {
        return abi.encodeCall(Opening.replaceRates, (terms, standingCharge));
    }

    function open(Terms memory terms, uint64 standingCharge) internal {
        send(OPERATOR, abi.encodeCall(Opening.openDay, (terms, standingCharge)));
    }

    function open(Terms memory terms) internal {
        send(OPERATOR, opening(terms));
    }

    function stateOf(uint32 day) internal view returns (Views.DayView memory state) {
        (state,) = market.dayOf(day);
    }

    function termsOf(uint32 day) internal view returns (Terms memory terms) {
        (, terms) = market.dayOf(day);
    }

    function periodOf(Terms memory terms, uint256 slot)
        internal
        pure
        returns (Period memory found)
    {
        for (uint256 i = 0; i < terms.periods.length; ++i) {
            if (terms.periods[i].firstSlot <= slot) {
                found = terms.periods[i];
            }
        }
    }

    // Offers.

    function signedOffer(uint32 day, uint256 id, uint256 nonce, bytes memory orders, uint256 signer)
        internal
        view
        returns (Offers.Offer memory)
    {
        bytes32 ordersHash = Wallet.orders(orders);
        bytes32 message =
            Wallet.offer(key(id), day, stateOf(day).termsHash, uint64(nonce), ordersHash);
        return Offers.Offer(key(id), uint64(nonce), orders, sign(signer, message));
    }

    function offering(uint32 day, uint256 id, uint256 nonce, bytes memory orders, uint256 signer)
        internal
        view
        returns (bytes memory)
    {
        return
            abi.encodeCall(Offers.submitOffer, (day, signedOffer(day, id, nonce, orders, signer)));
    }

    function offer(uint32 day, uint16 id, bytes memory orders) internal {
        send(STRANGER, offering(day, id, market.stakeOf(day, id).nonce + 1, orders, id));
        liveOrders[day][id] = orders;
    }

    // The auction.

    function loading(uint32 day, uint256 first, uint256 last) internal view returns (bytes memory) {
        bytes[] memory orders = new bytes[](last + 1 - first);
        for (uint256 id = first; id <= last; ++id) {
            orders[id - first] = liveOrders[day][id];
        }
        return abi.encodeCall(Settlement.loadOffers, (day, uint16(first), orders, hashes[day]));
    }

    function load(uint32 day) internal {
        waitUntil(termsOf(day).gate);
        post(ORACLE, loading(day, 1, market.participantCount()));
    }

    function bookOf(uint32 day, uint256 slot)
        internal
        view
        returns (SlowAuction.Order[] memory book)
    {
        book = new SlowAuction.Order[](market.participantCount());
        uint256 count;
        for (uint16 id = 1; id <= book.length; ++id) {
            bytes memory orders = liveOrders[day][id];
            for (uint256 offset = 0; offset < orders.length; offset += 9) {
                if (field(orders, offset, 1) != slot) continue;
                SlowAuction.Order memory found = book[count++];
                (found.id, found.kind) = (id, field(orders, offset + 1, 1));
                found.limit = field(orders, offset + 2, 4);
                found.wh = field(orders, offset + 6, 3);
            }
        }
        assembly {
            mstore(book, count)
        }
    }

    function settling(uint32 day, uint256 slot, SlowAuction.Outcome memory outcome)
        internal
        view
        returns (bytes memory)
    {
        Settlement.SlotResult[] memory results = new Settlement.SlotResult[](1);
        results[0] = Settlement.SlotResult(
            uint8(slot), uint32(outcome.price), uint40(outcome.wh), outcome.book, outcome.trades
        );
        return abi.encodeCall(Settlement.settle, (day, "inputs", results, hashes[day]));
    }

    /// @notice The honest result, with no caps and at the highest rate.
    function clear(uint32 day, uint256 slot) internal view returns (SlowAuction.Outcome memory) {
        Terms memory terms = termsOf(day);
        return SlowAuction.clear(bookOf(day, slot), periodOf(terms, slot), terms.maxRate);
    }

    function settle(uint32 day, uint256 slot, SlowAuction.Outcome memory outcome)
        internal
        returns (Vm.Log[] memory)
    {
        (lastPosted[day][slot].price, lastPosted[day][slot].trades) =
        (uint32(outcome.price), outcome.trades);
        return post(ORACLE, settling(day, slot, outcome));
    }

    function settle(uint32 day, uint256 slot) internal returns (Vm.Log[] memory) {
        return settle(day, slot, clear(day, slot));
    }

    function nextBook(uint32 day) internal view returns (uint256 slot) {
        uint256 unsettled = stateOf(day).unsettledSlots;
        while (unsettled >> slot & 1 == 0) ++slot;
    }

    /// @notice Passes the gate, settles every book, and frees what the locks no longer need.
    function endTrading(uint32 day) internal {
        waitUntil(termsOf(day).gate);
        if (stateOf(day).stage == Stage.Open) load(day);
        while (stateOf(day).stage == Stage.Clearing) settle(day, nextBook(day));
        release(day);
    }

    /// @notice SAM offers to sell what ANN offers to buy.
    function agree(uint32 day, uint256 slot, uint256 wh, uint256 price) internal {
        offer(day, ANN, order(slot, BUY, wh, price));
        offer(day, SAM, order(slot, SELL, wh, price));
    }

    function releasing(uint32 day) internal view returns (bytes memory) {
        return abi.encodeCall(Closing.release, (day, everyone()));
    }

    function release(uint32 day) internal returns (Vm.Log[] memory) {
        return post(STRANGER, releasing(day));
    }

    function voidDay(uint32 day) internal {
        waitUntil(termsOf(day).settleBy + 1);
        Closing(address(market)).voidDay(day);
    }

    /// @notice Frees all the day's money, without the readings that have not come, and collects.
    function payOut(uint32 day) internal returns (Vm.Log[] memory logs) {
        waitUntil(termsOf(day).readBy + 1);
        logs = release(day);
        collectAll();
    }

    // Readings.

    function slotOf(uint32 day, uint256 slot, bytes memory readings)
        internal
        view
        returns (Metering.SlotReadings memory given)
    {
        given = lastPosted[day][slot];
        (given.slot, given.readings) = (uint8(slot), readings);
    }

    function signedBatch(uint32 day, Metering.SlotReadings[] memory slots, address relayer)
        internal
        view
        returns (Metering.Batch memory batch)
    {
        batch = Metering.Batch(market.postingsOf(day).revision + 1, slots, relayer, "");
        batch.signature = sign(UTILITY, messageOf(day, batch));
    }

    function messageOf(uint32 day, Metering.Batch memory batch) internal view returns (bytes32) {
        bytes memory slotType = "SlotReadings(uint8 slot,bytes readings)";
        bytes32[] memory each = new bytes32[](batch.slots.length);
        for (uint256 i = 0; i < each.length; ++i) {
            Metering.SlotReadings memory given = batch.slots[i];
            each[i] =
                keccak256(abi.encode(keccak256(slotType), given.slot, keccak256(given.readings)));
        }
        bytes memory wholeType = bytes.concat(
            "Posting(uint32 day,bytes32 terms,uint64 standingChargeNano,uint32 revision,"
            "SlotReadings[] slots,address relayer)",
            slotType
        );
        bytes memory message = abi.encode(keccak256(wholeType), day, stateOf(day).termsHash);
        message = bytes.concat(message, abi.encode(market.postingsOf(day).standingCharge));
        bytes32 slots = keccak256(abi.encodePacked(each));
        return keccak256(bytes.concat(message, abi.encode(batch.revision, slots, batch.relayer)));
    }

    function signedReadings(uint32 day, uint256 slot, bytes memory readings, address relayer)
        internal
        view
        returns (Metering.Batch memory)
    {
        Metering.SlotReadings[] memory slots = new Metering.SlotReadings[](1);
        slots[0] = slotOf(day, slot, readings);
        return signedBatch(day, slots, relayer);
    }

    function posting(uint32 day, Metering.Batch memory batch) internal view returns (bytes memory) {
        return abi.encodeCall(Metering.postReadings, (day, batch, hashes[day]));
    }

    function posting(uint32 day, uint256 slot, bytes memory readings)
        internal
        view
        returns (bytes memory)
    {
        return posting(day, signedReadings(day, slot, readings, address(0)));
    }

    function read(uint32 day, uint256 slot, bytes memory readings)
        internal
        returns (Vm.Log[] memory)
    {
        return post(UTILITY, posting(day, slot, readings));
    }

    /// @notice The same readings in each of the day's slots, in one batch.
    function readAll(uint32 day, bytes memory readings) internal {
        Metering.SlotReadings[] memory slots = new Metering.SlotReadings[](termsOf(day).slotCount);
        for (uint256 slot = 0; slot < slots.length; ++slot) {
            slots[slot] = slotOf(day, slot, readings);
        }
        post(UTILITY, posting(day, signedBatch(day, slots, address(0))));
    }

    /// @notice A whole day with no offers, and with readings in its first slot.
    function playDay(uint32 later, bytes memory readings) internal {
        open(usualTerms(later));
        endTrading(dayAfter(later));
        read(dayAfter(later), 0, readings);
        payOut(dayAfter(later));
    }

    // Sending and asserting.

    function waitUntil(uint256 time) internal {
        if (block.timestamp < time) vm.warp(time);
    }

    /// @notice Sends, and keeps the slot hashes and postings that a later step must hand back.
    function post(uint256 sender, bytes memory data)
        internal
        virtual
        returns (Vm.Log[] memory logs)
    {
        vm.recordLogs();
        send(sender, data);
        logs = vm.getRecordedLogs();
        for (uint256 i = 0; i < logs.length; ++i) {
            (bytes32 kind, uint32 day) = (logs[i].topics[0], 0);
            if (logs[i].topics.length > 1) day = uint32(uint256(logs[i].topics[1]));
            if (kind == Calendar.SlotHashesKept.selector) {
                hashes[day] = abi.decode(logs[i].data, (uint256[100]));
            } else if (kind == Metering.SlotPosted.selector) {
                (uint8 slot, bytes memory posted) = abi.decode(logs[i].data, (uint8, bytes));
                lastPosted[day][slot].previous = posted;
            }
        }
    }

    /// @notice The indexed fields and then the data of each event of this kind, joined.
    function told(Vm.Log[] memory logs, bytes32 kind) internal pure returns (bytes memory all) {
        for (uint256 i = 0; i < logs.length; ++i) {
            if (logs[i].topics[0] != kind) continue;
            for (uint256 j = 1; j < logs[i].topics.length; ++j) {
                all = bytes.concat(all, logs[i].topics[j]);
            }
            all = bytes.concat(all, logs[i].data);
        }
    }

    /// @notice The data of the last event of this kind.
    function lastOf(Vm.Log[] memory logs, bytes32 kind) internal pure returns (bytes memory data) {
        for (uint256 i = 0; i < logs.length; ++i) {
            if (logs[i].topics[0] == kind) data = logs[i].data;
        }
    }

    /// @notice Of the last slot that was posted: the words after its head, and two figures of that.
    function sharedIn(Vm.Log[] memory logs)
        internal
        pure
        returns (bytes memory words, uint256 price, uint256 wh)
    {
        (, words) = abi.decode(lastOf(logs, Metering.SlotPosted.selector), (uint8, bytes));
        (price, wh) = (field(words, 7, 4), field(words, 11, 5));
        assembly {
            mstore(add(words, 32), sub(mload(words), 32))
            words := add(words, 32)
        }
    }

    function tradesIn(Vm.Log[] memory logs) internal pure returns (bytes memory trades) {
        (,,,, trades) = abi.decode(
            lastOf(logs, Settlement.SlotSettled.selector), (uint8, uint256, uint256, bytes32, bytes)
        );
    }

    /// @notice Writes `extra` into the padding that follows `packed` in a call's data.
    function pad(bytes memory call, bytes memory packed, bytes memory extra) internal pure {
        bytes memory stated = abi.encodePacked(packed.length, packed);
        for (uint256 start = 4;; start += 32) {
            uint256 same = 0;
            while (same < stated.length && call[start + same] == stated[same]) ++same;
            if (same < stated.length) continue;
            for (uint256 i = 0; i < extra.length; ++i) {
                call[start + same + i] = extra[i];
            }
            return;
        }
    }

    function rejected(Rejection reason) internal pure returns (bytes memory) {
        return err(Offers.OfferRefused.selector, uint8(reason));
    }

    function wrongStage(Stage stage) internal pure returns (bytes memory) {
        return err(Calendar.WrongStage.selector, uint8(stage));
    }

    function assertStage(uint32 day, Stage stage) internal view {
        vm.assertEq(uint256(stateOf(day).stage), uint256(stage));
    }
}
