// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {BUY, SELL, order, reading, trade} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";
import {SlowAuction, entry} from "./support/SlowAuction.sol";

/// @notice Pins the gas of whole transactions in snapshots/, which `npm run snapshot` rewrites.
/// @dev tests/ledger/market/test_limits.py has the worst days of a full market.
/// forge-config: default.isolate = true
contract CommunityGasTest is Fixture {
    uint16 constant PEOPLE = 100;

    function setUp() public {
        deploy();
        setFee(FUNDS, 1000);
    }

    function test_EverydayTransactions() public {
        populate();
        vm.snapshotGasLastCall("deposit");
        register(5, true);
        vm.snapshotGasLastCall("register");
        open(usualTerms(0));
        vm.snapshotGasLastCall("open a day");
        offer(DAY, BEN, order(0, BUY, 100, 300));
        vm.snapshotGasLastCall("offer of 1 order");
        bytes memory orders;
        for (uint256 slot = 0; slot < 96; ++slot) {
            if (slot != CLOSED) orders = bytes.concat(orders, order(slot, BUY, 100, 300));
        }
        offer(DAY, ANN, orders);
        vm.snapshotGasLastCall("offer of 95 orders");
        withdraw(BEN, 1);
        vm.snapshotGasLastCall("withdraw");
    }

    /// @dev Buyers of 2 Wh alternate with sellers of 3, and nobody delivers just that.
    function test_ASlotOf100Members() public {
        open(usualTerms(0));
        bytes memory readings;
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            this.join(id);
            readings = bytes.concat(readings, reading(id, id % 2 * 5, 4 - id % 2 * 4));
        }
        load(DAY);
        vm.snapshotGasLastCall("100 members: load a slot");
        bytes memory book;
        bytes memory trades;
        for (uint256 id = 1; id < PEOPLE; id += 2) {
            book = bytes.concat(book, entry(id, BUY, 2, 300, 0));
            trades = bytes.concat(trades, trade(id, id + 1, 2, MAX_RATE));
        }
        for (uint256 id = 2; id <= PEOPLE; id += 2) {
            book = bytes.concat(book, entry(id, SELL, 3, 300, 0));
        }
        settle(DAY, 0, SlowAuction.Outcome(300, PEOPLE, book, trades));
        vm.snapshotGasLastCall("100 members: settle it");
        close(DAY);
        vm.snapshotGasLastCall("100 members: take the roll");
        read(DAY, 0, readings);
        vm.snapshotGasLastCall("100 members: read it");
        payOut(DAY);
        vm.snapshotGasLastCall("100 members: pay out");
        correct(DAY, ANN, reread(0, 6, 0));
        vm.snapshotGasLastCall("100 members: correct a reading");
    }

    /// @dev External, so that each call has fresh memory.
    function join(uint16 id) external {
        register(id, true);
        fund(id, FUNDS);
        offer(DAY, id, id % 2 == 1 ? order(0, BUY, 2, 300) : order(0, SELL, 3, 300));
    }
}
