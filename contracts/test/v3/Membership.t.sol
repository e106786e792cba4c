// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Connection, Fee, Rejection} from "../../src/v3/Types.sol";
import {Views} from "../../src/v3/Views.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Balances} from "../../src/v3/base/Balances.sol";
import {Tenures} from "../../src/v3/base/Tenures.sol";
import {Membership} from "../../src/v3/parts/Membership.sol";
import {err} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

contract RegistrationTest is Fixture {
    function setUp() public {
        deploy();
        setFee(500, 1000);
    }

    function test_OnlyTheOperatorRegistersGivesNoticeAndSuspends() public {
        bytes memory refusal = err(Accounts.NotOperator.selector);
        refuses(ANN, registering(form(ANN, false), ANN), refusal);
        register(ANN, false);
        refuses(UTILITY, abi.encodeCall(Membership.giveNotice, (ANN)), refusal);
        refuses(ORACLE, abi.encodeCall(Membership.suspend, (ANN, true)), refusal);
    }

    function test_AMemberIsRecordedAsItSigned() public {
        Membership.Registration[] memory forms = signed(form(ANN, true), ANN);
        forms[0].connection = Connection(2 ** 32 - 1, 3, 2 ** 24 - 1, true);
        Vm.Log[] memory logs = post(OPERATOR, registering(forms[0], ANN));
        vm.assertEq(
            lastOf(logs, Membership.Registered.selector),
            abi.encode(forms[0], true, block.timestamp)
        );
        Views.AccountView memory expected = Views.AccountView(
            0, 0, GATE - 1 hours, 0, false, key(ANN), 1, 500, 1000, true, true, "1"
        );
        vm.assertEq(abi.encode(account(ANN)), abi.encode(expected));
        vm.assertEq(abi.encode(standing(ANN).connection), abi.encode(forms[0].connection));
        vm.assertEq(market.idOf(key(ANN)), ANN);
        vm.assertEq(market.seatsTaken(), 1);
    }

    function test_TheOperatorCanChangeNothingThatWasSigned() public {
        refuses(OPERATOR, registering(form(ANN, true), BEN), err(Accounts.BadSignature.selector));
        for (uint256 i = 0; i < 7; ++i) {
            Membership.Registration[] memory forms = signed(form(ANN, true), ANN);
            if (i == 0) forms[0].name = "other";
            if (i == 1) forms[0].connection.bus += 1;
            if (i == 2) forms[0].connection.phase += 1;
            if (i == 3) forms[0].connection.limitWatts += 1;
            if (i == 4) forms[0].fee.amount -= 1;
            if (i == 5) forms[0].consent.expiry += 1;
            if (i == 6) forms[0].consent.signature = "";
            refuses(
                OPERATOR,
                abi.encodeCall(Membership.register, (forms)),
                err(Accounts.BadSignature.selector)
            );
        }
    }

    function test_ARegistrationIsGoodOnceAndUntilItExpires() public {
        bytes memory call = registering(form(ANN, false), ANN);
        vm.warp(GATE - 1 hours + 1);
        refuses(OPERATOR, call, err(Accounts.Expired.selector));
        vm.warp(GATE - 1 hours);
        send(OPERATOR, call);
        refuses(OPERATOR, call, err(Accounts.WrongNonce.selector, 1));
    }

    function test_ALimitAllowsAtLeastOneWhAndThereAreThreePhases() public {
        Membership.Registration memory given = form(ANN, false);
        given.connection = Connection(7, 3, 3, false);
        _refused(given, Tenures.LimitTooLow.selector);
        given.connection = Connection(7, 4, 4, false);
        _refused(given, Membership.BadPhase.selector);
        given.connection = Connection(7, 3, 4, false);
        send(OPERATOR, registering(given, ANN));
    }

    function test_ANameHasOneTo64CharactersInAnyScript() public {
        Membership.Registration memory given = form(ANN, false);
        bytes[3] memory bad = [bytes(""), _repeated("a", 65), _repeated(hex"f09f8c9e", 65)];
        for (uint256 i = 0; i < bad.length; ++i) {
            given.name = string(bad[i]);
            _refused(given, Membership.BadName.selector);
        }
        given.name = string(_repeated(hex"f09f8c9e", 64));
        send(OPERATOR, registering(given, ANN));
    }

    /// @dev The edges of the table of well-formed bytes in RFC 3629, from outside and from inside.
    function test_ANameIsUtf8() public {
        Membership.Registration memory given = form(ANN, false);
        bytes[14] memory bad = [
            bytes(hex"80"),
            hex"bfbf",
            hex"c080",
            hex"c1bf",
            hex"c2",
            hex"c27f",
            hex"c2c0",
            hex"e09fbf",
            hex"eda080",
            hex"edbfbf",
            hex"f08fbfbf",
            hex"f4908080",
            hex"f8908080",
            hex"f09f8c"
        ];
        for (uint256 i = 0; i < bad.length; ++i) {
            given.name = string(bytes.concat("a", bad[i]));
            _refused(given, Membership.BadName.selector);
        }
        given.name = string(bytes.concat(hex"7fc280dfbfe0a080ed9fbfee8080efbfbff0908080f48fbfbf"));
        send(OPERATOR, registering(given, ANN));
    }

    function test_ANameBelongsToOneMemberForGood() public {
        register(ANN, false);
        Membership.Registration memory given = form(BEN, false);
        given.name = "1";
        refuses(OPERATOR, registering(given, BEN), err(Membership.NameTaken.selector));
        given = form(ANN, false);
        given.name = "other";
        _refused(given, Membership.NameFixed.selector);
    }

    function test_AKeyHoldsOneAccountOnce() public {
        bytes4 inUse = Accounts.KeyInUse.selector;
        refuses(
            OPERATOR, registering(form(ORACLE, false), ORACLE), err(inUse, uint160(key(ORACLE)))
        );
        Membership.Registration memory given = form(ANN, false);
        given.participant = address(0);
        refuses(OPERATOR, registering(given, ANN), err(inUse, 0));
        register(ANN, false);
        given = form(ANN, false);
        given.name = "again";
        changeKey(ANN, 100);
        refuses(OPERATOR, registering(given, ANN), err(inUse, uint160(vm.addr(ANN))));
    }

    function test_AFeeIsAtMostThePublishedOneAtThePublishedShare() public {
        Membership.Registration memory given = form(ANN, true);
        Fee[3] memory wrong = [Fee(501, 1000), Fee(500, 999), Fee(500, 1001)];
        for (uint256 i = 0; i < wrong.length; ++i) {
            given.fee = wrong[i];
            _refused(given, Balances.WrongFee.selector);
        }
        given.fee = Fee(499, 1000);
        send(OPERATOR, registering(given, ANN));
        vm.assertEq(account(ANN).feeDue, 499);
    }

    function test_AFeeIsAgreedOnceWhenAMemberFirstSells() public {
        Membership.Registration memory given = form(ANN, false);
        given.fee = Fee(1, 0);
        _refused(given, Balances.WrongFee.selector);
        given.fee = Fee(0, 1);
        _refused(given, Balances.WrongFee.selector);
        register(ANN, false);
        given = form(ANN, true);
        send(OPERATOR, registering(given, ANN));
        _refused(given, Balances.WrongFee.selector);
        register(ANN, true);
        vm.assertEq(account(ANN).feeDue, 500);
    }

    function test_TheMarketSeats1200() public {
        setCounts(0, 1199);
        register(ANN, false);
        register(ANN, false);
        refuses(OPERATOR, registering(form(BEN, false), BEN), err(Membership.MarketFull.selector));
    }

    function test_TheMarketIssues10000Numbers() public {
        setCounts(9999, 0);
        register(10_000, false);
        _refused(form(ANN, false), Membership.MarketFull.selector);
    }

    function test_OnlyAMemberLeavesOrIsGivenNoticeOrSuspended() public {
        register(ANN, false);
        uint16[3] memory others = [0, BEN, UTILITY];
        bytes memory unknown = err(Accounts.UnknownAccount.selector);
        for (uint256 i = 0; i < others.length; ++i) {
            refuses(OPERATOR, abi.encodeCall(Membership.giveNotice, (others[i])), unknown);
            refuses(OPERATOR, abi.encodeCall(Membership.suspend, (others[i], true)), unknown);
        }
        refuses(STRANGER, leaving(BEN, BEN), unknown);
        refuses(STRANGER, leaving(UTILITY, UTILITY), unknown);
    }

    function _refused(Membership.Registration memory given, bytes4 reason) private {
        refuses(OPERATOR, registering(given, ANN), err(reason));
    }

    function _repeated(bytes memory text, uint256 times) private pure returns (bytes memory all) {
        for (uint256 i = 0; i < times; ++i) {
            all = bytes.concat(all, text);
        }
    }
}

