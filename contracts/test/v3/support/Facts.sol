// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Terms} from "../../../src/v3/Types.sol";
import {Views} from "../../../src/v3/Views.sol";
import {Metering} from "../../../src/v3/parts/Metering.sol";
import {field, reading} from "../../shared/Packing.sol";
import {vm} from "../../shared/Vm.sol";
import {Fixture} from "./Fixture.sol";
import {Promises} from "./Promises.sol";
import {least, most} from "./SlowAuction.sol";
import {Row, Slot, SlowSharing, positive} from "./SlowSharing.sol";

/// @notice The facts of a market, as plain lists, and what they come to by the rules.
abstract contract Facts is Fixture {
    struct Right {
        uint256 limitWh;
        bool sells;
    }

    /// @notice From a time on, or for the days from `from` to `to`.
    struct Change {
        uint256 from;
        uint256 to;
        Right right;
    }

    struct Agreement {
        bool agreed;
        uint256 amount;
    }

    /// @notice What one slot, or all of them, cost a member and count towards its fee.
    struct Sum {
        int256 owed;
        int256 gain;
    }

    uint16 constant PEOPLE = 5;
    uint8 constant SLOTS = 3;
    uint96 constant FEE = 400_000;
    uint16 constant SHARE = 3333;

    /// @notice Deposits less withdrawals, with every trade and adjustment.
    mapping(uint256 id => int256) worth;
    mapping(uint256 id => Agreement) fees;
    /// @dev A net here is the meter's, beyond the limit or not.
    mapping(uint32 day => mapping(uint256 slot => Row[PEOPLE])) rows;
    uint32[] opened;
    mapping(string what => uint256) public seen;
    /// @notice A promise that the market has broken, if any.
    string public broken;

    mapping(uint32 day => Terms) private _terms;
    mapping(uint32 day => uint256) private _standingCharge;
    mapping(uint256 id => Change[]) private _connections;
    mapping(uint256 id => Change[]) private _suspensions; // as `sells` for not suspended
    mapping(uint256 id => Change[]) private _reaches;
    uint256 private _lastDayEnds;
    // The rest is history, which the final facts must make needless.
    mapping(uint32 day => mapping(uint256 slot => Sum[PEOPLE])) private _asPosted;
    Sum[PEOPLE] private _allAsPosted;
    mapping(uint32 day => mapping(uint256 slot => bool[PEOPLE])) private _everRead;
    mapping(uint32 day => uint256 slots) private _stale;

    constructor() {
        deploy();
        setFee(FEE, SHARE);
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            register(id, id != ANN);
            _connections[id].push(Change(0, 0, Right(LIMIT_WH, id != ANN)));
            if (id != ANN) fees[id] = Agreement(true, FEE);
        }
    }

    function assertSolvent() public view {
        uint256 total = free(UTILITY) + free(OPERATOR);
        uint256 credits = positive(-debt(OPERATOR));
        Views.Standing[] memory all = market.standings(1, PEOPLE);
        for (uint256 i = 0; i < PEOPLE; ++i) {
            total += all[i].account.free + all[i].locked + all[i].held;
            credits += positive(-all[i].account.debt);
        }
        vm.assertEq(token.balanceOf(address(market)), total);
        vm.assertEq(market.totalFunds(), total);
        vm.assertEq(market.creditsOwed(), credits);
    }

    /// @notice At any time, each slot counts once, as it was last posted.
    function assertBalancesFollowThePostings() public view {
        _assertBalances(_allAsPosted);
    }

    /// @notice The promise. Slots that stand under old rates or connections are posted again, and
    /// then every balance is worked out afresh, with no knowledge of what came when.
    function assertBalancesFollowTheFinalFacts() public {
        Sum[PEOPLE] memory sums;
        for (uint256 i = 0; i < opened.length; ++i) {
            if (_stale[opened[i]] != 0) {
                postFacts(opened[i], _stale[opened[i]]);
                ++seen["slots posted again under new facts"];
            }
            for (uint256 slot = 0; slot < SLOTS; ++slot) {
                Sum[PEOPLE] memory found = _sums(opened[i], _expected(opened[i], slot));
                for (uint256 j = 0; j < PEOPLE; ++j) {
                    sums[j].owed += found[j].owed;
                    sums[j].gain += found[j].gain;
                }
            }
        }
        _assertBalances(sums);
    }

    function noteDay(Terms memory terms, uint64 standingCharge) internal {
        open(terms, standingCharge);
        opened.push(terms.day);
        _lastDayEnds = terms.start + uint256(terms.slotCount) * 15 minutes;
        _keepRates(terms, standingCharge);
    }

    function noteRates(Terms memory terms, uint64 standingCharge) internal {
        send(OPERATOR, replacing(terms, standingCharge));
        _keepRates(terms, standingCharge);
        _stale[terms.day] = market.postingsOf(terms.day).postedSlots;
    }

    function noteConnection(uint256 id, Right memory right) internal {
        if (right.limitWh == 0) right.sells = false;
        _connections[id].push(Change(most(block.timestamp + 1, _lastDayEnds), 0, right));
    }

    function noteSuspension(uint16 id, bool suspended) internal {
        suspend(id, suspended);
        _suspensions[id].push(Change(block.timestamp + 1, 0, Right(0, !suspended)));
        // Readings may have come before their day.
        for (uint256 i = 0; i < opened.length; ++i) {
            if (_terms[opened[i]].start > block.timestamp) _outdate(opened[i]);
        }
    }

    function noteReach(uint256 id, uint32 first, uint32 last, Right memory right) internal {
        reachBack(id, first, last, right.limitWh, right.sells);
        _reaches[id].push(Change(first, last, right));
        if (right.sells && !fees[id].agreed) fees[id] = Agreement(true, FEE);
        for (uint256 i = 0; i < opened.length; ++i) {
            if (first <= opened[i] && opened[i] <= last) _outdate(opened[i]);
        }
    }

    /// @notice Posts the readings of these slots in one batch, and checks each against the rules.
    function postFacts(uint32 day, uint256 slots) internal {
        Metering.SlotReadings[] memory batch = new Metering.SlotReadings[](SLOTS);
        uint256 count;
        for (uint256 slot = 0; slot < SLOTS; ++slot) {
            if ((slots >> slot) & 1 == 0) continue;
            batch[count] = slotOf(day, slot, _readings(day, slot));
            if (batch[count++].previous.length != 0) ++seen["restatements"];
        }
        assembly {
            mstore(batch, count)
        }
        post(UTILITY, posting(day, signedBatch(day, batch, address(0))));
        _stale[day] &= ~slots;
        for (uint256 i = 0; i < count; ++i) {
            Slot memory expected = _expected(day, batch[i].slot);
            _check(day, batch[i].slot, expected);
            _replace(day, batch[i].slot, _sums(day, expected));
        }
    }

    function registeredOn(uint256 id, uint256 start) internal view returns (Right memory right) {
        for (uint256 i = 0; i < _connections[id].length; ++i) {
            if (_connections[id][i].from <= start) right = _connections[id][i].right;
        }
    }

    function isSuspended(uint256 id, uint256 start) internal view returns (bool suspended) {
        for (uint256 i = 0; i < _suspensions[id].length; ++i) {
            if (_suspensions[id][i].from <= start) suspended = !_suspensions[id][i].right.sells;
        }
    }

    function rightOn(uint256 id, uint32 day) internal view returns (Right memory right) {
        right = registeredOn(id, _terms[day].start);
        for (uint256 i = 0; i < _reaches[id].length; ++i) {
            Change memory reached = _reaches[id][i];
            if (day < reached.from || day > reached.to) continue;
            right.limitWh = most(right.limitWh, reached.right.limitWh);
            right.sells = right.sells || reached.right.sells;
        }
    }

    function isAwaited(uint32 day, uint256 id) internal view returns (bool awaited) {
        for (uint256 slot = 0; slot < SLOTS; ++slot) {
            if (rows[day][slot][id - 1].position != 0 && !_everRead[day][slot][id - 1]) {
                return true;
            }
        }
    }

    function hasTrades(uint32 day) internal view returns (bool found) {
        for (uint256 slot = 0; slot < SLOTS; ++slot) {
            if (lastPosted[day][slot].trades.length != 0) return true;
        }
    }

    function _assertBalances(Sum[PEOPLE] memory sums) private view {
        (int256 expected, int256 found) = (worth[UTILITY], int256(free(UTILITY)) + debt(OPERATOR));
        for (uint256 id = 1; id <= PEOPLE; ++id) {
            Sum memory sum = sums[id - 1];
            uint256 fee = least(fees[id].amount, uint256(sum.gain) * SHARE / 10_000);
            vm.assertEq(balance(id), worth[id] - sum.owed - int256(fee));
            vm.assertEq(abi.encode(totals(id).gain, totals(id).feePaid), abi.encode(sum.gain, fee));
            expected += sum.owed + int256(fee);
            found += debt(id);
        }
        vm.assertEq(found, expected);
        vm.assertEq(balance(OPERATOR), worth[OPERATOR]);
    }

    function _keepRates(Terms memory terms, uint256 standingCharge) private {
        Terms storage kept = _terms[terms.day];
        (kept.start, kept.slotCount) = (terms.start, terms.slotCount);
        (kept.ratioPrice, kept.buyerShareBps) = (terms.ratioPrice, terms.buyerShareBps);
        delete kept.periods;
        for (uint256 slot = 0; slot < SLOTS; ++slot) {
            kept.periods.push(terms.periods[slot]);
        }
        _standingCharge[terms.day] = standingCharge;
    }

    function _outdate(uint32 day) private {
        _stale[day] = market.postingsOf(day).postedSlots;
    }

    /// @dev Some are estimates, and some meters run both ways, neither of which changes money.
    function _readings(uint32 day, uint256 slot) private returns (bytes memory readings) {
        for (uint256 id = 1; id <= PEOPLE; ++id) {
            Row memory row = rows[day][slot][id - 1];
            if (!row.isRead) continue;
            _everRead[day][slot][id - 1] = true;
            uint256 both = positive(row.net) % 7;
            uint256 number = both == 3 ? id | 0x8000 : id;
            readings = bytes.concat(
                readings, reading(number, both + positive(row.net), both + positive(-row.net))
            );
        }
    }

    function _expected(uint32 day, uint256 number) private view returns (Slot memory slot) {
        Terms storage terms = _terms[day];
        (slot.period, slot.rows) = (terms.periods[number], new Row[](PEOPLE));
        (slot.ratioPrice, slot.buyerShareBps) = (terms.ratioPrice, terms.buyerShareBps);
        slot.auctionPrice = lastPosted[day][number].price;
        slot.dayAndSlot = uint256(day) * 100 + number;
        for (uint256 id = 1; id <= PEOPLE; ++id) {
            (Row memory row, Right memory right) = (rows[day][number][id - 1], rightOn(id, day));
            row.maySell = right.sells && !isSuspended(id, terms.start);
            row.net = int256(least(positive(row.net), right.limitWh))
                - int256(least(positive(-row.net), right.limitWh));
            if (!row.isRead) row.net = 0;
            slot.rows[id - 1] = row;
        }
        return SlowSharing.settle(slot);
    }

    function _sums(uint32 day, Slot memory slot) private view returns (Sum[PEOPLE] memory sums) {
        for (uint256 i = 0; i < PEOPLE; ++i) {
            if (!slot.rows[i].isRead) continue;
            sums[i].owed = slot.rows[i].owed + _chargeOn(day);
            if (rightOn(i + 1, day).sells) sums[i].gain = slot.rows[i].gain;
        }
    }

    function _chargeOn(uint32 day) private view returns (int256) {
        return int256(_standingCharge[day] / _terms[day].slotCount);
    }

    function _replace(uint32 day, uint256 slot, Sum[PEOPLE] memory sums) private {
        for (uint256 i = 0; i < PEOPLE; ++i) {
            _allAsPosted[i].owed += sums[i].owed - _asPosted[day][slot][i].owed;
            _allAsPosted[i].gain += sums[i].gain - _asPosted[day][slot][i].gain;
            _asPosted[day][slot][i] = sums[i];
            if (sums[i].gain != 0) ++seen["gains"];
        }
    }

    function _check(uint32 day, uint256 number, Slot memory expected) private {
        Slot memory slot = abi.decode(abi.encode(expected), (Slot));
        bytes memory posted = lastPosted[day][number].previous;
        (slot.price, slot.wh) = (field(posted, 7, 4), field(posted, 11, 5));
        for (uint256 offset = 32; offset < posted.length; offset += 32) {
            Row memory row = slot.rows[(field(posted, offset, 2) & 0x3fff) - 1];
            row.net = int24(uint24(field(posted, offset + 8, 3)));
            row.shared = int24(uint24(field(posted, offset + 14, 3)));
            row.amount = int56(uint56(field(posted, offset + 17, 7)));
            row.owed = int64(uint64(field(posted, offset + 24, 8))) - _chargeOn(day);
        }
        if (keccak256(abi.encode(slot)) != keccak256(abi.encode(expected))) {
            broken = "sharing follows the rules";
        }
        string memory fault = Promises.broken(slot);
        if (bytes(fault).length != 0) broken = fault;
        if (slot.wh == 0) return;
        ++seen[Promises.isComplete(slot) ? "complete slots that share" : "other slots that share"];
    }
}
