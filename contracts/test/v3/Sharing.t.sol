// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Terms} from "../../src/v3/Types.sol";
import {field, reading} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

contract SharingTest is Fixture {
    bytes readings;
    bytes expected;

    function setUp() public {
        deploy();
        populate();
        open(usualTerms(0));
    }

    function test_ThoseWhoAreShortShareWhatIsSpareProRata() public {
        _row(ANN, 35, 5, [int256(30), 30, 15, 15 * 400, 15 * 400 + 15 * 600]);
        _row(BEN, 10, 0, [int256(10), 10, 5, 5 * 400, 5 * 400 + 5 * 600]);
        _row(SAM, 0, 20, [int256(-20), -20, -20, -20 * 360, -20 * 360]);
        _row(SUE, 7, 7, [int256(0), 0, 0, 0, 0]);
        _shares(DAY, 0, REFERENCE, 20);
        vm.assertEq(abi.encode(debt(ANN), debt(SAM)), abi.encode(15_000, -7200));
    }

    /// @dev 2,027,011,600 x 40,503 mod 65,536 is 46,448, so of 20 Wh the offset is 14.
    function test_RoundingStartsAtAnOffsetOfTheSlots() public {
        _row(ANN, 5, 0, [int256(5), 5, 5, 2000, 2000]);
        _row(SAM, 0, 10, [int256(-10), -10, -3, -1080, -1080 - 7 * 160]);
        _row(SUE, 0, 10, [int256(-10), -10, -2, -720, -720 - 8 * 160]);
        _shares(DAY, 0, REFERENCE, 5);
    }

    /// @dev Two equal sellers share 1 Wh in each of 95 open slots. On v2 the second got them all.
    function test_RoundingFavoursNoNumber() public {
        endTrading(DAY);
        readAll(DAY, bytes.concat(reading(ANN, 1, 0), reading(SAM, 0, 1), reading(SUE, 0, 1)));
        uint256 sams = 0;
        for (uint256 slot = 0; slot < 96; ++slot) {
            if (field(lastPosted[DAY][slot].previous, 2 * 32 + 14, 3) != 0) ++sams;
        }
        vm.assertTrue(46 <= sams && sams <= 49, "not about half");
    }

    function test_WithNothingSpareThereIsStillAPrice() public {
        _row(ANN, 5, 0, [int256(5), 5, 0, 0, 3000]);
        _shares(DAY, 0, REFERENCE, 0);
    }

    function test_AClosedSlotSharesNothing() public {
        _row(ANN, 5, 0, [int256(5), 5, 0, 0, 500]);
        _row(SAM, 0, 5, [int256(-5), -5, 0, 0, -1000]);
        _shares(DAY, CLOSED, 0, 0);
    }

    function test_TheBuyerBearsTheOddUnitAndExportingMayCost() public {
        _row(ANN, 10, 0, [int256(10), 10, 10, 10 * (440 + 16), 4560]);
        _row(SAM, 0, 30, [int256(-30), -30, -10, -10 * (440 - 15), -4250 + 20 * 100]);
        _shares(DAY, GLUT, 440, 10);
    }

    function test_ANetIsSettledUpToTheLimit() public {
        _row(ANN, 1001, 0, [int256(1000), 1000, 1000, 400_000, 400_000]);
        _row(BEN, 2 ** 24 - 1, 2 ** 24 - 1001, [int256(1000), 1000, 1000, 400_000, 400_000]);
        _row(SAM, 0, 1001, [int256(-1000), -1000, -1000, -360_000, -360_000]);
        _row(SUE, 0, 1000, [int256(-1000), -1000, -1000, -360_000, -360_000]);
        _shares(DAY, 0, REFERENCE, 2000);
    }

    function test_OneWhoMayNotSellSharesNoMoreThanItBought() public {
        agree(DAY, 0, 10, REFERENCE);
        suspend(SUE, true);
        _row(ANN, 0, 5, [int256(-5), -15, -10, -3600, -3600 - 5 * 160]);
        _row(BEN, 50, 0, [int256(50), 50, 10, 4000, 4000 + 40 * 600]);
        _row(SUE, 0, 5, [int256(-5), -5, 0, 0, -800]);
        _shares(DAY, 0, REFERENCE, 10);
    }

    function test_ASellerSuspendedAfterItsTradeSharesNoMore() public {
        agree(DAY, 0, 10, REFERENCE);
        suspend(SAM, true);
        _row(ANN, 4, 0, [int256(4), -6, -6, -2160, -2160]);
        _row(BEN, 50, 0, [int256(50), 50, 6, 2400, 2400 + 44 * 600]);
        _row(SAM, 0, 15, [int256(-15), -5, 0, 0, -800]);
        _shares(DAY, 0, REFERENCE, 6);
    }

    function test_WhatWasSoldDearIsBoughtBackAsDear() public {
        agree(DAY, 0, 10, 500);
        _row(ANN, 13, 0, [int256(13), 3, 3, 1200, 1200]);
        _row(BEN, 2, 0, [int256(2), 2, 2, 800, 800]);
        _row(SAM, 5, 0, [int256(5), 15, 15, 10 * 520 + 5 * 400, 7200]);
        _row(SUE, 0, 20, [int256(-20), -20, -20, -7200, -7200]);
        _shares(DAY, 0, REFERENCE, 20);
    }

    function test_WhatWasBoughtCheapIsSoldBackAsCheap() public {
        agree(DAY, 0, 10, 200);
        _row(ANN, 4, 0, [int256(4), -6, -6, -6 * 180, -1080]);
        _row(SAM, 0, 0, [int256(0), 10, 10, 4000, 4000]);
        _row(SUE, 0, 4, [int256(-4), -4, -4, -1440, -1440]);
        _shares(DAY, 0, REFERENCE, 10);
    }

    function test_AnAuctionPriceOfZeroIsAPrice() public {
        agree(DAY, GLUT, 10, 0);
        _row(ANN, 0, 0, [int256(0), -10, -10, 150, 150]);
        _row(SAM, 0, 0, [int256(0), 10, 10, 4560, 4560]);
        _shares(DAY, GLUT, 440, 10);
    }

    /// @dev 180 x 580 / (400 x 0.5 + 180) is 274.7, whatever was traded.
    function test_TheRatioPriceFollowsTheNets() public {
        _openAtTheRatioPrice();
        agree(DAY + 1, 0, 10, 274);
        _row(ANN, 40, 0, [int256(40), 30, 10, 2940, 2940 + 20 * 600]);
        _row(SAM, 0, 20, [int256(-20), -10, -10, -2540, -2540]);
        _shares(DAY + 1, 0, 274, 10);
    }

    function test_TheRatioPriceAtItsEnds() public {
        _openAtTheRatioPrice();
        agree(DAY + 1, 0, 10, 300);
        endTrading(DAY + 1);
        vm.assertEq(_price(0, 0, 0), FLOOR); // the trade is undone, and no net is positive
        vm.assertEq(_price(1, 10, 11), FLOOR);
        vm.assertEq(_price(2, 1000, 1), 578);
        vm.assertEq(_price(GLUT, 40, 20), 440); // the floor is 0
    }

    function _openAtTheRatioPrice() private {
        Terms memory terms = usualTerms(1);
        terms.ratioPrice = true;
        open(terms);
    }

    function _price(uint256 slot, uint256 imported, uint256 exported)
        private
        returns (uint256 price)
    {
        (, price,) = sharedIn(
            read(DAY + 1, slot, bytes.concat(reading(ANN, imported, 0), reading(SAM, 0, exported)))
        );
    }

    /// @param to The net, the deviation, the Wh shared in, the amount for those, and all it owes.
    function _row(uint256 id, uint256 imported, uint256 exported, int256[5] memory to) private {
        readings = bytes.concat(readings, reading(id, imported, exported));
        bytes memory given = reading(id >= SAM ? id | 0x4000 : id, imported, exported);
        bytes memory energy = abi.encodePacked(int24(to[0]), int24(to[1]), int24(to[2]));
        expected = abi.encodePacked(expected, given, energy, int56(to[3]), int64(to[4]));
    }

    function _shares(uint32 day, uint256 slot, uint256 price, uint256 wh) private {
        endTrading(day);
        (bytes memory deviations, uint256 foundPrice, uint256 foundWh) =
            sharedIn(read(day, slot, readings));
        vm.assertEq(deviations, expected);
        vm.assertEq(abi.encode(foundPrice, foundWh), abi.encode(price, wh));
    }
}