contract DatesTest is Fixture {
    function setUp() public {
        deploy();
        populate();
        open(usualTerms(0));
    }

    function test_AMembershipHoldsFromTheFirstDayWhoseGateIsAhead() public {
        open(usualTerms(1));
        vm.warp(GATE - 1);
        register(5, false);
        vm.warp(GATE);
        register(6, false);
        vm.assertEq(_limit(0, 5), 4000);
        vm.assertEq(_limit(0, 6), 0);
        vm.assertEq(_limit(1, 6), 4000);
    }

    function test_AChangeHoldsFromTheFirstDayNotYetOpened() public {
        Membership.Registration memory given = form(SAM, false);
        given.connection = Connection(8, 1, 400, false);
        Vm.Log[] memory logs = post(OPERATOR, registering(given, SAM));
        vm.assertEq(
            lastOf(logs, Membership.Registered.selector), abi.encode(given, false, START + 1 days)
        );
        open(usualTerms(1));
        vm.assertEq(abi.encode(market.connectionsOn(DAY, SAM, 1)[0]), abi.encode(7, 2, 4000, true));
        vm.assertEq(
            abi.encode(market.connectionsOn(DAY + 1, SAM, 1)[0]), abi.encode(8, 1, 400, false)
        );
        vm.assertEq(market.seatsTaken(), 4);
    }

    function test_LeavingHoldsFromTheFirstDayNotYetOpened() public {
        refuses(OPERATOR, leaving(ANN, BEN), err(Accounts.BadSignature.selector));
        send(STRANGER, leaving(ANN, ANN));
        refuses(STRANGER, leaving(ANN, ANN), err(Membership.AlreadyEnding.selector));
        open(usualTerms(1));
        vm.assertEq(_limit(0, ANN), 4000);
        vm.assertEq(_limit(1, ANN), 0);
        refuses(ANN, offering(DAY + 1, ANN, 1, "", ANN), rejected(Rejection.NotAMemberThatDay));
        withdraw(ANN, FUNDS);
    }

    function test_LeavingSparesDaysThatHaveBegunThoughTheyAreNotOpen() public {
        vm.warp(START + 2 days - 1);
        send(STRANGER, leaving(ANN, ANN));
        vm.warp(START + 2 days);
        send(STRANGER, leaving(BEN, BEN));
        for (uint32 later = 1; later <= 3; ++later) {
            open(usualTerms(later));
        }
        vm.assertEq(abi.encode(_limit(1, ANN), _limit(2, ANN)), abi.encode(4000, 0));
        vm.assertEq(abi.encode(_limit(2, BEN), _limit(3, BEN)), abi.encode(4000, 0));
    }

    function test_EachDayKeepsItsConnectionThroughAnyNumberOfChanges() public {
        for (uint32 later = 1; later <= 4; ++later) {
            Membership.Registration memory given = form(SAM, later % 2 == 0);
            send(OPERATOR, registering(given, SAM)); // replaced before it holds
            given.connection.limitWatts = uint24(4 * later + 3);
            send(OPERATOR, registering(given, SAM));
            open(usualTerms(later));
        }
        vm.assertEq(market.rollOn(DAY, SAM, 1)[0], 4003);
        for (uint32 later = 1; later <= 4; ++later) {
            vm.assertEq(_limit(later, SAM), 4 * later + 3);
            vm.assertEq(market.rollOn(DAY + later, SAM, 1)[0], 4 * later + (later % 2 == 0 ? 3 : 0));
        }
    }

    function test_SuspensionAndLiftingItHoldForDaysThatStartAfterThem() public {
        vm.warp(START);
        Vm.Log[] memory logs = post(OPERATOR, abi.encodeCall(Membership.suspend, (SAM, true)));
        vm.assertEq(told(logs, Membership.Suspended.selector), abi.encode(SAM, true, START + 1));
        vm.assertTrue(account(SAM).suspended, "not suspended");
        vm.warp(START + 1 days + 1);
        suspend(SAM, true);
        vm.warp(START + 3 days - 1);
        suspend(SAM, false);
        uint16[4] memory rights = [4003, 4002, 4002, 4003];
        for (uint32 later = 0; later < rights.length; ++later) {
            if (later != 0) open(usualTerms(later));
            vm.assertEq(market.rollOn(DAY + later, SAM, 1)[0], rights[later]);
            vm.assertTrue(market.connectionsOn(DAY + later, SAM, 1)[0].sells, "no seller");
            Views.StakeView memory stake = market.stakeOf(DAY + later, SAM);
            vm.assertEq(
                abi.encode(stake.limitWh, stake.maySell), abi.encode(1000, rights[later] % 2)
            );
        }
    }

    function test_NoticeRuns30Days() public {
        vm.warp(START);
        _giveNotice(ANN);
        vm.warp(START + 1);
        _giveNotice(BEN);
        refuses(
            OPERATOR,
            abi.encodeCall(Membership.giveNotice, (ANN)),
            err(Membership.AlreadyEnding.selector)
        );
        open(usualTerms(30));
        vm.assertEq(_limit(30, ANN), 0);
        vm.assertEq(_limit(30, BEN), 4000);
    }

    function test_NoticeSparesEveryDayThatIsOpen() public {
        open(usualTerms(30));
        _giveNotice(ANN);
        vm.assertEq(account(ANN).endsAt, START + 31 days);
    }

    function test_AMemberUnderNoticeMayLeaveSooner() public {
        _giveNotice(ANN);
        send(STRANGER, leaving(ANN, ANN));
        vm.assertEq(account(ANN).endsAt, START + 1 days);
    }

    function test_ComingBackLeavesOutTheDaysThatOpenedMeanwhile() public {
        send(STRANGER, leaving(ANN, ANN));
        send(STRANGER, leaving(BEN, BEN));
        _giveNotice(SAM);
        register(BEN, false);
        open(usualTerms(1));
        register(ANN, false);
        register(SAM, true);
        open(usualTerms(2));
        vm.assertEq(
            abi.encode(_limit(0, ANN), _limit(1, ANN), _limit(2, ANN)), abi.encode(4000, 0, 4000)
        );
        vm.assertEq(
            abi.encode(_limit(1, BEN), _limit(1, SAM), account(SAM).endsAt),
            abi.encode(4000, 4000, 0)
        );
    }

    function test_ANoticeThatIsTakenBackLeavesNoTrace() public {
        _giveNotice(SAM);
        uint256 endsAt = account(SAM).endsAt;
        register(SAM, true);
        vm.warp(endsAt - 1); // so that the next change holds from the very time of the notice
        register(SAM, true);
        vm.assertEq(_limit(0, SAM), 4000);
    }

    function test_ASeatIsFreedOnceWhenTheMembershipIsOver() public {
        bytes memory call = abi.encodeCall(Membership.vacate, (listOf(ANN)));
        refuses(STRANGER, call, err(Membership.StillAMember.selector, ANN));
        send(STRANGER, leaving(ANN, ANN));
        vm.warp(START + 1 days - 1);
        refuses(STRANGER, call, err(Membership.StillAMember.selector, ANN));
        vm.warp(START + 1 days);
        vm.assertEq(told(post(STRANGER, call), Membership.SeatVacated.selector), abi.encode(ANN));
        send(STRANGER, call);
        vm.assertEq(market.seatsTaken(), 3);
        register(ANN, false);
        vm.assertEq(market.seatsTaken(), 4);
    }

    function _giveNotice(uint16 id) private {
        send(OPERATOR, abi.encodeCall(Membership.giveNotice, (id)));
    }

    function _limit(uint32 later, uint256 id) private view returns (uint256) {
        return market.connectionsOn(dayAfter(later), id, 1)[0].limitWatts;
    }
}
