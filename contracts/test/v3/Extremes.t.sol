// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Period, Terms} from "../../src/v3/Types.sol";
import {Closing} from "../../src/v3/parts/Closing.sol";
import {Membership} from "../../src/v3/parts/Membership.sol";
import {BUY, BUY_ATO, SELL, SELL_ATO, order, reading, trade} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";
import {SlowAuction, entry} from "./support/SlowAuction.sol";

/// @notice Money is packed and summed unchecked, so the largest day must still come out exactly.
contract ExtremesTest is Fixture {
    uint32 constant PRICE = type(uint32).max;
    uint256 constant WH = uint256(type(uint24).max) / 4;
    uint256 constant WHOLE_DAY = 100 * WH * PRICE;

    uint64 constant CHARGE = 100 * uint64(PRICE); // for each reading

    function setUp() public {
        retailCeiling = PRICE;
        deploy();
        setFee(type(uint72).max, 10_000);
        for (uint16 id = ANN; id <= SAM; ++id) {
            Membership.Registration memory given = form(id, true);
            given.connection.limitWatts = type(uint24).max;
            send(OPERATOR, registering(given, id));
            fund(id, 2 * WHOLE_DAY);
        }
        Terms memory terms = usualTerms(0);
        (terms.slotCount, terms.windowEnd, terms.clockChange, terms.maxRate) = (100, 100, 100, 0);
        int40 rate = int40(uint40(PRICE));
        terms.periods = new Period[](1);
        terms.periods[0] = Period(0, rate, -rate, 0, rate, PRICE, 0);
        open(terms, 100 * CHARGE);
    }

    function test_ABuyAtTheHighestPriceIsFilledInPart() public {
        offer(DAY, ANN, order(0, BUY, WH, PRICE));
        offer(DAY, SAM, order(0, SELL, WH - 1, 0));
        endTrading(DAY);
        vm.assertEq(standing(SAM).held, (WH - 1) * PRICE);
        // Its proceeds cover all its risk, so it has no lock left to free.
        Vm.Log[] memory logs = payOut(DAY);
        vm.assertEq(
            told(logs, Closing.LockReleased.selector), abi.encode(DAY, ANN, (WH - 1) * PRICE)
        );
        vm.assertEq(standing(SAM).held, 0);
    }

    /// @dev ANN buys all that it may and then exports as much, and SAM does the reverse.
    function testSlow_TheDearestDayComesOutExactly() public {
        bytes[2] memory orders;
        for (uint256 slot = 0; slot < 100; ++slot) {
            orders[0] = bytes.concat(orders[0], order(slot, BUY_ATO, WH, 0));
            orders[1] = bytes.concat(orders[1], order(slot, SELL_ATO, WH, 0));
        }
        offer(DAY, ANN, orders[0]);
        offer(DAY, SAM, orders[1]);
        vm.assertEq(abi.encode(free(ANN), free(SAM)), abi.encode(0, WHOLE_DAY));
        load(DAY);
        bytes memory book =
            bytes.concat(entry(ANN, BUY_ATO, WH, 0, 0), entry(SAM, SELL_ATO, WH, 0, 0));
        for (uint256 slot = 0; slot < 100; ++slot) {
            settle(DAY, slot, SlowAuction.Outcome(PRICE, WH, book, trade(ANN, SAM, WH, 0)));
        }
        readAll(DAY, bytes.concat(reading(ANN, 0, WH), reading(SAM, WH, 0)));
        int256 standingCharge = int256(uint256(100 * CHARGE));
        // ANN's credit is just what it gains on its export, and the fee takes all that.
        vm.assertEq(
            abi.encode(debt(ANN), totals(ANN).feePaid), abi.encode(standingCharge, 2 * WHOLE_DAY)
        );
        vm.assertEq(debt(SAM), standingCharge + 2 * int256(WHOLE_DAY));
        // SAM now delivers, and gains the price and the charge for exporting, all of which is fee.
        readAll(DAY, bytes.concat(reading(ANN, WH, 0), reading(SAM, 0, WH)));
        vm.assertEq(abi.encode(totals(ANN).gain, totals(SAM).gain), abi.encode(0, 2 * WHOLE_DAY));
        vm.assertEq(debt(SAM), standingCharge + 2 * int256(WHOLE_DAY));
        readAll(DAY, "");
        release(DAY);
        vm.assertEq(
            abi.encode(free(ANN), free(SAM), debt(ANN), debt(SAM), totals(SAM).gain),
            abi.encode(WHOLE_DAY, 3 * WHOLE_DAY, 0, 0, 0)
        );
    }
}
