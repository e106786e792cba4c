// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../../src/v1/Types.sol";
import {Period, Terms} from "../../../src/v3/Types.sol";
import {Views} from "../../../src/v3/Views.sol";
import {Calendar} from "../../../src/v3/base/Calendar.sol";
import {Closing} from "../../../src/v3/parts/Closing.sol";
import {Settlement} from "../../../src/v3/parts/Settlement.sol";
import {BUY_ATO, SELL_ATO, field, order, reading} from "../../shared/Packing.sol";
import {Vm, vm} from "../../shared/Vm.sol";
import {Fixture} from "./Fixture.sol";
import {Promises} from "./Promises.sol";
import {SlowAuction, least} from "./SlowAuction.sol";
import {Row, Slot, SlowSharing, positive, withUtility} from "./SlowSharing.sol";

/// @notice Plays every role at random, with several days in progress, and keeps its own books.
/// @dev No honest step may revert, which is how the tests see that locks cover every settlement.
contract Handler is Fixture {
    uint16 constant PEOPLE = 5;
    uint8 constant SLOTS = 3;
    uint96 constant FEE = 30_000;

    /// @notice Deposits less withdrawals, with every trade and reading priced by the rules.
    mapping(uint256 id => int256) worth;
    mapping(uint256 id => uint256) feesSeen;
    mapping(uint32 day => mapping(uint256 slot => Row[PEOPLE])) rows;
    mapping(uint32 day => mapping(uint256 id => bool)) maySell;
    mapping(uint256 id => bool) suspended;
    mapping(string what => uint256) public seen;
    /// @notice A promise that the market has broken, if any.
    string public broken;
    uint32 opened;
    uint32 lastClosed;
    uint256 dice;

    modifier step(uint256 seed) {
        dice = uint256(keccak256(abi.encode(dice, seed)));
        _;
    }

    constructor() {
        deploy();
        setFee(FEE, 2500);
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            register(id, id != ANN);
        }
    }

    /// @notice Whatever else a role or a member may do.
    function meddle(uint256 seed) public step(seed) {
        (uint256 choice, uint16 id) = (_roll(7), uint16(1 + _roll(PEOPLE)));
        uint16 anyone = _roll(3) == 0 ? UTILITY : id;
        if (choice == 0) changeKey(anyone, dice >> 8);
        else if (choice == 1) suspend(id, suspended[id] = _roll(3) == 0);
        else if (choice == 2) collect(id);
        else if (choice == 3) _deposit(anyone, _roll(300_000));
        else if (choice == 4) _withdraw(anyone);
        else _correct(id);
    }

    /// @notice The next transaction of one of the days in progress, or a new day with its offers.
    function advance(uint256 seed) public step(seed) {
        uint32[] memory active = market.activeDays();
        if (active.length == 0 || (active.length == 1 && _roll(8) == 0)) return _open();
        (Calendar.Day memory state, Terms memory terms) = market.dayOf(active[_roll(active.length)]);
        if (state.stage <= Stage.Clearing) {
            _trade(state, terms);
        } else if (
            state.stage == Stage.Metering && state.slotsRead < SLOTS
                && block.timestamp <= terms.readBy
        ) {
            _read(terms, state.slotsRead);
        } else if (state.stage != Stage.Closed) {
            _close(state, terms);
        }
    }

    function assertSolvent() public view {
        (uint256 total, uint256 credits) = (free(UTILITY), 0);
        Views.Standing[] memory all = market.standings(1, PEOPLE);
        for (uint256 id = 1; id <= PEOPLE; ++id) {
            Views.Standing memory own = all[id - 1];
            uint256 has = own.account.free + own.locked + own.held;
            total += has;
            credits += positive(-own.account.debt);
            vm.assertEq(int256(has + feesSeen[id]) - own.account.debt - own.unbilled, worth[id]);
            vm.assertEq(feesSeen[id] + own.account.feeDue, id == ANN ? 0 : FEE);
        }
        vm.assertEq(token.balanceOf(address(market)), total);
        vm.assertEq(market.totalFunds(), total);
        vm.assertEq(market.creditsOwed(), credits);
    }

    /// @notice With no help from any role's key, each day closes and all money can be withdrawn.
    function assertEveryoneCanLeave() public {
        vm.warp(block.timestamp + 30 days);
        uint32[] memory active = market.activeDays();
        for (uint256 i = 0; i < active.length; ++i) {
            if (stateOf(active[i]).stage <= Stage.Clearing) voidDay(active[i]);
            while (stateOf(active[i]).stage != Stage.Closed) close(active[i]);
        }
        for (uint16 i = 0; i < 2 * PEOPLE; ++i) {
            collect(1 + i % PEOPLE);
        }
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            withdraw(id, free(id));
        }
        vm.assertEq(token.balanceOf(address(market)), free(UTILITY));
    }

    /// @notice Takes the offers in turn from `first` on, trades, and undoes it all.
    /// @dev Reverts with a hash of every figure.
    function rehearse(uint32 day, bytes[PEOPLE] memory offers, uint256 first, uint256 stride)
        external
    {
        for (uint256 i = 0; i < PEOPLE; ++i) {
            uint256 place = (first + i * stride) % PEOPLE;
            offer(day, uint16(place + 1), offers[place]);
        }
        load(day);
        bytes memory figures = abi.encode(hashes[day]);
        while (stateOf(day).stage == Stage.Clearing) {
            figures = bytes.concat(
                figures, told(settle(day, nextBook(day)), Settlement.SlotSettled.selector)
            );
        }
        figures = abi.encode(figures, close(day), market.standings(1, PEOPLE), free(UTILITY));
        assembly {
            mstore(0, keccak256(add(figures, 32), mload(figures)))
            revert(0, 32)
        }
    }

    function _rehearsal(uint32 day, bytes[PEOPLE] memory offers, uint256 first, uint256 stride)
        internal
        virtual
        returns (bytes32)
    {
        uint256 time = block.timestamp;
        (, bytes memory hash) =
            address(this).call(abi.encodeCall(this.rehearse, (day, offers, first, stride)));
        vm.warp(time); // reverting does not turn the clock back
        vm.assertEq(hash.length, 32);
        return bytes32(hash);
    }

    function _open() private {
        Terms memory terms = usualTerms(opened++);
        while (terms.gate <= block.timestamp) terms = usualTerms(opened++);
        (terms.readBy, terms.windowEnd) = (terms.start + 1 days, SLOTS);
        terms.ratioPrice = _roll(2) == 0;
        terms.buyerShareBps = uint16(_roll(10_001));
        terms.maxRate = uint32(_roll(200));
        terms.periods = new Period[](SLOTS);
        for (uint8 slot = 0; slot < SLOTS; ++slot) {
            terms.periods[slot] = _period(terms, slot);
        }
        open(terms);

        bytes[PEOPLE] memory offers;
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            offers[id - 1] = _orders(terms, id);
        }
        if (_roll(3) == 0) {
            bytes32 inTurn = _rehearsal(terms.day, offers, 0, 1);
            if (_rehearsal(terms.day, offers, _roll(PEOPLE), 2 + _roll(3)) != inTurn) {
                broken = "arrival counts for nothing";
            }
            ++seen["days in two orders"];
        }
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            offer(terms.day, id, offers[id - 1]);
        }
    }

    /// @dev Feed-in is often negative, and sometimes so high that the slot is closed.
    function _period(Terms memory terms, uint8 slot) private returns (Period memory period) {
        (int256 buyers, int256 sellers) = _worstWheeling(terms);
        period.firstSlot = slot;
        period.retail = int40(int256(_roll(10) == 0 ? 0 : 400 + _roll(600))) - 50;
        period.feedIn = int40(int256(_roll(600))) - 250;
        period.floor = int40(int256(positive(period.feedIn + sellers)));
        period.cap = period.retail - int40(buyers);
        period.referencePrice = uint32(positive((period.floor + period.cap) / 2));
        period.sharingRate = terms.maxRate >> _roll(2);
    }

    function _worstWheeling(Terms memory terms)
        private
        pure
        returns (int256 buyers, int256 sellers)
    {
        buyers = int256((uint256(terms.maxRate) * terms.buyerShareBps + 9999) / 10_000);
        sellers = int256((uint256(terms.maxRate) * (10_000 - terms.buyerShareBps) + 9999) / 10_000);
    }

    /// @dev With the least deposit that funds them. Limits take five values, so that levels tie.
    function _orders(Terms memory terms, uint16 id) private returns (bytes memory orders) {
        int256 lock = int256(positive(debt(id))) - int256(free(id));
        for (uint256 slot = 0; slot < SLOTS; ++slot) {
            Period memory period = terms.periods[slot];
            if (_roll(4) == 0 || period.floor > period.cap) continue;
            (uint256 kind, uint256 wh) =
                (_roll(id == ANN || suspended[id] ? 2 : 4), 1 + _roll(LIMIT_WH));
            int256 limit = period.floor + int256(_roll(5)) * (period.cap - period.floor) / 4;
            orders = bytes.concat(orders, order(slot, kind, wh, kind % 2 * uint256(limit)));
            if (kind % 2 == 0) limit = kind == BUY_ATO ? period.cap : period.floor;
            int256 risk = int256(wh) * _risk(terms, period, kind, limit);
            lock += rows[terms.day][slot][id - 1].lock = risk;
        }
        _deposit(id, positive(lock));
    }

    function _risk(Terms memory terms, Period memory period, uint256 kind, int256 limit)
        private
        pure
        returns (int256)
    {
        (int256 buyers, int256 sellers) = _worstWheeling(terms);
        if (kind >= SELL_ATO) return period.retail - (limit - sellers);
        return limit + buyers + int256(positive(-period.feedIn));
    }

    function _trade(Calendar.Day memory state, Terms memory terms) private {
        if (block.timestamp > terms.settleBy || _roll(20) == 0) {
            voidDay(terms.day);
            ++seen["voided days"];
        } else if (state.stage == Stage.Open) {
            waitUntil(terms.gate);
            post(
                ORACLE,
                loading(terms.day, state.cursor + 1, _roll(4) == 0 ? state.cursor + 1 : PEOPLE)
            );
        } else {
            _settle(terms, nextBook(terms.day));
        }
    }

    function _settle(Terms memory terms, uint256 slot) private {
        SlowAuction.Order[] memory book = bookOf(terms.day, slot);
        for (uint256 i = 0; i < book.length; ++i) {
            if (_roll(6) == 0) book[i].cut = book[i].wh >> _roll(2);
        }
        uint256 rate = terms.maxRate >> _roll(2);
        SlowAuction.Outcome memory outcome = SlowAuction.clear(book, terms.periods[slot], rate);
        settle(terms.day, slot, outcome);
        for (uint256 offset = 0; offset < outcome.trades.length; offset += 11) {
            uint256 wh = field(outcome.trades, offset + 4, 3);
            int256 pays =
                int256(wh * outcome.price + (wh * rate * terms.buyerShareBps + 9999) / 10_000);
            Row[PEOPLE] storage all = rows[terms.day][slot];
            _book(all, field(outcome.trades, offset, 2), int256(wh), pays);
            _book(all, field(outcome.trades, offset + 2, 2), -int256(wh), int256(wh * rate) - pays);
            ++seen["trades"];
        }
    }

    function _book(Row[PEOPLE] storage all, uint256 id, int256 wh, int256 cost) private {
        all[id - 1].position += wh;
        all[id - 1].traded += cost;
        worth[id] -= cost;
    }

    function _read(Terms memory terms, uint256 number) private {
        Slot memory slot;
        (slot.period, slot.rows) = (terms.periods[number], new Row[](PEOPLE));
        (slot.ratioPrice, slot.buyerShareBps) = (terms.ratioPrice, terms.buyerShareBps);
        slot.auctionPrice = originals[terms.day][number].price;
        bytes memory readings;
        for (uint256 id = 1; id <= PEOPLE; ++id) {
            Row storage row = rows[terms.day][number][id - 1];
            row.maySell = maySell[terms.day][id];
            if (_roll(16) != 0) readings = bytes.concat(readings, _reading(id, row));
            slot.rows[id - 1] = row;
        }
        Slot memory expected = SlowSharing.settle(slot);
        bytes memory words;
        (words, slot.price, slot.wh) = sharedIn(read(terms.day, number, readings));
        for (uint256 offset = 0; offset < words.length; offset += 32) {
            uint256 id = field(words, offset, 2);
            Row memory row = slot.rows[id - 1];
            row.shared = int24(uint24(field(words, offset + 14, 3)));
            row.amount = int56(uint56(field(words, offset + 17, 7)));
            row.owed = int64(uint64(field(words, offset + 24, 8)));
            worth[id] -= row.owed;
        }
        if (keccak256(abi.encode(slot)) != keccak256(abi.encode(expected))) {
            broken = "sharing follows the rules";
        }
        string memory fault = Promises.broken(slot);
        if (bytes(fault).length != 0) broken = fault;
        if (slot.wh != 0) {
            ++seen[
                Promises.isComplete(slot) ? "complete slots that share" : "other slots that share"
            ];
        }
    }

    /// @dev Nothing, just what was traded, or anything up to somewhat beyond the limit.
    function _reading(uint256 id, Row storage row) private returns (bytes memory) {
        uint256 habit = _roll(4);
        int256 net = habit == 0 ? int256(0) : row.position;
        if (habit > 1) net = int256(_roll(2200)) - (id == ANN ? int256(300) : int256(1100));
        (row.isRead, row.net) = (true, _withinLimit(net));
        if (row.position != 0 && habit < 2) {
            ++seen[habit == 0 ? "trades not delivered" : "trades delivered"];
        }
        uint256 both = _roll(50);
        return reading(id, both + positive(net), both + positive(-net));
    }

    function _close(Calendar.Day memory state, Terms memory terms) private {
        if (state.stage == Stage.Metering) waitUntil(terms.readBy + 1);
        uint16 count = uint16(3 + _roll(2 * PEOPLE));
        for (uint256 id = state.cursor + 1; state.stage == Stage.Unlocking && id <= PEOPLE; ++id) {
            maySell[terms.day][id] = id != ANN && !suspended[id];
        }
        Vm.Log[] memory logs = post(STRANGER, closing(terms.day, count));
        for (uint256 i = 0; i < logs.length; ++i) {
            if (logs[i].topics[0] != Closing.FeeCollected.selector) continue;
            feesSeen[uint256(logs[i].topics[2])] += abi.decode(logs[i].data, (uint256));
            ++seen["fees"];
        }
        if (stateOf(terms.day).stage == Stage.Closed) lastClosed = terms.day;
    }

    function _correct(uint16 id) private {
        if (lastClosed == 0) return;
        (uint256 slot, int256 net) = (_roll(SLOTS), int256(_roll(2400)) - 1200);
        Row storage row = rows[lastClosed][slot][id - 1];
        Period memory period = termsOf(lastClosed).periods[slot];
        correct(lastClosed, id, reread(slot, positive(net), positive(-net)));
        worth[id] += withUtility(period, row.isRead ? row.net : row.position);
        (row.isRead, row.net) = (true, _withinLimit(net));
        worth[id] -= withUtility(period, row.net);
        ++seen["corrections"];
    }

    function _deposit(uint16 id, uint256 amount) private {
        fund(id, amount);
        worth[id] += int256(amount);
    }

    function _withdraw(uint16 id) private {
        uint256 owes = id == UTILITY ? market.creditsOwed() : positive(debt(id));
        uint256 amount = positive(int256(free(id)) - int256(owes)) >> _roll(2);
        withdraw(id, amount);
        worth[id] -= int256(amount);
    }

    function _withinLimit(int256 net) private pure returns (int256) {
        return int256(least(positive(net), LIMIT_WH)) - int256(least(positive(-net), LIMIT_WH));
    }

    function _roll(uint256 sides) private returns (uint256) {
        dice = uint256(keccak256(abi.encode(dice)));
        return dice % sides;
    }
}
