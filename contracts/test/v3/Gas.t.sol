// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Period, Terms} from "../../src/v3/Types.sol";
import {Corrections} from "../../src/v3/parts/Corrections.sol";
import {Funds} from "../../src/v3/parts/Funds.sol";
import {Membership} from "../../src/v3/parts/Membership.sol";
import {Metering} from "../../src/v3/parts/Metering.sol";
import {Settlement} from "../../src/v3/parts/Settlement.sol";
import {BUY, SELL, order, reading, trade} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";
import {SlowAuction, entry} from "./support/SlowAuction.sol";

/// @notice Counts the gas of whole transactions, which snapshots/ pins. `npm run snapshot` rewrites it.
abstract contract Metered is Fixture {
    uint256 spent;

    /// @dev Only a call that the test itself makes is a transaction of its own.
    function post(uint256 sender, bytes memory data)
        internal
        override
        returns (Vm.Log[] memory logs)
    {
        logs = super.post(sender, data);
        spent += vm.lastCallGas().used;
    }

    /// @return gas Since this was last asked.
    function taken() internal returns (uint256 gas) {
        (gas, spent) = (spent, 0);
    }

    /// @notice Every slot is open.
    function plainTerms() internal pure returns (Terms memory terms) {
        terms = usualTerms(0);
        terms.periods = new Period[](1);
        terms.periods[0] = usualTerms(0).periods[0];
    }

    /// @notice Every other member exports, and each reading needs two bytes.
    function usualReadings(uint256 members, uint256 wh) internal pure returns (bytes memory all) {
        for (uint256 id = 1; id <= members; ++id) {
            all = bytes.concat(all, id % 2 == 1 ? reading(id, wh + id, 0) : reading(id, 0, wh + id));
        }
    }

    function joined(bytes[] memory parts) internal pure returns (bytes memory all) {
        uint256 size = parts[0].length;
        all = new bytes(parts.length * size);
        for (uint256 i = 0; i < parts.length; ++i) {
            bytes memory part = parts[i];
            assembly {
                mcopy(add(add(all, 32), mul(i, size)), add(part, 32), size)
            }
        }
    }
}

/// forge-config: default.isolate = true
contract CommunityGasTest is Metered {
    function test_EverydayTransactions() public {
        deploy();
        setFee(FUNDS, 1000);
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
        reachBack(ANN, DAY, DAY, 2000, true);
        vm.snapshotGasLastCall("reach back");
        send(OPERATOR, adjusting(ANN, Corrections.AdjustmentKind.Goodwill, 1));
        vm.snapshotGasLastCall("adjust");
    }

    function test_ADayOf20MembersWithoutOffers() public {
        _postAndRestate(20, 96, 1800);
    }

    /// @dev Restating takes four transactions, as a node relays none above 128 KiB.
    function test_ADayOf100MembersWithoutOffers() public {
        _postAndRestate(100, 24, 1500);
    }

    function _postAndRestate(uint16 members, uint256 restatedTogether, uint256 target) private {
        deploy();
        setFee(type(uint72).max, 5000);
        for (uint16 id = 1; id <= members; ++id) {
            register(id, id % 2 == 0);
            fund(id, 10 * FUNDS);
        }
        fund(UTILITY, 1000 * FUNDS);
        open(plainTerms(), 9600);
        vm.warp(GATE);
        readAll(DAY, usualReadings(members, 300));
        uint256 first = spent / 96 / members;
        post(STRANGER, abi.encodeCall(Funds.collect, (everyone())));
        uint256 collected = taken() / 96 / members;
        bytes memory readings = usualReadings(members, 400);
        for (uint256 slot = 0; slot < 96;) {
            Metering.SlotReadings[] memory slots = new Metering.SlotReadings[](restatedTogether);
            for (uint256 i = 0; i < slots.length; ++i) {
                slots[i] = slotOf(DAY, slot++, readings);
            }
            post(UTILITY, posting(DAY, signedBatch(DAY, slots, address(0))));
        }
        uint256 again = taken() / 96 / members;
        vm.snapshotValue(string.concat(vm.toString(members), " members: a reading"), collected);
        vm.snapshotValue(string.concat(vm.toString(members), " members: one restated"), again);
        vm.assertLe(collected, target);
        vm.assertLe(10 * again, 22 * first);
    }
}

