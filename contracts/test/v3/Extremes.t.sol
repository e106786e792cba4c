// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Period, Terms} from "../../src/v3/Types.sol";
import {Membership} from "../../src/v3/parts/Membership.sol";
import {BUY, BUY_ATO, SELL, SELL_ATO, order, reading, trade} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";
import {SlowAuction, entry} from "./support/SlowAuction.sol";

/// @notice Money is packed and summed unchecked, so the largest day must still come out exactly.
contract ExtremesTest is Fixture {
    uint32 constant PRICE = type(uint32).max;
    uint256 constant WH = uint256(type(uint24).max) / 4;
    uint256 constant WHOLE_DAY = 100 * WH * PRICE;

    function setUp() public {
        retailCeiling = PRICE;
        deploy();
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
        open(terms);
    }

    function test_ABuyAtTheHighestPriceIsFilledInPart() public {
        offer(DAY, ANN, order(0, BUY, WH, PRICE));
        offer(DAY, SAM, order(0, SELL, WH - 1, 0));
        endTrading(DAY);
        vm.assertEq(standing(SAM).held, (WH - 1) * PRICE);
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
            originals[DAY][slot].readings = bytes.concat(reading(ANN, 0, WH), reading(SAM, WH, 0));
        }
        close(DAY);
        read(DAY, 99, originals[DAY][99].readings);
        vm.assertEq(
            abi.encode(standing(ANN).unbilled, standing(SAM).unbilled),
            abi.encode(-2 * int256(WHOLE_DAY), 2 * WHOLE_DAY)
        );
        close(DAY);
        vm.assertEq(
            abi.encode(free(ANN), free(SAM), debt(ANN), debt(SAM)),
            abi.encode(3 * WHOLE_DAY, WHOLE_DAY, 0, 0)
        );
    }
}
