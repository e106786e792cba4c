// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../../src/v1/Types.sol";
import {Period, Terms} from "../../../src/v3/Types.sol";
import {Views} from "../../../src/v3/Views.sol";
import {Closing} from "../../../src/v3/parts/Closing.sol";
import {Corrections} from "../../../src/v3/parts/Corrections.sol";
import {Membership} from "../../../src/v3/parts/Membership.sol";
import {Settlement} from "../../../src/v3/parts/Settlement.sol";
import {BUY_ATO, SELL_ATO, field, order} from "../../shared/Packing.sol";
import {vm} from "../../shared/Vm.sol";
import {Facts} from "./Facts.sol";
import {SlowAuction, least} from "./SlowAuction.sol";
import {Row, positive} from "./SlowSharing.sol";

/// @notice Plays every role at random, with several days in progress, and notes each fact.
/// @dev No honest step may revert, which is how the tests see that locks cover every settlement.
contract Handler is Facts {
    mapping(uint256 id => int256) credits; // less those taken back
    uint32 next; // days after the first
    uint256 dice;

    modifier step(uint256 seed) {
        dice = uint256(keccak256(abi.encode(dice, seed)));
        _;
    }

    /// @notice Whatever else a role or a member may do.
    function meddle(uint256 seed) public step(seed) {
        (uint256 choice, uint16 id) = (_roll(6), uint16(1 + _roll(PEOPLE)));
        uint16 anyone = _roll(3) == 0 ? UTILITY : id;
        if (choice == 0) changeKey(anyone, dice >> 8);
        else if (choice == 1) noteSuspension(id, _roll(3) == 0);
        else if (choice == 2) collect(_roll(4) == 0 ? OPERATOR : id);
        else if (choice == 3) _deposit(anyone, _roll(300_000));
        else if (choice == 4) _withdraw(anyone);
        else _reconnect(id);
    }

    /// @notice Corrects a membership, a fee, an account or a day's rates.
    function mend(uint256 seed) public step(seed) {
        if (opened.length == 0) return;
        (uint256 choice, uint16 id) = (_roll(8), uint16(1 + _roll(PEOPLE)));
        if (choice < 2) _reachBack(id);
        else if (choice == 2) _lowerFee(id);
        else if (choice < 5) _adjust(id, Corrections.AdjustmentKind(_roll(4)));
        else _replaceRates(_anyDay());
    }

    /// @notice The next transaction of one of the days, or a new day with its offers.
    function advance(uint256 seed) public step(seed) {
        if (opened.length == 0 || _roll(10) == 0) return _open();
        (Views.DayView memory state, Terms memory terms) = market.dayOf(_anyDay());
        if (state.stage <= Stage.Clearing) _trade(state, terms);
        else if (_roll(4) == 0) _release(terms);
        else _read(terms.day);
    }

    /// @notice With no help from any role's key, each day ends and all money can be withdrawn.
    function assertEveryoneCanLeave() public {
        vm.warp(block.timestamp + 30 days);
        uint32[] memory active = market.activeDays();
        for (uint256 i = 0; i < active.length; ++i) {
            if (stateOf(active[i]).stage <= Stage.Clearing) voidDay(active[i]);
            release(active[i]);
        }
        vm.assertEq(market.activeDays().length, 0);
        collectAll();
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            withdraw(id, free(id));
        }
        vm.assertEq(token.balanceOf(address(market)), free(UTILITY) + free(OPERATOR));
    }

    /// @notice Takes the offers in turn from `first` on, trades, and undoes it all.
    /// @dev Reverts with a hash of every figure.
    function rehearse(uint32 day, bytes[PEOPLE] memory offers, uint256 first, uint256 stride)
        external
    {
        for (uint256 i = 0; i < PEOPLE; ++i) {
            uint256 place = (first + i * stride) % PEOPLE;
            if (offers[place].length != 0) offer(day, uint16(place + 1), offers[place]);
        }
        waitUntil(termsOf(day).gate);
        if (stateOf(day).stage == Stage.Open) load(day);
        bytes memory figures = abi.encode(hashes[day]);
        while (stateOf(day).stage == Stage.Clearing) {
            figures = bytes.concat(
                figures, told(settle(day, nextBook(day)), Settlement.SlotSettled.selector)
            );
        }
        release(day);
        // An offer collects, so its turn may decide whose credit is paid first, but no balance.
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            figures = bytes.concat(figures, abi.encode(market.stakeOf(day, id), balance(id)));
        }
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
        bool late = _roll(3) == 0;
        Terms memory terms = usualTerms(next++);
        while (!late && terms.gate <= block.timestamp) terms = usualTerms(next++);
        (terms.readBy, terms.windowEnd) = (terms.start + 3 days, SLOTS);
        terms.clockChange = terms.slotCount = uint8(92 + 4 * _roll(3));
        if (terms.slotCount == 100) ++next;
        if (terms.slotCount != 96) ++seen["days of 92 or 100 slots"];
        waitUntil(late ? terms.gate + _roll(2 days) : terms.gate - 2 days);
        noteDay(_rated(terms), uint64(_roll(10_000)));
        if (late) ++seen["late days"];
        else _offer(terms);
    }

    function _rated(Terms memory terms) private returns (Terms memory) {
        terms.ratioPrice = _roll(2) == 0;
        terms.buyerShareBps = uint16(_roll(10_001));
        terms.maxRate = uint32(_roll(200));
        terms.periods = new Period[](SLOTS);
        for (uint8 slot = 0; slot < SLOTS; ++slot) {
            terms.periods[slot] = _period(terms, slot);
        }
        return terms;
    }

    function _offer(Terms memory terms) private {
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
            if (offers[id - 1].length != 0) offer(terms.day, id, offers[id - 1]);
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
        Right memory right = registeredOn(id, terms.start);
        if (right.limitWh == 0) return "";
        uint256 kinds = right.sells && !isSuspended(id, terms.start) ? 4 : 2;
        int256 lock = int256(positive(debt(id))) - int256(free(id));
        for (uint256 slot = 0; slot < SLOTS; ++slot) {
            Period memory period = terms.periods[slot];
            if (_roll(4) == 0 || period.floor > period.cap) continue;
            (uint256 kind, uint256 wh) = (_roll(kinds), 1 + _roll(right.limitWh));
            int256 limit = period.floor + int256(_roll(5)) * (period.cap - period.floor) / 4;
            orders = bytes.concat(orders, order(slot, kind, wh, kind % 2 * uint256(limit)));
            if (kind % 2 == 0) limit = kind == BUY_ATO ? period.cap : period.floor;
            limit = int256(wh) * _risk(terms, period, kind, limit);
            lock += _noteLock(terms.day, slot, id, limit);
        }
        _deposit(id, positive(lock));
    }

    function _noteLock(uint32 day, uint256 slot, uint256 id, int256 lock) private returns (int256) {
        return rows[day][slot][id - 1].lock = lock;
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

    function _trade(Views.DayView memory state, Terms memory terms) private {
        if (state.stage == Stage.Open && state.liveOffers == 0) {
            waitUntil(terms.gate);
        } else if (block.timestamp > terms.settleBy || _roll(20) == 0) {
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
            worth[UTILITY] += int256(wh * rate);
            ++seen["trades"];
        }
    }

    function _book(Row[PEOPLE] storage all, uint256 id, int256 wh, int256 cost) private {
        all[id - 1].position += wh;
        all[id - 1].traded += cost;
        worth[id] -= cost;
    }

    /// @dev Any of the day's slots, afresh or just as they were.
    function _read(uint32 day) private {
        uint256 slots = 1 + _roll(2 ** SLOTS - 1);
        for (uint256 slot = 0; slot < SLOTS; ++slot) {
            if ((slots >> slot) & 1 == 0 || _roll(8) == 0) continue;
            for (uint16 id = 1; id <= PEOPLE; ++id) {
                _meter(day, slot, id);
            }
        }
        postFacts(day, slots);
    }

    /// @dev None, nothing, just what was traded, or anything up to somewhat beyond the limit.
    function _meter(uint32 day, uint256 slot, uint16 id) private {
        Row storage row = rows[day][slot][id - 1];
        bool isRead = _roll(10) != 0 && rightOn(id, day).limitWh != 0;
        if (row.isRead && !isRead) ++seen["readings removed"];
        uint256 habit = _roll(4);
        int256 net = habit == 0 ? int256(0) : row.position;
        if (habit > 1) net = int256(_roll(2200)) - (id == ANN ? int256(300) : int256(1100));
        (row.isRead, row.net) = (isRead, net);
        if (isRead && row.position != 0 && habit < 2) {
            ++seen[habit == 0 ? "trades not delivered" : "trades delivered"];
        }
    }

    function _release(Terms memory terms) private {
        for (uint16 id = uint16(1 + _roll(2)); id <= PEOPLE; ++id) {
            Views.StakeView memory had = market.stakeOf(terms.day, id);
            send(STRANGER, abi.encodeCall(Closing.release, (terms.day, listOf(id))));
            Views.StakeView memory has = market.stakeOf(terms.day, id);
            if (block.timestamp <= terms.readBy && isAwaited(terms.day, id)) {
                uint256 covered = least(had.atRisk, had.locked + had.held);
                vm.assertEq(has.held, had.held);
                vm.assertEq(has.locked, positive(int256(covered) - int256(uint256(had.held))));
                ++seen["traders who wait"];
            } else {
                vm.assertEq(has.locked + has.held, 0);
                if (had.held != 0 && block.timestamp <= terms.readBy) {
                    ++seen["traders freed by their readings"];
                }
            }
        }
    }

    function _reconnect(uint16 id) private {
        Right memory right = Right(_roll(3) * 500, fees[id].agreed && _roll(4) != 0);
        if (right.limitWh != 0) {
            Membership.Registration memory given = form(id, right.sells);
            given.connection.limitWatts = uint24(4 * right.limitWh);
            send(OPERATOR, registering(given, id));
        } else if (account(id).endsAt == 0) {
            send(STRANGER, leaving(id, id));
        }
        noteConnection(id, right);
        ++seen["changes of connection"];
    }

    function _reachBack(uint16 id) private {
        uint256 first = _roll(opened.length);
        uint256 last = first + _roll(opened.length - first);
        noteReach(id, opened[first], opened[last], Right(400 + _roll(800), _roll(3) == 0));
        ++seen["reaches"];
    }

    function _lowerFee(uint16 id) private {
        if (!fees[id].agreed) return;
        fees[id].amount -= _roll(fees[id].amount / 4 + 1);
        send(OPERATOR, loweringFee(id, fees[id].amount));
        ++seen["fees lowered"];
    }

    function _adjust(uint16 id, Corrections.AdjustmentKind kind) private {
        uint256 amount = 1 + _roll(50_000);
        int256 credit = int256(amount);
        if (kind == Corrections.AdjustmentKind.PaymentReversed) {
            // Up to all of a payment, which the utility then owes to the operator.
            amount += _roll(2) * 1000;
            record(id, amount);
            worth[id] += int256(amount) - credit;
            worth[OPERATOR] += credit;
        } else {
            if (kind == Corrections.AdjustmentKind.CreditTakenBack) {
                if (credits[id] == 0) return;
                credit = -int256(least(amount, uint256(credits[id])));
            }
            credits[id] += credit;
            worth[id] += credit;
            worth[UTILITY] -= credit;
        }
        send(OPERATOR, adjusting(id, kind, positive(credit) + positive(-credit)));
        ++seen["adjustments"];
    }

    function _replaceRates(uint32 day) private {
        if (stateOf(day).stage <= Stage.Clearing || hasTrades(day)) return;
        noteRates(_rated(termsOf(day)), uint64(_roll(10_000)));
        ++seen["rates replaced"];
    }

    /// @dev Mostly one of the last two.
    function _anyDay() private returns (uint32) {
        uint256 back = _roll(_roll(4) == 0 ? opened.length : least(2, opened.length));
        return opened[opened.length - 1 - back];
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

    function _roll(uint256 sides) private returns (uint256) {
        dice = uint256(keccak256(abi.encode(dice)));
        return dice % sides;
    }
}