/// @notice One day of 20 members, from the first offer until all is paid, on v3 and on v2's artifacts.
/// forge-config: default.isolate = true
contract OffersGasTest is Metered {
    struct ReleasedReadings {
        uint8 slot;
        uint32 price;
        bytes trades;
        bytes readings;
        address relayer;
        bytes signature;
    }

    uint16 constant PEOPLE = 20;
    string constant TERMS = "(uint32,uint40,uint40,uint40,uint40,uint8,uint8,uint8,uint8,uint32,uint16,bool,"
        "(uint8,int40,int40,int40,int40,uint32,uint32)[])";

    function test_EachOrdersOneSlot() public {
        _compare("1 order each", 1, PEOPLE);
    }

    function test_EachTradesInEverySlot() public {
        _compare("96 orders each, all filled", 96, PEOPLE);
    }

    /// @dev v3 writes down each order that is left out of a slot's trades.
    function test_OnlyTwoTradeInEverySlot() public {
        _compare("96 orders each, a tenth filled", 96, 2);
    }

    function _compare(string memory name, uint256 slots, uint256 filled) private {
        _begin("v2/");
        send(OPERATOR, abi.encodeWithSignature(string.concat("openDay(", TERMS, ")"), plainTerms()));
        _trade(slots, filled);
        bytes memory closing = abi.encodeWithSignature("close(uint32,uint16)", DAY, PEOPLE);
        post(STRANGER, closing);
        post(UTILITY, _submittingToV2());
        post(STRANGER, closing);
        uint256 released = taken();

        _begin("v3/");
        open(plainTerms());
        _trade(slots, filled);
        release(DAY);
        readAll(DAY, usualReadings(PEOPLE, 300));
        release(DAY);
        post(STRANGER, abi.encodeCall(Funds.collect, (everyone())));
        vm.snapshotValue(string.concat(name, ": v2"), released);
        vm.snapshotValue(string.concat(name, ": v3"), spent);
        vm.assertLe(spent, released);
    }

    function _begin(string memory version) private {
        deploy(version);
        delete hashes[DAY];
        setFee(type(uint72).max, 5000);
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            register(id, id % 2 == 0);
            fund(id, 10 * FUNDS);
        }
    }

    function _trade(uint256 slots, uint256 filled) private {
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            (uint256 kind, uint256 apart) = id % 2 == 1 ? (BUY, 200) : (SELL, 500);
            bytes memory orders;
            for (uint256 slot = 0; slot < slots; ++slot) {
                orders = bytes.concat(orders, order(slot, kind, 300, id <= filled ? 300 : apart));
            }
            post(STRANGER, offering(DAY, id, 1, liveOrders[DAY][id] = orders, id));
        }
        load(DAY);
        SlowAuction.Outcome memory same = clear(DAY, 0);
        Settlement.SlotResult[] memory results = new Settlement.SlotResult[](slots);
        for (uint8 slot = 0; slot < slots; ++slot) {
            results[slot] =
                Settlement.SlotResult(slot, 300, uint40(same.wh), same.book, same.trades);
            (lastPosted[DAY][slot].price, lastPosted[DAY][slot].trades) = (300, same.trades);
        }
        post(ORACLE, abi.encodeCall(Settlement.settle, (DAY, "inputs", results, hashes[DAY])));
    }

    function _submittingToV2() private view returns (bytes memory) {
        bytes32 typehash = keccak256(
            "Readings(uint32 day,bytes32 terms,uint8 slot,bytes readings,address relayer)"
        );
        (bytes memory readings, bytes32 terms) =
            (usualReadings(PEOPLE, 300), stateOf(DAY).termsHash);
        ReleasedReadings[] memory slots = new ReleasedReadings[](96);
        for (uint8 slot = 0; slot < 96; ++slot) {
            ReleasedReadings memory given = slots[slot];
            (given.slot, given.readings) = (slot, readings);
            (given.price, given.trades) =
            (lastPosted[DAY][slot].price, lastPosted[DAY][slot].trades);
            given.signature = sign(
                UTILITY, keccak256(abi.encode(typehash, DAY, terms, slot, keccak256(readings), 0))
            );
        }
        return abi.encodeWithSignature(
            "submitReadings(uint32,(uint8,uint32,bytes,bytes,address,bytes)[],uint256[100])",
            DAY,
            slots,
            hashes[DAY]
        );
    }
}

