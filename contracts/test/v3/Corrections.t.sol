// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Consent, Fee, Rejection} from "../../src/v3/Types.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Balances} from "../../src/v3/base/Balances.sol";
import {Tenures} from "../../src/v3/base/Tenures.sol";
import {Corrections} from "../../src/v3/parts/Corrections.sol";
import {Funds} from "../../src/v3/parts/Funds.sol";
import {Membership} from "../../src/v3/parts/Membership.sol";
import {Metering} from "../../src/v3/parts/Metering.sol";
import {BUY, SELL, err, order, reading} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

/// @notice Four days have passed, and then ZOE has joined. The fee is 1,000, at half of gain.
contract ReachingBackTest is Fixture {
    uint16 constant ZOE = 5;

    function setUp() public {
        deploy();
        setFee(1000, 5000);
        populate();
        vm.warp(START + 4 days);
        for (uint32 later = 0; later < 4; ++later) {
            open(usualTerms(later));
        }
        register(ZOE, false);
    }

    function test_AMemberCanBeReadOnJustTheDaysThatItNames() public {
        refuses(
            UTILITY, posting(DAY + 1, 0, reading(ZOE, 9, 0)), err(Metering.NotAMember.selector, ZOE)
        );
        reachBack(ZOE, DAY + 1, DAY + 2, 7, false);
        _rights(ZOE, [uint16(0), 28, 28, 0]);
        vm.assertEq(
            abi.encode(market.connectionsOn(DAY + 1, ZOE, 1)[0]), abi.encode(7, 2, 28, false)
        );
        vm.assertEq(abi.encode(market.connectionsOn(DAY, ZOE, 1)[0]), abi.encode(0, 0, 0, false));
        read(DAY + 1, 0, reading(ZOE, 9, 0));
        vm.assertEq(debt(ZOE), 7 * 600);
    }

    function test_TheOldLimitIsUndoneAndTheNewOneUsed() public {
        read(DAY, 0, reading(ANN, 1500, 0));
        reachBack(ANN, DAY, DAY, 1200, false);
        vm.assertEq(debt(ANN), 1000 * 600);
        read(DAY, 0, reading(ANN, 1500, 0));
        vm.assertEq(debt(ANN), 1200 * 600);
    }

    function test_NothingIsEverNarrowed() public {
        reachBack(SAM, DAY, DAY + 3, 1, false);
        _rights(SAM, [4003, 4003, 4003, 4003]);
        reachBack(ZOE, DAY + 1, DAY + 2, 9, false);
        reachBack(ZOE, DAY + 1, DAY + 2, 8, false);
        _rights(ZOE, [uint16(0), 36, 36, 0]);
        reachBack(ZOE, DAY + 2, DAY + 3, 10, false);
        reachBack(ZOE, DAY, DAY + 2, 1, true);
        _rights(ZOE, [uint16(7), 39, 43, 40]);
        reachBack(ZOE, DAY, DAY + 1, 2, true);
        _rights(ZOE, [uint16(11), 39, 43, 40]);
        reachBack(ZOE, DAY + 1, DAY + 1, 11, true);
        _rights(ZOE, [uint16(11), 47, 43, 40]);
    }

    /// @dev Each reach that is kept costs the batches of its days a word to read.
    function test_AReachThatCoversOrRepeatsTheLastAddsNoWord() public {
        reachBack(ZOE, DAY + 1, DAY + 1, 9, false);
        uint256 words = _wordsOfLookingUp(ZOE, DAY + 1);
        reachBack(ZOE, DAY + 1, DAY + 2, 9, false);
        reachBack(ZOE, DAY + 1, DAY + 2, 8, false);
        reachBack(ZOE, DAY, DAY + 2, 10, false);
        reachBack(ZOE, DAY, DAY + 2, 10, false);
        vm.assertEq(_wordsOfLookingUp(ZOE, DAY + 1), words);
    }

    function test_ReachesHoldInWhateverOrderTheyCame() public {
        reachBack(ZOE, DAY + 3, DAY + 3, 4, false);
        reachBack(ZOE, DAY + 2, DAY + 2, 3, false);
        reachBack(ZOE, DAY, DAY, 1, false);
        _rights(ZOE, [uint16(4), 0, 12, 16]);
        reachBack(ZOE, DAY + 1, DAY + 1, 2, false);
        _rights(ZOE, [uint16(4), 8, 12, 16]);
    }

    /// @dev BEN has one reach, which ends a day before the last.
    function test_ReachesThatAreOverCostLaterDaysNoWord() public {
        reachBack(BEN, DAY + 2, DAY + 2, 1, false);
        for (uint24 wh = 9; wh > 3; --wh) {
            reachBack(ANN, DAY - wh, DAY - wh, wh, false);
        }
        vm.assertEq(_wordsOfLookingUp(ANN, DAY + 3), _wordsOfLookingUp(BEN, DAY + 3));
        reachBack(ANN, DAY + 2, DAY + 2, 1, false);
        vm.assertEq(_wordsOfLookingUp(ANN, DAY + 2), _wordsOfLookingUp(BEN, DAY + 2) + 1);
    }

    function test_OnlyASellerWhoWasEverSuspendedCostsWordsForThat() public {
        suspend(ANN, true);
        suspend(SUE, true);
        uint256 words = _wordsOfLookingUp(BEN, DAY);
        vm.assertEq(
            abi.encode(
                _wordsOfLookingUp(ANN, DAY),
                _wordsOfLookingUp(SAM, DAY),
                _wordsOfLookingUp(SUE, DAY)
            ),
            abi.encode(words, words, words + 2)
        );
    }

    function test_AGapBetweenTwoMembershipsCanBeFilled() public {
        send(STRANGER, leaving(ANN, ANN));
        vm.warp(START + 6 days);
        Membership.Registration memory given = form(ANN, false);
        given.connection.bus = 8;
        send(OPERATOR, registering(given, ANN));
        reachBack(ANN, DAY + 3, DAY + 5, 5, false);
        open(usualTerms(5));
        vm.assertEq(
            abi.encode(market.connectionsOn(DAY + 5, ANN, 1)[0]), abi.encode(8, 2, 20, false)
        );
        vm.assertEq(abi.encode(market.connectionsOn(DAY, ANN, 1)[0]), abi.encode(7, 2, 4000, false));
    }

    function test_ItLetsNobodyIntoAnAuctionAndLiftsNoSuspension() public {
        send(STRANGER, leaving(ANN, ANN));
        suspend(BEN, true);
        open(usualTerms(5));
        reachBack(ANN, DAY, DAY + 5, 9, false);
        reachBack(BEN, DAY, DAY + 5, 9, true);
        reachBack(ZOE, DAY, DAY + 5, 9, true);
        refuses(
            ANN,
            offering(DAY + 5, ANN, 1, order(0, BUY, 1, 300), ANN),
            rejected(Rejection.NotAMemberThatDay)
        );
        refuses(
            ZOE,
            offering(DAY + 5, ZOE, 1, order(0, SELL, 1, 300), ZOE),
            rejected(Rejection.MayNotSell)
        );
        vm.assertEq(market.rollOn(DAY + 5, BEN, 1)[0], 4002);
    }

    function test_ItNeedsTheOperatorAndTheMembersOwnSignatureOnce() public {
        bytes memory call = reaching(reach(ZOE, DAY, DAY + 1, 9, true), ZOE);
        refuses(ZOE, call, err(Accounts.NotOperator.selector));
        for (uint256 i = 0; i < 9; ++i) {
            Corrections.Reach[] memory given =
                signed(reach(ZOE, DAY, DAY + 1, 9, true), i == 0 ? ANN : ZOE);
            if (i == 1) given[0].consent.signature = "";
            if (i == 2) given[0].firstDay -= 1;
            if (i == 3) given[0].lastDay += 1;
            if (i == 4) given[0].limitWatts += 1;
            if (i == 5) given[0].sells = false;
            if (i == 6) given[0].fee.amount -= 1;
            if (i == 7) given[0].fee.shareBps += 1;
            if (i == 8) given[0].participant = key(ANN);
            refuses(
                OPERATOR,
                abi.encodeCall(Corrections.reachBack, (given)),
                err(Accounts.BadSignature.selector)
            );
        }
        send(OPERATOR, call);
        refuses(OPERATOR, call, err(Accounts.WrongNonce.selector, 2));
        call = reaching(reach(UTILITY, DAY, DAY, 9, false), UTILITY);
        refuses(OPERATOR, call, err(Accounts.UnknownAccount.selector));
    }

    function test_ItsDaysLieFrom366BackToTheLastThatRegisteringCannotReach() public {
        bytes4 bad = Corrections.BadDays.selector;
        _refused(reach(ZOE, DAY + 1, DAY, 9, false), bad);
        _refused(reach(ZOE, 20260118, DAY, 9, false), bad);
        _refused(reach(ZOE, DAY, DAY + 8, 9, false), bad);
        reachBack(ZOE, 20260119, DAY + 7, 9, false);
        open(usualTerms(9));
        _refused(reach(ZOE, DAY, DAY + 10, 9, false), bad);
        reachBack(ZOE, DAY, DAY + 9, 1, false);
    }

    function test_ItNamesDaysAndALimitOrNeither() public {
        _refused(reach(ZOE, DAY, DAY, 0, false), Tenures.LimitTooLow.selector);
        _refused(reach(ZOE, 0, 0, 0, true), Tenures.LimitTooLow.selector);
        _refused(reach(ZOE, 0, 0, 9, false), Corrections.BadDays.selector);
        Corrections.Reach memory given = reach(ZOE, DAY, DAY, 0, false);
        given.limitWatts = 3;
        _refused(given, Tenures.LimitTooLow.selector);
    }

    function test_TheRightToSellComesWithItsFee() public {
        Corrections.Reach memory given = reach(ZOE, DAY, DAY, 9, false);
        given.fee = Fee(1000, 5000);
        _refused(given, Balances.WrongFee.selector);
        (given.sells, given.fee) = (true, Fee(1000, 4999));
        _refused(given, Balances.WrongFee.selector);
        reachBack(ZOE, DAY, DAY, 9, true);
        read(DAY, 0, bytes.concat(reading(ANN, 9, 0), reading(ZOE, 0, 9)));
        vm.assertEq(debt(ZOE), -9 * 360 + 900);
    }

    function test_AFeeCanBeLoweredAndWhatWasPaidBeyondItComesBack() public {
        read(DAY, 0, bytes.concat(reading(ANN, 9, 0), reading(SAM, 0, 9)));
        refuses(OPERATOR, loweringFee(SAM, 1001), err(Balances.WrongFee.selector));
        Corrections.Reach memory given = reach(SAM, 0, 0, 0, false);
        given.fee.shareBps = 4999;
        refuses(OPERATOR, reaching(given, SAM), err(Balances.WrongFee.selector));
        given.fee = Fee(600, 5000);
        Vm.Log[] memory logs = post(OPERATOR, reaching(given, SAM));
        vm.assertEq(lastOf(logs, Corrections.ReachedBack.selector), abi.encode(given, 300));
        vm.assertEq(abi.encode(debt(SAM), market.creditsOwed()), abi.encode(-2640, 2640));
        refuses(OPERATOR, loweringFee(SAM, 601), err(Balances.WrongFee.selector));
    }

    function _refused(Corrections.Reach memory given, bytes4 reason) private {
        refuses(OPERATOR, reaching(given, ZOE), err(reason));
    }

    function _rights(uint16 id, uint16[4] memory expected) private view {
        for (uint32 later = 0; later < 4; ++later) {
            vm.assertEq(market.rollOn(DAY + later, id, 1)[0], expected[later]);
        }
    }

    /// @return words How many different words of storage it reads.
    function _wordsOfLookingUp(uint16 id, uint32 day) private returns (uint256 words) {
        vm.record();
        market.rollOn(day, id, 1);
        (bytes32[] memory reads,) = vm.accesses(address(market));
        for (uint256 i = 0; i < reads.length; ++i) {
            uint256 first = 0;
            while (reads[first] != reads[i]) ++first;
            if (first == i) ++words;
        }
    }
}

