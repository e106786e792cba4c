// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../src/v1/Types.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Calendar} from "../../src/v3/base/Calendar.sol";
import {Sharing} from "../../src/v3/libraries/Sharing.sol";
import {Corrections} from "../../src/v3/parts/Corrections.sol";
import {BUY, SELL, err, order, reading} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

/// @notice In slot 0 four meters were read and shared 10 Wh. In slots 1 and 2 SAM sold 10 Wh to
/// ANN, and SUE 5 to BEN. Slot 1 has SUE's reading alone, and slot 2 was never read.
contract CorrectionsTest is Fixture {
    uint40 constant LAST_SECOND = START + 1 days + 62 days;
    bytes more = reread(0, 11, 0);

    function setUp() public {
        deploy();
        populate();
        open(usualTerms(0));
        for (uint16 id = ANN; id <= SUE; ++id) {
            (uint256 kind, uint256 wh) = (id < SAM ? BUY : SELL, id % 2 == 1 ? 10 : 5);
            offer(DAY, id, bytes.concat(order(1, kind, wh, 300), order(2, kind, wh, 300)));
        }
        endTrading(DAY);
        read(
            DAY,
            0,
            bytes.concat(
                reading(ANN, 10, 0), reading(BEN, 2000, 0), reading(SAM, 0, 10), reading(SUE, 2, 0)
            )
        );
        read(DAY, 1, reading(SUE, 0, 7));
        payOut(DAY);
    }

    function test_AMemberPaysTheDifferenceAtTheUtilitysRatesAndNeighboursStand() public {
        uint256 neighbours = free(SAM);
        _changes(ANN, more, 10, 11, 600);
        _changes(ANN, reread(0, 1, 6), 11, -5, -6600 - 800);
        _changes(ANN, reread(0, 0, 0), -5, 0, 800);
        _changes(ANN, reread(0, 0, 0), 0, 0, 0);
        vm.assertEq(free(SAM), neighbours);
    }

    function test_EachMembersOwnReadingIsFound() public {
        _changes(SAM, reread(0, 0, 11), -10, -11, -160);
        _changes(SUE, reread(0, 1, 0), 2, 1, -600);
        _changes(SUE, reread(1, 0, 8), -7, -8, -160);
    }

    function test_BothNetsKeepWithinTheLimit() public {
        _changes(BEN, reread(0, 999, 0), 1000, 999, -600);
        _changes(BEN, reread(0, 1001, 0), 999, 1000, 600);
        _changes(SUE, reread(0, 0, 1001), 2, -1000, -161_200);
    }

    function test_AMissingReadingStoodForWhatWasTraded() public {
        _changes(ANN, reread(1, 12, 0), 10, 12, 1200);
        _changes(SAM, reread(1, 0, 0), -10, 0, 1600);
        _changes(BEN, reread(2, 0, 0), 5, 0, -3000);
        _changes(SUE, reread(GLUT, 0, 3), 0, -3, 300);
        _changes(SUE, reread(95, 1, 0), 0, 1, 600);
    }

    function test_OneCorrectionMayHaveSeveralSlots() public {
        uint256 before = free(ANN);
        send(UTILITY, _correcting(ANN, 1, bytes.concat(more, reread(1, 13, 0)), hex"0100"));
        vm.assertEq(free(ANN), before - 4 * 600);
    }

    function test_CorrectionsStillFindOneWhoHasLeft() public {
        send(STRANGER, leaving(ANN, ANN));
        withdraw(ANN, free(ANN));
        correct(DAY, ANN, more);
        vm.assertEq(debt(ANN), 600);
    }

    function test_ADayIsCorrectedFromItsClosingUntil62DaysAfterItsEnd() public {
        open(usualTerms(9));
        endTrading(dayAfter(9));
        Corrections.Correction memory given = correction(dayAfter(9), ANN, 1, more, address(0));
        refuses(UTILITY, correcting(dayAfter(9), given, hex"00"), wrongStage(Stage.Metering));
        vm.warp(LAST_SECOND + 1);
        refuses(UTILITY, _correcting(ANN, 1, more, hex"00"), err(Calendar.DeadlinePassed.selector));
        vm.warp(LAST_SECOND);
        correct(DAY, ANN, more);
    }

    function test_RevisionsRiseFromOne() public {
        bytes memory stale = err(Corrections.StaleRevision.selector, ANN);
        refuses(UTILITY, _correcting(ANN, 0, more, hex"00"), stale);
        send(UTILITY, _correcting(ANN, 5, more, hex"00"));
        refuses(UTILITY, _correcting(ANN, 5, more, hex"00"), stale);
        send(UTILITY, _correcting(ANN, 6, more, hex"00"));
        send(UTILITY, _correcting(BEN, 1, more, hex"00"));
    }

    function test_OnlyWhatTheUtilitySignedIsTakenAndOnlyFromItsRelayer() public {
        for (uint256 i = 0; i < 4; ++i) {
            Corrections.Correction memory given =
                correction(DAY, ANN, 1, more, key(i == 0 ? ANN : BEN));
            if (i == 0) given.relayer = key(BEN);
            if (i == 1) given.participant = BEN;
            if (i == 2) given.revision = 2;
            if (i == 3) given.readings = reread(0, 0, 0);
            refuses(BEN, correcting(DAY, given, hex"00"), err(Accounts.BadSignature.selector));
        }
        bytes memory call = correcting(DAY, correction(DAY, ANN, 1, more, key(BEN)), hex"00");
        refuses(ANN, call, err(Calendar.NotTheRelayer.selector));
        send(BEN, call);
    }

    function test_OnlyThoseOnTheRollAreCorrected() public {
        register(5, false);
        refuses(UTILITY, _correcting(5, 1, more, hex"00"), err(Sharing.NotAMember.selector, 5));
    }

    function test_ReadingsAreWholeAndRise() public {
        bytes memory bad = err(Corrections.BadCorrection.selector, ANN);
        refuses(UTILITY, _correcting(ANN, 1, bytes.concat(more, hex"01"), hex"00"), bad);
        refuses(UTILITY, _correcting(ANN, 1, bytes.concat(more, more), hex"00"), bad);
        refuses(UTILITY, _correcting(ANN, 1, reread(100, 1, 0), hex"00"), bad);
    }

    function test_EachSlotComesWithItsTrueOriginal() public {
        _notTheOriginal(0, hex"01");
        _notTheOriginal(96, hex"60");
        _notTheOriginal(99, "");
        originals[DAY][0].readings = reading(ANN, 1000, 0);
        _notTheOriginal(0, hex"00");
        originals[DAY][1].trades = "";
        _notTheOriginal(1, hex"01");
        originals[DAY][2].readings = reading(ANN, 1000, 0);
        _notTheOriginal(2, hex"02");
        delete originals[DAY][2];
        _notTheOriginal(2, hex"02");
        hashes[DAY][2] = 0;
        refuses(
            UTILITY,
            _correcting(ANN, 1, reread(2, 1, 0), hex"02"),
            err(Calendar.NotTheSlotHashes.selector)
        );
    }

    function _correcting(uint16 id, uint32 revision, bytes memory readings, bytes memory slots)
        private
        view
        returns (bytes memory)
    {
        return correcting(DAY, correction(DAY, id, revision, readings, address(0)), slots);
    }

    function _notTheOriginal(uint256 slot, bytes memory shown) private {
        refuses(
            UTILITY,
            _correcting(ANN, 1, reread(slot, 1, 0), shown),
            err(Corrections.NotTheOriginal.selector, slot)
        );
    }

    function _changes(uint16 id, bytes memory readings, int32 before, int32 net, int64 charge)
        private
    {
        int256 had = int256(free(id));
        bytes memory data =
            lastOf(correct(DAY, id, readings), Corrections.ReadingsCorrected.selector);
        (, uint256[] memory changes) = abi.decode(data, (uint32, uint256[]));
        vm.assertEq(
            abi.encodePacked(changes), abi.encodePacked(uint72(0), readings, before, net, charge)
        );
        vm.assertEq(int256(free(id)), had - charge);
    }
}