/// @notice 1,200 members who hold the last of 10,000 numbers, on a day whose terms are the longest.
/// All sell for a fee, have reached back, are capped and trade, and share.
/// forge-config: default.isolate = true
contract WorstSlotGasTest is Metered {
    uint16 constant FIRST = 8801;
    uint16 constant SEATS = 1200;
    uint256 constant WH = 0x010101;

    function testSlow_TheWorstSlotFitsOneTransaction() public {
        deploy();
        setFee(type(uint72).max, 5000);
        setCounts(FIRST - 1, 0);
        open(_longestTerms(), 10_000_000);
        for (uint16 id = FIRST; id < FIRST + SEATS; ++id) {
            this.join(id);
        }
        vm.warp(GATE);
        for (uint256 first = 1; first < FIRST + SEATS; first += 1000) {
            post(ORACLE, loading(DAY, first, first + 999));
        }
        settle(DAY, 0, _outcome());
        _fits("settle");
        read(DAY, 0, _readings(0x020202, 0x010101));
        _fits("post");
        read(DAY, 0, _readings(0x010303, 0x010202));
        _fits("restate");
        for (uint16 id = FIRST; id < FIRST + 200; ++id) {
            register(id, true);
        }
        read(DAY, 0, _readings(0x020202, 0x010101));
        _fits("restate once 200 have changed their connection");
    }

    /// @dev External, so that each call has fresh memory.
    function join(uint16 id) external {
        Membership.Registration memory given = form(id, true);
        given.connection.limitWatts = 2 ** 20;
        send(OPERATOR, registering(given, id));
        reachBack(id, DAY, DAY, 2 ** 19, true);
        fund(id, 2 ** 32);
        offer(DAY, id, order(0, id % 2 == 1 ? BUY : SELL, _wh(id) + 1, 500));
    }

    function _fits(string memory name) private {
        Vm.Gas memory gas = vm.lastCallGas();
        uint256 needed = gas.used + uint64(gas.refunded);
        vm.snapshotValue(name, needed);
        // The market's call to its part keeps back a 64th.
        vm.assertLe(needed + needed / 63, 2 ** 24);
    }

    function _longestTerms() private pure returns (Terms memory terms) {
        terms = usualTerms(0);
        (terms.slotCount, terms.windowEnd, terms.ratioPrice) = (100, 100, true);
        terms.periods = new Period[](100);
        for (uint8 slot = 0; slot < 100; ++slot) {
            terms.periods[slot] = Period(slot, 600, 160, 180, 580, REFERENCE, MAX_RATE);
        }
    }

    /// @dev The first seller has 1 Wh less and the last 1 more, so each buyer trades with two.
    function _wh(uint256 id) private pure returns (uint256) {
        return id == FIRST + 1 ? WH - 1 : id == FIRST + SEATS - 1 ? WH + 1 : WH;
    }

    function _outcome() private pure returns (SlowAuction.Outcome memory) {
        (bytes[] memory book, bytes[] memory trades) = (new bytes[](SEATS), new bytes[](SEATS - 1));
        for (uint256 i = 0; i < SEATS; i += 2) {
            uint256 buyer = FIRST + i;
            book[i / 2] = entry(buyer, BUY, WH + 1, 500, 1);
            book[(SEATS + i) / 2] = entry(buyer + 1, SELL, _wh(buyer + 1) + 1, 500, 1);
            trades[i] = trade(buyer, buyer + 1, i == SEATS - 2 ? WH : WH - 1, MAX_RATE);
            if (i != SEATS - 2) trades[i + 1] = trade(buyer, buyer + 3, 1, MAX_RATE);
        }
        return SlowAuction.Outcome(500, SEATS / 2 * WH, joined(book), joined(trades));
    }

    /// @dev Buyers use and sellers export less than they traded, so sharing undoes part of each trade.
    function _readings(uint256 more, uint256 less) private pure returns (bytes memory) {
        bytes[] memory all = new bytes[](SEATS);
        for (uint256 i = 0; i < SEATS; ++i) {
            uint256 id = FIRST + i;
            all[i] = id % 2 == 1 ? reading(id, more - 9, less) : reading(id, less, more - 9);
        }
        return joined(all);
    }
}
