// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../src/v1/Types.sol";
import {Terms} from "../../src/v3/Types.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Calendar} from "../../src/v3/base/Calendar.sol";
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
        setFee(FUNDS, 2500);
        populate();
        register(5, false);
        send(5, leaving(5, 5));
        open(usualTerms(0));
        agree(DAY, 0, 10, 300);
        endTrading(DAY);
        register(6, false);
    }

    function test_ReadingsWaitForTheAuction() public {
        refuses(UTILITY, posting(DAY + 1, 0, ann), wrongStage(Stage.Unopened));
        open(usualTerms(1));
        refuses(UTILITY, posting(DAY + 1, 0, ann), wrongStage(Stage.Open));
        agree(DAY + 1, 1, 10, 300);
        load(DAY + 1);
        refuses(UTILITY, posting(DAY + 1, 0, ann), wrongStage(Stage.Clearing));
    }

    function test_ReadingsAreTakenUntil366DaysAfterTheDaysEnd() public {
        vm.warp(START + 367 days + 1);
        refuses(UTILITY, posting(DAY, 0, ann), err(Calendar.DeadlinePassed.selector));
        vm.warp(START + 367 days);
        read(DAY, 0, ann);
    }

    function test_OnlyTheUtilityOrTheRelayerThatItNamesPosts() public {
        bytes memory call = posting(DAY, signedReadings(DAY, 0, ann, key(OPERATOR)));
        refuses(ANN, call, err(Metering.NotTheRelayer.selector));
        post(OPERATOR, call);
        post(UTILITY, posting(DAY, signedReadings(DAY, 1, ann, key(OPERATOR))));
    }

    function test_ARelayerCanChangeNothing() public {
        for (uint256 i = 0; i < 6; ++i) {
            Metering.Batch memory batch = _batch(1, ann, 2, ann, key(i == 0 ? BEN : ANN));
            if (i == 0) batch.relayer = key(ANN);
            if (i == 1) batch.slots[1].readings = reading(ANN, 10, 0);
            if (i == 2) batch.slots[1].readings = reading(ANN | 0x8000, 11, 0);
            if (i == 3) batch.slots[1].slot = 3;
            if (i == 4) batch.slots = signedReadings(DAY, 1, ann, key(ANN)).slots;
            if (i == 5) batch.signature = sign(OPERATOR, messageOf(DAY, batch));
            refuses(ANN, posting(DAY, batch), err(Accounts.BadSignature.selector));
        }
    }

    function test_ARevisionIsGoodOnceAndInTurn() public {
        Metering.Batch memory first = signedReadings(DAY, 1, ann, key(ANN));
        read(DAY, 1, ben);
        first.slots[0].previous = lastPosted[DAY][1].previous;
        refuses(ANN, posting(DAY, first), err(Metering.WrongRevision.selector, 2));
        first.revision = 2;
        refuses(ANN, posting(DAY, first), err(Accounts.BadSignature.selector));
        first.revision = 3;
        first.signature = sign(UTILITY, messageOf(DAY, first));
        refuses(ANN, posting(DAY, first), err(Metering.WrongRevision.selector, 2));
    }

    function test_ABatchIsGoodForOneDay() public {
        open(usualTerms(1));
        vm.warp(GATE + 1 days);
        Metering.Batch memory batch = signedReadings(DAY, 1, ann, address(0));
        refuses(UTILITY, posting(DAY + 1, batch), err(Accounts.BadSignature.selector));
    }

    function test_TheTradesThePriceAndTheLastPostingAreTheTrueOnes() public {
        bytes memory older;
        for (uint256 round = 0; round < 3; ++round) {
            for (uint256 i = 0; i < 5; ++i) {
                Metering.Batch memory batch = signedReadings(DAY, 0, ann, address(0));
                Metering.SlotReadings memory given = batch.slots[0];
                if (i == 0) given.price += 1;
                if (i == 1) given.trades = trade(ANN, SAM, 11, MAX_RATE);
                if (i == 2) given.trades = "";
                if (i == 3) given.previous = bytes.concat(given.previous, bytes32(0));
                if (i == 4) given.previous = round == 0 ? given.trades : older;
                refuses(UTILITY, posting(DAY, batch), err(Metering.NotTheLastPosting.selector, 0));
            }
            older = lastPosted[DAY][0].previous;
            read(DAY, 0, ann);
        }
        delete hashes[DAY];
        delete lastPosted[DAY][0];
        refuses(UTILITY, posting(DAY, 0, ann), err(Calendar.NotTheSlotHashes.selector));
    }

    function test_APostingCannotPassForTrades() public {
        read(DAY, 1, ann);
        Metering.Batch memory batch = signedReadings(DAY, 1, ann, address(0));
        (batch.slots[0].trades, batch.slots[0].previous) = (batch.slots[0].previous, "");
        refuses(UTILITY, posting(DAY, batch), err(Metering.NotTheLastPosting.selector, 1));
    }

    function test_ABatchsSlotsRiseWithinTheDay() public {
        bytes4 refusal = Metering.SlotOutOfOrder.selector;
        refuses(UTILITY, posting(DAY, _batch(2, ann, 2, ann, address(0))), err(refusal, 2));
        refuses(UTILITY, posting(DAY, _batch(2, ann, 1, ann, address(0))), err(refusal, 1));
        refuses(UTILITY, posting(DAY, 96, ann), err(refusal, 96));
        post(UTILITY, posting(DAY, _batch(7, ann, 95, ann, address(0))));
        read(DAY, 1, ann);
        vm.assertEq(debt(ANN), 33 * 600);
        vm.assertEq(market.postingsOf(DAY).postedSlots, 2 ** 95 + 2 ** 7 + 2);
    }

    function test_ReadingsAreWholeAndRise() public {
        _bad(bytes.concat(ann, hex"00"), 1);
        _bad(bytes.concat(ann, ann), 1);
        _bad(bytes.concat(ann, reading(ANN | 0x8000, 1, 0)), 1);
        _bad(bytes.concat(ann, sam, ben), 2);
        _bad(bytes.concat(reading(0, 1, 0), ann), 0);
    }

    /// @dev The first slot of a batch looks members up, and later ones take a quicker way.
    function test_ReadingsRiseAlsoWhereTheirMembersAreKnown() public {
        _badAfter(bytes.concat(ann, ben, sam), bytes.concat(ann, ann), 1);
        _badAfter(bytes.concat(ann, ben, sam), bytes.concat(ann, sam, ben), 2);
        _badAfter(sam, bytes.concat(sam, ann), 1);
    }

    function test_ASlotTakesAsManyReadingsAsThereAreSeats() public {
        refuses(
            UTILITY, posting(DAY, 1, new bytes(8 * 1201)), err(Metering.TooManyReadings.selector, 1)
        );
        refuses(
            UTILITY, posting(DAY, 1, new bytes(8 * 1200)), err(Metering.BadReading.selector, 1, 0)
        );
    }

    function test_AMemberMayFirstAppearLateInABatch() public {
        bytes memory later = bytes.concat(reading(ANN, 9, 0), ben, sam);
        (, uint256 price, uint256 wh) = sharedIn(
            post(UTILITY, posting(DAY, _batch(0, bytes.concat(ann, sam), 1, later, address(0))))
        );
        vm.assertEq(abi.encode(price, wh), abi.encode(REFERENCE, 10));
        vm.assertEq(abi.encode(debt(ANN), debt(BEN)), abi.encode(600 + 9 * 400, 400));
    }

    function test_OnlyTheDaysMembersAreRead() public {
        // The last is ANN's number with the bit that the market sets for a seller.
        uint16[5] memory others = [5, 6, 7, 0x7fff, 0x4001];
        for (uint256 i = 0; i < others.length; ++i) {
            bytes memory refusal = err(Metering.NotAMember.selector, others[i]);
            bytes memory readings = bytes.concat(ann, reading(others[i], 1, 0));
            refuses(UTILITY, posting(DAY, 0, readings), refusal);
            refuses(UTILITY, posting(DAY, _batch(0, ann, 1, readings, address(0))), refusal);
        }
    }

    /// @dev The roll ends at number 6, and a batch's count of slots follows it in memory.
    function test_WhatFollowsTheRollInMemoryIsNoMember() public {
        Metering.SlotReadings[] memory slots = new Metering.SlotReadings[](4);
        for (uint256 slot = 0; slot < 3; ++slot) {
            slots[slot] = slotOf(DAY, slot, ann);
        }
        for (uint16 id = 5; id < 40; ++id) {
            slots[3] = slotOf(DAY, 3, bytes.concat(ann, reading(id, 1, 0)));
            bytes memory call = posting(DAY, signedBatch(DAY, slots, address(0)));
            refuses(UTILITY, call, err(Metering.NotAMember.selector, id));
        }
    }

    /// @dev Looking that far into memory for a trader would cost 8 million gas.
    function test_ATraderHiddenInThePaddingIsNotSoughtAmongTheUnread() public {
        bytes memory call = posting(DAY, 0, ann);
        pad(call, lastPosted[DAY][0].trades, trade(0xffff, 0xffff, 1, 0));
        send(UTILITY, call);
        vm.assertEq(vm.lastCallGas().used / 2_000_000, 0);
    }

    function test_AWordAfterTheLastPostingIsNotUndone() public {
        read(DAY, 1, ann);
        Metering.Batch memory batch = signedReadings(DAY, 1, "", address(0));
        bytes memory previous = batch.slots[0].previous;
        batch.slots[0].previous = abi.encodePacked(previous, (uint256(BEN) << 240) | 5);
        bytes memory call = posting(DAY, batch);
        // Its length, of three words, goes back to the true two.
        uint256 last = call.length - 2;
        while (call[last] != hex"60" || call[last + 1] != previous[0]) --last;
        call[last] = hex"40";
        send(UTILITY, call);
        vm.assertEq(abi.encode(debt(ANN), debt(BEN)), abi.encode(0, 0));
    }

    function test_WhatIsHiddenInThePaddingCountsForNothing() public {
        bytes memory call = posting(DAY, 0, ann);
        pad(call, ann, ben);
        pad(call, lastPosted[DAY][0].trades, trade(ANN, SAM, 1, 0));
        post(UTILITY, call);
        vm.assertEq(abi.encode(debt(ANN), debt(BEN)), abi.encode(RETAIL, 0));
        call = posting(DAY, _batch(1, bytes.concat(ann, ben), 2, ann, address(0)));
        pad(call, ann, ben);
        send(UTILITY, call);
        vm.assertEq(debt(BEN), int256(uint256(RETAIL)));
    }

    function test_AMissingReadingGivesNoDeviationAndLeavesNoTradeInTheNextSlot() public {
        post(
            UTILITY,
            posting(DAY, _batch(0, "", 1, bytes.concat(ann, reading(SAM, 1, 0)), address(0)))
        );
        vm.assertEq(abi.encode(debt(ANN), debt(SAM)), abi.encode(11 * 600, 600));
    }

    function test_APostingHasItsHeadAndTellsOfEachAccountThatChanges() public {
        read(DAY, 1, bytes.concat(ann, ben, reading(SAM, 0, 4)));
        bytes memory readings = bytes.concat(reading(ANN | 0x8000, 2, 0), sam, reading(SUE, 0, 0));
        Metering.Batch memory batch = signedReadings(DAY, 1, readings, key(BEN));
        bytes memory data = lastOf(post(BEN, posting(DAY, batch)), Metering.ReadingsPosted.selector);
        // Before, ANN took 3 Wh and BEN 1 of SAM's 4. Now ANN takes 2 of its 10.
        (uint32 revision, bytes memory accounts,,) =
            abi.decode(data, (uint32, bytes, bytes, address));
        vm.assertEq(data, abi.encode(2, accounts, batch.signature, key(BEN)));
        vm.assertEq(revision, market.postingsOf(DAY).revision);
        vm.assertEq(
            accounts,
            bytes.concat(
                _change(ANN, 800 - 6000, 0, 0),
                _change(BEN, -400, 0, 0),
                _change(SAM, -560, -400, -100)
            )
        );
        bytes memory posted = lastPosted[DAY][1].previous;
        bytes memory head = abi.encodePacked(uint8(1), uint32(2), uint16(0), REFERENCE, uint40(2));
        head = abi.encodePacked(head, uint40(200), uint40(200), uint48(0));
        vm.assertEq(abi.encode(bytes32(posted)), head);
        vm.assertEq(abi.encodePacked(posted[32], posted[64]), hex"8040");
    }

    function test_EachReadingCarriesItsPartOfTheStandingChargeRoundedDown() public {
        Terms memory terms = usualTerms(1);
        (terms.slotCount, terms.windowEnd) = (92, 92);
        open(terms, 1011);
        vm.warp(terms.gate);
        readAll(DAY + 1, reading(ANN, 0, 0));
        vm.assertEq(abi.encode(debt(ANN), debt(BEN)), abi.encode(920, 0));
        read(DAY + 1, CLOSED, ben);
        vm.assertEq(abi.encode(debt(ANN), debt(BEN)), abi.encode(910, 110));
    }

    function test_LeavingEscapesNoReading() public {
        send(STRANGER, leaving(SAM, SAM));
        payOut(DAY);
        withdraw(SAM, free(SAM));
        read(DAY, 0, reading(SAM, 0, 0));
        vm.assertEq(debt(SAM), 6000);
    }

    function _batch(
        uint256 slot,
        bytes memory first,
        uint256 next,
        bytes memory second,
        address relayer
    ) private view returns (Metering.Batch memory) {
        Metering.SlotReadings[] memory slots = new Metering.SlotReadings[](2);
        (slots[0], slots[1]) = (slotOf(DAY, slot, first), slotOf(DAY, next, second));
        return signedBatch(DAY, slots, relayer);
    }

    function _change(uint16 id, int80 owed, int80 gain, int80 fee)
        private
        pure
        returns (bytes memory)
    {
        return abi.encodePacked(id, owed, gain, fee);
    }

    function _bad(bytes memory readings, uint256 position) private {
        refuses(UTILITY, posting(DAY, 0, readings), err(Metering.BadReading.selector, 0, position));
    }

    function _badAfter(bytes memory first, bytes memory second, uint256 position) private {
        bytes memory call = posting(DAY, _batch(0, first, 1, second, address(0)));
        refuses(UTILITY, call, err(Metering.BadReading.selector, 1, position));
    }
}
