// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Metering} from "../../src/v1/Metering.sol";
import {FeeTerms, Stage, Terms} from "../../src/v1/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {BUY, SELL, SELL_ATO, order, reading, trade} from "../shared/Packing.sol";
import {entry} from "./support/SlowAuction.sol";
import {vm} from "../shared/Vm.sol";

/// @notice Pins the gas of whole transactions in snapshots/, which `npm run snapshot` rewrites.
/// forge-config: default.isolate = true
contract GasTest is Fixture {
    uint256 constant TRANSACTION_CAP = 16_777_216;
    uint16 constant FULL = 1200;

    function setUp() public {
        deploy(true);
        setFee(FeeTerms(FUNDS, false, 1000));
    }

    function test_EverydayTransactions() public {
        populate();
        vm.snapshotGasLastCall("deposit");
        register(form(5, true));
        vm.snapshotGasLastCall("register");
        open(usualTerms(0));
        vm.snapshotGasLastCall("open a day");
        offer(DAY, BEN, order(40, BUY, 100, 300));
        vm.snapshotGasLastCall("offer of 1 order");
        offer(DAY, ANN, _wholeDay(96));
        vm.snapshotGasLastCall("offer of 96 orders");
        send(BEN, withdrawing(1));
        vm.snapshotGasLastCall("withdraw");
    }

    /// @dev Everyone is capped, trades at a limit of its own, and is then owed a credit. Loading
    /// and closing can be split by participant, but a slot and its readings cannot.
    function test_TheWorstSlotOfAFullMarketFitsOneTransaction() public {
        Terms memory terms = usualTerms(0);
        terms.payAsBid = true;
        terms.periods[0].cap = 2000;
        open(terms);
        for (uint16 id = 1; id <= FULL; ++id) {
            this.join(id, order(0, _kind(id), _wh(id) + 1, _limit(id)));
        }
        vm.warp(GATE);
        _fits("full market: load 1,200 offers of 1 order", loading(DAY, 1, FULL));

        bytes memory book;
        bytes memory trades;
        bytes memory readings;
        for (uint256 id = 1; id <= FULL; id += 100) {
            (bytes memory entries, bytes memory fills, bytes memory read) = this.rows(id, id + 100);
            book = bytes.concat(book, entries);
            trades = bytes.concat(trades, fills);
            readings = bytes.concat(readings, read);
        }
        _fits("full market: settle the worst slot", settling(DAY, 0, 1050, book, trades));
        _close("full market: release 400 locks");

        Metering.SlotReadings[] memory slots = signedReadings(DAY, 0, trades, readings);
        _fits(
            "full market: read the worst slot", abi.encodeCall(market.submitReadings, (DAY, slots))
        );
        fund(UTILITY, FULL * FUNDS);
        skipReadings(DAY, 96);
        _close("full market: pay 400 sellers");
        assertStage(DAY, Stage.Closed);
    }

    /// @dev One small ATO sale against distinct bids, so that every limit is tried as the price.
    function test_TheDearestPricingOfAFullMarketFitsOneTransaction() public {
        Terms memory terms = usualTerms(0);
        terms.periods[0].cap = 2000;
        open(terms);
        for (uint16 id = 1; id < FULL; ++id) {
            this.join(id, order(0, BUY, 3, 2000 - id));
        }
        this.join(FULL, order(0, SELL_ATO, 2, 0));
        load(DAY);
        bytes memory book;
        for (uint256 id = 1; id < FULL; id += 109) {
            book = bytes.concat(book, this.bids(id, id + 109));
        }
        book = bytes.concat(book, entry(FULL, FULL, SELL_ATO, 2, 0, 1));
        bytes memory call = settling(DAY, 0, 1999, book, trade(1, FULL, 1, MAX_RATE));
        _fits("full market: price by every limit", call);
    }

    function test_LoadingWholeDaysFitsOneTransaction() public {
        Terms memory terms = usualTerms(0);
        (terms.slotCount, terms.windowEnd, terms.clockChange) = (100, 100, 100);
        open(terms);
        bytes memory orders = _wholeDay(100);
        for (uint16 id = 1; id <= 120; ++id) {
            this.join(id, orders);
        }
        vm.warp(GATE);
        _fits("load 120 offers of 100 orders", loading(DAY, 1, 120));
    }

    // These are external so that each call has fresh memory.

    function join(uint16 id, bytes memory orders) external {
        register(form(id, true));
        fund(id, FUNDS);
        offer(DAY, id, orders);
    }

    function bids(uint256 first, uint256 end) external pure returns (bytes memory book) {
        for (uint256 id = first; id < end; ++id) {
            book = bytes.concat(book, entry(id, id, BUY, 3, 2000 - id, 1));
        }
    }

    function rows(uint256 first, uint256 end)
        external
        pure
        returns (bytes memory book, bytes memory trades, bytes memory readings)
    {
        for (uint256 id = first; id < end; ++id) {
            book = bytes.concat(book, entry(id, id, _kind(id), _wh(id) + 1, _limit(id), 1));
            readings = bytes.concat(readings, reading(id, 1, LIMIT_WH));
            if (id == FULL) break;
            // Each buyer takes 1 Wh from each of two sellers, but for the last.
            uint256 wh = id == FULL - 1 ? 2 : 1;
            trades = bytes.concat(trades, trade((id + 1) / 2, 601 + id / 2, wh, MAX_RATE));
        }
    }

    function _kind(uint256 id) private pure returns (uint256) {
        return id <= 600 ? BUY : SELL;
    }

    function _wh(uint256 id) private pure returns (uint256) {
        return id == 601 ? 1 : id == FULL ? 3 : 2;
    }

    /// @dev Bids fall to 1,400 and asks rise to 700.
    function _limit(uint256 id) private pure returns (uint256) {
        return id <= 600 ? 2000 - id : id - 500;
    }

    function _wholeDay(uint256 slots) private pure returns (bytes memory orders) {
        for (uint256 slot = 0; slot < slots; ++slot) {
            orders = bytes.concat(orders, order(slot, BUY, 100, 300));
        }
    }

    function _close(string memory name) private {
        market.close(DAY, 400);
        market.close(DAY, 400);
        _fits(name, abi.encodeCall(market.close, (DAY, 400)));
    }

    function _fits(string memory name, bytes memory data) private {
        vm.prank(key(ORACLE));
        // forge adds the 21,000 that a transaction starts with.
        (bool fits,) = address(market).call{gas: TRANSACTION_CAP - 21_000}(data);
        vm.assertLe(vm.snapshotGasLastCall(name), TRANSACTION_CAP);
        vm.assertTrue(fits, name);
    }
}
