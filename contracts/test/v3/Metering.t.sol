// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../src/v1/Types.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Calendar} from "../../src/v3/base/Calendar.sol";
import {Sharing} from "../../src/v3/libraries/Sharing.sol";
import {Metering} from "../../src/v3/parts/Metering.sol";
import {err, reading, trade} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

/// @notice SAM has sold 10 Wh to ANN in slot 0. Number 5 has left, and 6 joined too late.
contract MeteringTest is Fixture {
    bytes ann = reading(ANN, 11, 0);
    bytes ben = reading(BEN, 1, 0);
    bytes sam = reading(SAM, 0, 10);

    function setUp() public {
        deploy();
        populate();
        register(5, false);
        send(5, leaving(5, 5));
        open(usualTerms(0));
        agree(DAY, 0, 10, 300);
        endTrading(DAY);
        register(6, false);
    }

    function test_ReadingsWaitForTheRoll() public {
        open(usualTerms(1));
        load(DAY + 1);
        refuses(
            UTILITY,
            submitting(DAY + 1, signedReadings(DAY + 1, 0, ann, address(0))),
            wrongStage(Stage.Unlocking)
        );
    }

    function test_ReadingsAreTakenUntilTheirDeadline() public {
        vm.warp(READ_BY + 1);
        refuses(UTILITY, _submitting(0, ann), err(Calendar.DeadlinePassed.selector));
        vm.warp(READ_BY);
        read(DAY, 0, ann);
    }

    function test_OnlyTheUtilityOrTheRelayerThatItNamesSubmits() public {
        Metering.SlotReadings memory given = signedReadings(DAY, 0, ann, key(OPERATOR));
        refuses(ANN, submitting(DAY, given), err(Calendar.NotTheRelayer.selector));
        post(OPERATOR, submitting(DAY, given));
        post(UTILITY, submitting(DAY, signedReadings(DAY, 1, ann, key(OPERATOR))));
    }

    function test_ARelayerCanChangeNothing() public {
        for (uint256 i = 0; i < 3; ++i) {
            Metering.SlotReadings memory given =
                signedReadings(DAY, 0, ann, key(i == 0 ? BEN : ANN));
            if (i == 0) given.relayer = key(ANN);
            if (i == 1) given.readings = reading(ANN, 10, 0);
            if (i == 2) given.signature = signedReadings(DAY, 1, ann, key(ANN)).signature;
            refuses(ANN, submitting(DAY, given), err(Accounts.BadSignature.selector));
        }
    }

    function test_TheTradesAndThePriceAreThoseSettled() public {
        for (uint256 i = 0; i < 3; ++i) {
            Metering.SlotReadings memory given = signedReadings(DAY, 0, ann, address(0));
            if (i == 0) given.price += 1;
            if (i == 1) given.trades = trade(ANN, SAM, 11, MAX_RATE);
            if (i == 2) given.trades = "";
            refuses(UTILITY, submitting(DAY, given), err(Metering.NotTheSettledTrades.selector, 0));
        }
        delete hashes[DAY];
        delete originals[DAY][0];
        refuses(UTILITY, _submitting(0, ann), err(Calendar.NotTheSlotHashes.selector));
    }

    function test_EachSlotIsReadOnceAndInTurn() public {
        refuses(UTILITY, _submitting(1, ann), err(Metering.NotTheNextSlot.selector, 1));
        read(DAY, 0, ann);
        refuses(UTILITY, _submitting(0, ann), err(Metering.NotTheNextSlot.selector, 0));
    }

    function test_TheLastSlotEndsTheReadings() public {
        read(DAY, 94, ann);
        assertStage(DAY, Stage.Metering);
        Metering.SlotReadings[] memory slots = new Metering.SlotReadings[](2);
        slots[0] = signedReadings(DAY, 95, ann, address(0));
        slots[1] = signedReadings(DAY, 96, ann, address(0));
        refuses(
            UTILITY,
            abi.encodeCall(Metering.submitReadings, (DAY, slots, hashes[DAY])),
            err(Metering.NotTheNextSlot.selector, 96)
        );
        read(DAY, 95, ann);
        assertStage(DAY, Stage.Paying);
        vm.assertEq(standing(ANN).unbilled, 22 * 600);
    }

    function test_ReadingsAreWholeAndRise() public {
        _bad(0, bytes.concat(ann, hex"00"), 1);
        _bad(0, bytes.concat(ann, ann), 1);
        _bad(0, bytes.concat(reading(6, 1, 0), ann), 1); // beyond the roll, and then back
        _bad(0, bytes.concat(ann, sam, ben), 2);
        _bad(0, bytes.concat(reading(0, 1, 0), ann), 0);
    }

    /// @dev The first slot of a batch looks members up, and later ones take a quicker way.
    function test_ReadingsRiseAlsoWhereTheirMembersAreKnown() public {
        _badAfter(bytes.concat(ann, ben, sam), bytes.concat(ann, ann), 1);
        _badAfter(bytes.concat(ann, ben, sam), bytes.concat(ann, sam, ben), 2);
        _badAfter(sam, bytes.concat(sam, ann), 1);
    }

    function test_AMemberMayFirstAppearLateInABatch() public {
        originals[DAY][0].readings = bytes.concat(ann, sam);
        (, uint256 price, uint256 wh) = sharedIn(read(DAY, 1, bytes.concat(ann, ben, sam)));
        vm.assertEq(abi.encode(price, wh), abi.encode(REFERENCE, 10));
        // Of 10 Wh for 11 and 1, ANN gets 9 and BEN 1.
        vm.assertEq(
            abi.encode(standing(ANN).unbilled, standing(BEN).unbilled),
            abi.encode(600 + 9 * 400 + 2 * 600, 400)
        );
    }

    function test_OnlyThoseOnTheRollAreRead() public {
        uint16[4] memory others = [5, 6, 7, UTILITY];
        for (uint256 i = 0; i < others.length; ++i) {
            bytes memory refusal = err(Sharing.NotAMember.selector, others[i]);
            refuses(UTILITY, _submitting(0, bytes.concat(ann, reading(others[i], 1, 0))), refusal);
        }
    }

    function test_WhatIsHiddenInThePaddingCountsForNothing() public {
        bytes memory call = _submitting(0, ann);
        pad(call, ann, ben);
        pad(call, originals[DAY][0].trades, trade(ANN, SAM, 1, 0));
        send(UTILITY, call);
        vm.assertEq(
            abi.encode(standing(ANN).unbilled, standing(BEN).unbilled), abi.encode(RETAIL, 0)
        );
    }

    function test_KnownMembersOpenNoWayForAStrangerOrForPadding() public {
        Metering.SlotReadings[] memory slots = new Metering.SlotReadings[](2);
        slots[0] = signedReadings(DAY, 0, bytes.concat(ann, ben), address(0));
        slots[1] = signedReadings(DAY, 1, bytes.concat(ann, reading(6, 1, 0)), address(0));
        bytes memory call = abi.encodeCall(Metering.submitReadings, (DAY, slots, hashes[DAY]));
        refuses(UTILITY, call, err(Sharing.NotAMember.selector, 6));
        slots[1] = signedReadings(DAY, 1, ann, address(0));
        call = abi.encodeCall(Metering.submitReadings, (DAY, slots, hashes[DAY]));
        pad(call, ann, ben);
        send(UTILITY, call);
        vm.assertEq(standing(BEN).unbilled, int256(uint256(RETAIL)));
    }

    function test_AMissingReadingGivesNoDeviation() public {
        read(DAY, 0, ann);
        payOut(DAY);
        vm.assertEq(abi.encode(free(SAM), debt(SAM)), abi.encode(FUNDS + 2800, 0));
    }

    function _submitting(uint256 slot, bytes memory readings) private view returns (bytes memory) {
        return submitting(DAY, signedReadings(DAY, slot, readings, address(0)));
    }

    function _bad(uint256 slot, bytes memory readings, uint256 position) private {
        refuses(
            UTILITY, _submitting(slot, readings), err(Sharing.BadReading.selector, slot, position)
        );
    }

    function _badAfter(bytes memory first, bytes memory second, uint256 position) private {
        Metering.SlotReadings[] memory slots = new Metering.SlotReadings[](2);
        slots[0] = signedReadings(DAY, 0, first, address(0));
        slots[1] = signedReadings(DAY, 1, second, address(0));
        refuses(
            UTILITY,
            abi.encodeCall(Metering.submitReadings, (DAY, slots, hashes[DAY])),
            err(Sharing.BadReading.selector, 1, position)
        );
    }
}
