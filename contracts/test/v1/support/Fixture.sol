// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../../src/v1/Accounts.sol";
import {Days} from "../../../src/v1/Days.sol";
import {Funds} from "../../../src/v1/Funds.sol";
import {Market} from "../../../src/v1/Market.sol";
import {Metering} from "../../../src/v1/Metering.sol";
import {Offers} from "../../../src/v1/Offers.sol";
import {Settlement} from "../../../src/v1/Settlement.sol";
import {FeeTerms, Period, Stage, Terms} from "../../../src/v1/Types.sol";
import {BUY, SELL, err, field, order} from "../../shared/Packing.sol";
import {Signing} from "./Signing.sol";
import {Wallet} from "../../shared/Wallet.sol";
import {SlowAuction} from "./SlowAuction.sol";
import {Bench} from "../../shared/Bench.sol";
import {vm} from "../../shared/Vm.sol";

/// @notice The shipped bytecode, and each role's honest steps. Prices are small, to work by hand.
abstract contract Fixture is Bench {
    uint32 constant FLOOR = 100;
    uint32 constant FEED_IN = 160;
    uint32 constant REFERENCE = 333;
    uint32 constant RETAIL = 580;
    uint32 constant CAP = 600;
    uint8 constant PEAK = 60; // the first slot of the second period
    uint32 constant PEAK_REFERENCE = 555;
    uint32 constant PEAK_RETAIL = 800;
    uint32 constant PEAK_CAP = 900;

    Market market;

    function deploy(bool metered) internal {
        begin();
        bytes memory roles = abi.encode(key(OPERATOR), key(UTILITY), key(ORACLE));
        bytes memory rest = abi.encode(metered, retailCeiling);
        market = Market(create("v1/Market", bytes.concat(abi.encode(token), roles, rest)));
        token.approve(address(market), type(uint256).max);
    }

    /// @notice Two buyers with `FUNDS` each, and two sellers with nothing.
    function populate() internal {
        for (uint16 id = ANN; id <= SUE; ++id) {
            register(form(id, id >= SAM));
        }
        fund(ANN, FUNDS);
        fund(BEN, FUNDS);
    }

    // Keys and accounts.

    function sign(uint256 id, bytes32 message) internal view returns (bytes memory) {
        return Signing.sign(secret(id), address(market), message);
    }

    function form(uint256 id, bool sells) internal view returns (Accounts.Registration memory) {
        return Accounts.Registration(key(id), vm.toString(id), 7, 4 * LIMIT_WH, sells, "");
    }

    function registering(Accounts.Registration memory unsigned, uint256 signer, FeeTerms memory fee)
        internal
        view
        returns (bytes memory)
    {
        Accounts.Registration[] memory forms = new Accounts.Registration[](1);
        forms[0] = unsigned;
        forms[0].signature = sign(signer, Signing.registration(unsigned, fee));
        return abi.encodeCall(market.register, (forms));
    }

    /// @notice Registers the next participant.
    function register(Accounts.Registration memory unsigned) internal {
        FeeTerms memory fee;
        if (unsigned.sells) (fee.amount, fee.fromDeposit, fee.shareBps) = market.feeTerms();
        send(OPERATOR, registering(unsigned, market.participantCount() + 1, fee));
    }

    function setFee(FeeTerms memory fee) internal {
        send(OPERATOR, abi.encodeCall(market.publishSettings, ("{}", fee)));
    }

    function changeKey(uint256 id, uint256 next) internal {
        bytes memory consent = sign(next, Signing.keyChange(key(id), key(next)));
        send(id, abi.encodeCall(market.changeKey, (key(next), consent)));
        changedKeys[id] = next;
    }

    // Money.

    function one(uint16 id, uint96 amount) internal pure returns (Funds.Deposit[] memory list) {
        list = new Funds.Deposit[](1);
        list[0] = Funds.Deposit(id, amount);
    }

    function fund(uint16 id, uint96 amount) internal {
        token.mint(address(this), amount);
        market.deposit(one(id, amount));
    }

    function withdrawing(uint256 amount) internal view returns (bytes memory) {
        return abi.encodeCall(market.withdraw, (uint96(amount)));
    }

    function standing(uint256 id) internal view returns (Market.Standing memory) {
        return market.standings(id, 1)[0];
    }

    function account(uint256 id) internal view returns (Accounts.Account memory) {
        return standing(id).account;
    }

    function free(uint256 id) internal view returns (uint256) {
        return account(id).free;
    }

    // A day.

    function usualTerms(uint32 later) internal pure returns (Terms memory terms) {
        uint40 shift = later * 1 days;
        terms.day = dayAfter(later);
        (terms.start, terms.gate) = (START + shift, GATE + shift);
        (terms.settleBy, terms.readBy) = (SETTLE_BY + shift, READ_BY + shift);
        (terms.slotCount, terms.clockChange, terms.windowEnd) = (96, 96, 96);
        (terms.floor, terms.feedIn, terms.maxRate) = (FLOOR, FEED_IN, MAX_RATE);
        terms.buyerShareBps = 5000;
        terms.periods = new Period[](2);
        terms.periods[0] = Period(0, CAP, REFERENCE, RETAIL);
        terms.periods[1] = Period(PEAK, PEAK_CAP, PEAK_REFERENCE, PEAK_RETAIL);
    }

    function opening(Terms memory terms) internal view returns (bytes memory) {
        return abi.encodeCall(market.openDay, (terms));
    }

    function open(Terms memory terms) internal {
        send(OPERATOR, opening(terms));
    }

    function stateOf(uint32 day) internal view returns (Days.Day memory state) {
        (state,) = market.dayOf(day);
    }

    function termsOf(uint32 day) internal view returns (Terms memory terms) {
        (, terms) = market.dayOf(day);
    }

    function signedOffer(uint32 day, uint256 id, uint64 nonce, bytes memory orders)
        internal
        view
        returns (Offers.Offer memory)
    {
        bytes32 message =
            Wallet.offer(key(id), day, stateOf(day).termsHash, nonce, Wallet.orders(orders));
        return Offers.Offer(key(id), nonce, orders, sign(id, message));
    }

    function offer(uint32 day, uint16 id, bytes memory orders) internal {
        market.submitOffer(day, signedOffer(day, id, market.stakeOf(day, id).nonce + 1, orders));
        liveOrders[day][id] = orders;
    }

    function loading(uint32 day, uint256 first, uint256 last) internal view returns (bytes memory) {
        bytes[] memory orders = new bytes[](last + 1 - first);
        for (uint256 id = first; id <= last; ++id) {
            orders[id - first] = liveOrders[day][id];
        }
        return abi.encodeCall(market.loadOffers, (day, uint16(first), orders));
    }

    function load(uint32 day) internal {
        vm.warp(termsOf(day).gate);
        send(ORACLE, loading(day, 1, market.participantCount()));
    }

    function bookOf(uint32 day, uint256 slot) internal view returns (SlowAuction.Order[] memory) {
        SlowAuction.Order[] memory book = new SlowAuction.Order[](market.participantCount());
        uint256 count;
        for (uint16 id = 1; id <= book.length; ++id) {
            bytes memory orders = liveOrders[day][id];
            for (uint256 offset = 0; offset < orders.length; offset += 9) {
                if (field(orders, offset, 1) != slot) continue;
                SlowAuction.Order memory found = book[count++];
                (found.id, found.arrival) = (id, market.stakeOf(day, id).arrival);
                found.kind = field(orders, offset + 1, 1);
                found.limit = field(orders, offset + 2, 4);
                found.wh = field(orders, offset + 6, 3);
            }
        }
        assembly {
            mstore(book, count)
        }
        return book;
    }

    function settling(
        uint32 day,
        uint256 slot,
        uint256 price,
        bytes memory book,
        bytes memory trades
    ) internal view returns (bytes memory) {
        Settlement.SlotResult[] memory results = new Settlement.SlotResult[](1);
        results[0] = Settlement.SlotResult(uint8(slot), uint32(price), book, trades);
        return abi.encodeCall(market.settle, (day, "inputs", results));
    }

    function settleBook(uint32 day, uint256 slot, SlowAuction.Order[] memory book, uint256 rate)
        internal
        returns (SlowAuction.Outcome memory outcome)
    {
        uint256 referencePrice = termsOf(day).periods[slot < PEAK ? 0 : 1].referencePrice;
        outcome = SlowAuction.clear(book, referencePrice, rate);
        send(ORACLE, settling(day, slot, outcome.price, outcome.book, outcome.trades));
    }

    /// @notice Settles honestly, with no caps and at the highest rate.
    function settle(uint32 day, uint256 slot) internal returns (SlowAuction.Outcome memory) {
        return settleBook(day, slot, bookOf(day, slot), termsOf(day).maxRate);
    }

    /// @notice SAM sells to ANN in slot 40, and the day's trading ends.
    function sellToAnn(uint32 day, uint256 wh, uint256 price) internal {
        offer(day, ANN, order(40, BUY, wh, price));
        offer(day, SAM, order(40, SELL, wh, price));
        load(day);
        settle(day, 40);
    }

    function close(uint32 day) internal {
        market.close(day, type(uint16).max);
    }

    function signedReadings(uint32 day, uint256 slot, bytes memory trades, bytes memory readings)
        internal
        view
        returns (Metering.SlotReadings[] memory slots)
    {
        bytes32 message = Signing.readings(day, stateOf(day).termsHash, slot, readings);
        slots = new Metering.SlotReadings[](1);
        slots[0] = Metering.SlotReadings(uint8(slot), trades, readings, sign(UTILITY, message));
    }

    /// @notice Posts no readings for each slot from the next up to, but not including, `end`.
    function skipReadings(uint32 day, uint256 end) internal {
        Days.Day memory state = stateOf(day);
        Metering.SlotReadings[] memory slots = new Metering.SlotReadings[](end - state.slotsRead);
        for (uint8 slot = state.slotsRead; slot < end; ++slot) {
            bytes memory signature = sign(UTILITY, Signing.readings(day, state.termsHash, slot, ""));
            slots[slot - state.slotsRead] = Metering.SlotReadings(slot, "", "", signature);
        }
        market.submitReadings(day, slots);
    }

    // Asserting.

    function target() internal view override returns (address) {
        return address(market);
    }

    function wrongStage(Stage stage) internal pure returns (bytes memory) {
        return err(Days.WrongStage.selector, uint8(stage));
    }

    function assertStage(uint32 day, Stage stage) internal view {
        vm.assertEq(uint256(stateOf(day).stage), uint256(stage));
    }
}
