// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../../src/v1/Accounts.sol";
import {Days} from "../../../src/v1/Days.sol";
import {Funds} from "../../../src/v1/Funds.sol";
import {Market} from "../../../src/v1/Market.sol";
import {FeeTerms, Stage, Terms} from "../../../src/v1/Types.sol";
import {Fixture} from "./Fixture.sol";
import {BUY, SELL, order, reading} from "../../shared/Packing.sol";
import {SlowAuction} from "./SlowAuction.sol";
import {Vm, vm} from "../../shared/Vm.sol";

/// @notice Plays every role at random, one transaction a step, and keeps its own books.
/// @dev No honest step may revert, which is how the tests see that locks cover every settlement.
contract Handler is Fixture {
    uint256 constant PEOPLE = 5;
    uint256 constant SLOTS = 3;
    uint96 constant FEE = 30_000;

    /// @notice Deposits less withdrawals, with every trade and deviation priced by the rules.
    mapping(uint256 id => int256) worth;
    mapping(uint256 id => uint256) feesSeen;
    mapping(uint32 day => mapping(uint256 slot => bytes)) settledTrades;
    mapping(uint32 day => mapping(uint256 slot => mapping(uint256 id => int256))) position;
    mapping(string what => uint256) public seen;
    uint32 opened;
    uint256 dice;

    modifier step(uint256 seed) {
        dice = uint256(keccak256(abi.encode(dice, seed)));
        vm.recordLogs();
        _;
        Vm.Log[] memory logs = vm.getRecordedLogs();
        for (uint256 i = 0; i < logs.length; ++i) {
            if (logs[i].topics[0] != Funds.FeeCollected.selector) continue;
            feesSeen[uint256(logs[i].topics[2])] += abi.decode(logs[i].data, (uint256));
        }
    }

    constructor(bool metered, bool feeFromDeposit) {
        deploy(metered);
        setFee(FeeTerms(FEE, feeFromDeposit, 2500));
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            register(form(id, id != ANN));
        }
    }

    function deposit(uint256 seed) public step(seed) {
        _deposit(_anyone(), _roll(300_000));
    }

    function withdraw(uint256 seed) public step(seed) {
        uint16 id = _anyone();
        uint256 owes = id == UTILITY ? market.creditsOwed() : _positive(account(id).debt);
        uint256 amount = _positive(int256(free(id)) - int256(owes)) >> _roll(2);
        send(id, withdrawing(amount));
        worth[id] -= int256(amount);
    }

    /// @notice An offer for the day that is open, with the least deposit that funds it.
    function makeOffer(uint256 seed) public step(seed) {
        if (opened == 0 || block.timestamp >= termsOf(market.lastDay()).gate) return _open();
        (uint32 day, uint16 id) = (market.lastDay(), uint16(1 + _roll(PEOPLE)));
        _deposit(id, 0);
        bytes memory orders;
        for (uint256 slot = 0; slot < SLOTS; ++slot) {
            if (_roll(4) == 0) continue;
            uint256 kind = _roll(id == ANN ? 2 : 4);
            uint256 limit = kind % 2 * (FLOOR + _roll(6) * 100);
            orders = bytes.concat(orders, order(slot, kind, 1 + _roll(LIMIT_WH), limit));
        }
        _deposit(id, _shortfall(day, id, orders));
        offer(day, id, orders);
    }

    /// @notice The next transaction of one of the days in progress.
    function advance(uint256 seed) public step(seed) {
        uint32[] memory active = market.activeDays();
        if (active.length == 0) return _open();
        uint32 day = active[_roll(active.length)];
        if (block.timestamp >= termsOf(day).gate || stateOf(day).arrivals >= 4) _advance(day);
    }

    /// @notice Whatever else a role or a participant may do. None of it changes anyone's worth.
    function meddle(uint256 seed) public step(seed) {
        uint256 choice = _roll(4);
        if (choice == 0) {
            changeKey(_anyone(), dice >> 8);
        } else if (choice == 1) {
            changedKeys[ORACLE] = dice >> 8;
            send(OPERATOR, abi.encodeCall(market.replaceOracle, (key(ORACLE))));
        } else if (choice == 2) {
            setFee(FeeTerms(uint96(dice), _roll(2) == 0, uint16(_roll(10_001))));
            uint256 id = 1 + _roll(PEOPLE);
            Accounts.Registration memory again = form(id, id != ANN);
            again.limitWatts = account(id).limitWatts + 1;
            send(OPERATOR, registering(again, id, FeeTerms(0, false, 0)));
        } else {
            _collectFrom(_anyone());
        }
    }

    function assertSolvent() public view {
        uint256 total = free(UTILITY) + free(OPERATOR) + free(ORACLE);
        uint256 credits;
        Market.Standing[] memory all = market.standings(1, PEOPLE);
        for (uint256 i = 0; i < PEOPLE; ++i) {
            total += all[i].account.free + all[i].locked + all[i].held;
            credits += _positive(-all[i].account.debt);
        }
        vm.assertEq(token.balanceOf(address(market)), total);
        vm.assertEq(market.totalFunds(), total);
        vm.assertEq(market.creditsOwed(), credits);
    }

    function assertNobodysFundsWereTaken() public view {
        Market.Standing[] memory all = market.standings(1, PEOPLE);
        for (uint256 i = 0; i < PEOPLE; ++i) {
            uint256 has = all[i].account.free + all[i].locked + all[i].held + feesSeen[i + 1];
            vm.assertEq(int256(has) - all[i].account.debt, worth[i + 1]);
        }
        vm.assertEq(int256(free(OPERATOR)), worth[OPERATOR]);
    }

    function assertFeesAreOwedOnce() public view {
        Market.Standing[] memory all = market.standings(1, PEOPLE);
        for (uint256 id = 1; id <= PEOPLE; ++id) {
            vm.assertEq(feesSeen[id] + all[id - 1].account.feeDue, id == ANN ? 0 : FEE);
        }
    }

    /// @notice With no help from any role's key, each day closes and all money can be withdrawn.
    function assertEveryoneCanLeave() public {
        vm.warp(block.timestamp + 30 days);
        uint32[] memory active = market.activeDays();
        for (uint256 i = 0; i < active.length; ++i) {
            if (stateOf(active[i]).stage <= Stage.Clearing) market.voidDay(active[i]);
            while (stateOf(active[i]).stage != Stage.Closed) close(active[i]);
        }
        for (uint16 id = 0; id < 2 * PEOPLE; ++id) {
            _collectFrom(uint16(1 + id % PEOPLE));
        }
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            send(id, withdrawing(free(id)));
        }
        vm.assertEq(token.balanceOf(address(market)), free(UTILITY) + free(OPERATOR));
    }

    function sellersWhoPaidInFull() public view returns (uint256 count) {
        for (uint256 id = 1; id <= PEOPLE; ++id) {
            if (feesSeen[id] == FEE) ++count;
        }
    }

    function _open() private {
        Terms memory terms = usualTerms(opened++);
        while (terms.gate <= block.timestamp) terms = usualTerms(opened++);
        terms.readBy = terms.start + 1 days;
        terms.payAsBid = _roll(2) == 0;
        terms.buyerShareBps = uint16(_roll(10_001));
        terms.maxRate = uint32(_roll(500)); // often above a seller's price
        open(terms);
    }

    function _advance(uint32 day) private {
        (Days.Day memory state, Terms memory terms) = market.dayOf(day);
        if (state.stage <= Stage.Clearing) {
            if (block.timestamp > terms.settleBy || _roll(12) == 0) {
                _waitUntil(terms.settleBy + 1);
                market.voidDay(day);
                ++seen["voided days"];
            } else if (state.stage == Stage.Open) {
                _waitUntil(terms.gate);
                send(
                    ORACLE,
                    loading(day, state.cursor + 1, _roll(2) == 0 ? PEOPLE : state.cursor + 1)
                );
            } else {
                uint256 slot;
                while (state.unsettledSlots >> slot & 1 == 0) ++slot;
                _settle(terms, slot);
            }
        } else if (state.stage == Stage.Metering && block.timestamp <= terms.readBy) {
            if (state.slotsRead < SLOTS) _read(day, state.slotsRead);
            else if (_roll(2) == 0) skipReadings(day, 96);
            else _waitUntil(terms.readBy + 1);
        } else if (state.stage != Stage.Closed) {
            market.close(day, uint16(3 + _roll(PEOPLE)));
        }
    }

    function _settle(Terms memory terms, uint256 slot) private {
        SlowAuction.Order[] memory book = bookOf(terms.day, slot);
        for (uint256 i = 0; i < book.length; ++i) {
            if (_roll(5) == 0) book[i].cut = book[i].wh >> _roll(2);
        }
        uint256 rate = terms.maxRate >> _roll(2);
        SlowAuction.Outcome memory outcome = settleBook(terms.day, slot, book, rate);
        settledTrades[terms.day][slot] = outcome.trades;
        for (uint256 i = 0; outcome.fills[i].wh != 0; ++i) {
            SlowAuction.Fill memory fill = outcome.fills[i];
            uint256 pays = terms.payAsBid && fill.buy.kind == BUY ? fill.buy.limit : outcome.price;
            uint256 gets =
                terms.payAsBid && fill.sell.kind == SELL ? fill.sell.limit : outcome.price;
            uint256 buyersPart = (fill.wh * rate * terms.buyerShareBps + 9999) / 10_000;
            worth[fill.buy.id] -= int256(fill.wh * pays + buyersPart);
            worth[fill.sell.id] += int256(fill.wh * gets + buyersPart) - int256(fill.wh * rate);
            worth[OPERATOR] += int256(fill.wh * (pays - gets));
            position[terms.day][slot][fill.buy.id] += int256(fill.wh);
            position[terms.day][slot][fill.sell.id] -= int256(fill.wh);
            ++seen["trades"];
        }
    }

    function _read(uint32 day, uint256 slot) private {
        bytes memory readings;
        for (uint256 id = 1; id <= PEOPLE; ++id) {
            if (_roll(4) == 0) continue;
            (uint256 imported, uint256 exported) = (_roll(LIMIT_WH + 1), _roll(LIMIT_WH + 1));
            readings = bytes.concat(readings, reading(id, imported, exported));
            int256 wh = int256(imported) - int256(exported) - position[day][slot][id];
            worth[id] -= wh * int32(wh > 0 ? RETAIL : FEED_IN);
            ++seen["readings"];
        }
        market.submitReadings(day, signedReadings(day, slot, settledTrades[day][slot], readings));
    }

    /// @dev Asks the market what the orders lock, by trying them with ample funds and undoing it.
    function _shortfall(uint32 day, uint16 id, bytes memory orders) private returns (uint256) {
        (, bytes memory lock) = address(this).call(abi.encodeCall(this.tryOffer, (day, id, orders)));
        int256 has = int256(free(id) + market.stakeOf(day, id).locked);
        return _positive(abi.decode(lock, (int256)) + int256(_positive(account(id).debt)) - has);
    }

    function tryOffer(uint32 day, uint16 id, bytes memory orders) external {
        fund(id, 2 ** 64);
        offer(day, id, orders);
        uint256 lock = market.stakeOf(day, id).locked;
        assembly {
            mstore(0, lock)
            revert(0, 32)
        }
    }

    function _deposit(uint16 id, uint256 amount) private {
        if (account(id).feeFromDeposit) amount += account(id).feeDue;
        fund(id, uint96(amount));
        worth[id] += int256(amount);
    }

    function _collectFrom(uint16 id) private {
        uint16[] memory ids = new uint16[](1);
        ids[0] = id;
        market.collect(ids);
    }

    function _waitUntil(uint256 time) private {
        if (block.timestamp < time) vm.warp(time);
    }

    function _anyone() private returns (uint16) {
        uint16 id = uint16(_roll(PEOPLE + 2));
        return id == 0 ? UTILITY : id > PEOPLE ? OPERATOR : id;
    }

    function _roll(uint256 sides) private returns (uint256) {
        dice = uint256(keccak256(abi.encode(dice)));
        return dice % sides;
    }

    function _positive(int256 number) private pure returns (uint256) {
        return number > 0 ? uint256(number) : 0;
    }
}