contract AdjustmentsTest is Fixture {
    Corrections.AdjustmentKind constant WRITE_OFF = Corrections.AdjustmentKind.WriteOff;
    Corrections.AdjustmentKind constant GOODWILL = Corrections.AdjustmentKind.Goodwill;
    Corrections.AdjustmentKind constant REVERSAL = Corrections.AdjustmentKind.PaymentReversed;
    Corrections.AdjustmentKind constant TAKEN_BACK = Corrections.AdjustmentKind.CreditTakenBack;
    uint256 constant MOST = 2 ** 72 - 1;

    function setUp() public {
        deploy();
        populate();
    }

    function test_AMistypedPaymentIsTakenBackAndCannotBeWithdrawn() public {
        withdraw(ANN, FUNDS);
        record(ANN, 61_800);
        send(OPERATOR, adjusting(ANN, REVERSAL, 61_800));
        vm.assertEq(
            abi.encode(debt(ANN), debt(OPERATOR), market.creditsOwed()),
            abi.encode(61_800, -61_800, 61_800)
        );
        refuses(ANN, withdrawing(ANN, key(ANN), 1), err(Funds.InsufficientFunds.selector, 0));
        collect(ANN);
        refuses(
            UTILITY, withdrawing(UTILITY, key(ANN), 1), err(Funds.InsufficientFunds.selector, 0)
        );
        withdraw(OPERATOR, 61_800);
    }

    function test_APaymentIntoTheUtilitysOwnAccountCanBeReversedAndNothingElse() public {
        record(UTILITY, 100);
        _beyond(UTILITY, REVERSAL, 101, 100);
        send(OPERATOR, adjusting(UTILITY, REVERSAL, 100));
        vm.assertEq(abi.encode(debt(UTILITY), debt(OPERATOR)), abi.encode(0, -100));
        bytes memory unknown = err(Accounts.UnknownAccount.selector);
        refuses(OPERATOR, adjusting(UTILITY, GOODWILL, 1), unknown);
        refuses(OPERATOR, adjusting(OPERATOR, REVERSAL, 1), unknown);
        refuses(OPERATOR, adjusting(5, GOODWILL, 1), unknown);
    }

    function test_OnlyPaymentsThatTheOperatorRecordedAreReversed() public {
        record(ANN, 100);
        record(BEN, 100);
        send(OPERATOR, adjusting(ANN, GOODWILL, 50));
        send(OPERATOR, adjusting(ANN, REVERSAL, 60));
        _beyond(ANN, REVERSAL, 41, 40);
        _beyond(ANN, REVERSAL, 0, 40);
        send(OPERATOR, adjusting(ANN, REVERSAL, 40));
        vm.assertEq(abi.encode(totals(ANN)), abi.encode(0, 0, 0, 0, 100, 100, 50, 0, false));
    }

    function test_OnlyCreditsThatWereGivenAreTakenBack() public {
        record(ANN, 100);
        send(OPERATOR, adjusting(ANN, WRITE_OFF, 30));
        send(OPERATOR, adjusting(ANN, GOODWILL, 20));
        vm.assertEq(abi.encode(debt(ANN), market.creditsOwed()), abi.encode(-50, 50));
        send(OPERATOR, adjusting(ANN, TAKEN_BACK, 45));
        _beyond(ANN, TAKEN_BACK, 6, 5);
        vm.assertEq(
            abi.encode(debt(ANN), debt(OPERATOR), totals(ANN).creditsTakenBack),
            abi.encode(-5, 0, 45)
        );
    }

    function test_CreditsAndReversalsEachTotalUnder2To72() public {
        send(OPERATOR, adjusting(ANN, GOODWILL, MOST));
        send(OPERATOR, adjusting(ANN, TAKEN_BACK, MOST));
        _beyond(ANN, WRITE_OFF, 1, 0);
        record(ANN, 2 ** 80);
        _beyond(ANN, REVERSAL, MOST + 1, MOST);
    }

    function testSlow_TheOperatorsCreditCannotWrapRound() public {
        for (uint16 id = 1; id <= 129; ++id) {
            if (id > SUE) register(id, false);
            record(id, MOST);
            if (id <= 128) send(OPERATOR, adjusting(id, REVERSAL, MOST));
        }
        bytes4 overflow = SafeCast.SafeCastOverflowedIntDowncast.selector;
        refuses(
            OPERATOR,
            adjusting(129, REVERSAL, 129),
            abi.encodeWithSelector(overflow, 80, -(2 ** 79) - 1)
        );
    }

    function test_ItNeedsTheOperatorAndTheUtilitysSignatureOnce() public {
        for (uint256 i = 0; i < 7; ++i) {
            Corrections.Adjustment memory given = _goodwill("first", "Sorry");
            Consent memory agreed = approval(given, i == 0 ? OPERATOR : UTILITY);
            if (i == 1) agreed.signature = "";
            if (i == 2) given.account = BEN;
            if (i == 3) given.kind = WRITE_OFF;
            if (i == 4) given.amount += 1;
            if (i == 5) given.adjustmentReference = 0;
            if (i == 6) given.reason = "sorry";
            refuses(
                OPERATOR,
                abi.encodeCall(Corrections.adjust, (given, agreed)),
                err(Accounts.BadSignature.selector)
            );
        }
        bytes memory call = adjusting(ANN, GOODWILL, 1);
        refuses(UTILITY, call, err(Accounts.NotOperator.selector));
        send(OPERATOR, call);
        refuses(OPERATOR, call, err(Accounts.WrongNonce.selector, 1));
    }

    function test_AReferenceWorksOnce() public {
        Corrections.Adjustment memory given = _goodwill("first", "Sorry");
        bytes memory event_ = abi.encode(given, approval(given, UTILITY));
        vm.assertTrue(!market.isAdjustmentUsed("first"), "used");
        vm.assertEq(
            lastOf(post(OPERATOR, _adjusting(given)), Corrections.Adjusted.selector), event_
        );
        vm.assertTrue(market.isAdjustmentUsed("first"), "not used");
        refuses(
            OPERATOR,
            _adjusting(given),
            err(Balances.ReferenceUsed.selector, uint256(bytes32("first")))
        );
    }

    function test_AReasonHasOneTo200CharactersOfUtf8() public {
        bytes[3] memory bad = [bytes(""), new bytes(201), hex"c2"];
        for (uint256 i = 0; i < bad.length; ++i) {
            refuses(OPERATOR, _adjusting(_goodwill(0, bad[i])), err(Corrections.BadReason.selector));
        }
        send(OPERATOR, _adjusting(_goodwill(0, new bytes(200))));
    }

    function _goodwill(bytes32 once, bytes memory reason)
        private
        pure
        returns (Corrections.Adjustment memory)
    {
        return Corrections.Adjustment(ANN, GOODWILL, 5, once, string(reason));
    }

    function _adjusting(Corrections.Adjustment memory given) private view returns (bytes memory) {
        return abi.encodeCall(Corrections.adjust, (given, approval(given, UTILITY)));
    }

    function _beyond(uint16 id, Corrections.AdjustmentKind kind, uint256 amount, uint256 most)
        private
    {
        refuses(OPERATOR, adjusting(id, kind, amount), err(Corrections.BeyondBound.selector, most));
    }
}
