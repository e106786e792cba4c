// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../src/v1/Accounts.sol";
import {FeeTerms} from "../../src/v1/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {BUY, err, order} from "../shared/Packing.sol";
import {Signing} from "./support/Signing.sol";
import {vm} from "../shared/Vm.sol";

contract AccountsTest is Fixture {
    uint16 constant NEW = 5;
    FeeTerms noFee;

    function setUp() public {
        deploy(false);
        populate();
    }

    function test_RegistersWhatWasSigned() public {
        register(form(NEW, false));
        vm.assertEq(market.idOf(key(NEW)), NEW);
        Accounts.Account memory expected;
        (expected.key, expected.name, expected.bus, expected.limitWatts) = (key(NEW), "5", 7, 4000);
        vm.assertEq(abi.encode(account(NEW)), abi.encode(expected));
    }

    function test_OnlyTheOperatorRegisters() public {
        bytes memory call = registering(form(NEW, false), NEW, noFee);
        refuses(ORACLE, call, err(Accounts.NotOperator.selector));
        refuses(UTILITY, call, err(Accounts.NotOperator.selector));
        refuses(NEW, call, err(Accounts.NotOperator.selector));
    }

    function test_RefusesARegistrationSignedByAnother() public {
        bytes memory call = registering(form(NEW, false), OPERATOR, noFee);
        refuses(OPERATOR, call, err(Accounts.BadSignature.selector));
    }

    function test_RefusesAFeeThatTheSellerDidNotSign() public {
        setFee(FeeTerms(501, false, 1000));
        bytes memory call = registering(form(NEW, true), NEW, FeeTerms(500, false, 1000));
        refuses(OPERATOR, call, err(Accounts.BadSignature.selector));
        setFee(FeeTerms(500, false, 1000));
        send(OPERATOR, call);
    }

    function test_ANameIsOneTo64Bytes() public {
        Accounts.Registration memory next = form(NEW, false);
        next.name = "";
        _refused(next, NEW, Accounts.BadName.selector);
        next.name = string(new bytes(65));
        _refused(next, NEW, Accounts.BadName.selector);
        next.name = string(new bytes(64));
        register(next);
    }

    function test_RefusesATakenName() public {
        Accounts.Registration memory next = form(NEW, false);
        next.name = "1";
        _refused(next, NEW, Accounts.NameTaken.selector);
    }

    function test_ALimitAllowsAtLeastOneWh() public {
        Accounts.Registration memory next = form(NEW, false);
        next.limitWatts = 3;
        _refused(next, NEW, Accounts.LimitTooLow.selector);
        next.limitWatts = 4;
        register(next);
    }

    function testSlow_Holds1200Participants() public {
        for (uint256 id = NEW; id <= 1200; ++id) {
            register(form(id, false));
        }
        _refused(form(1201, false), 1201, Accounts.MarketFull.selector);
    }

    function test_ARoleCannotAlsoBeAParticipant() public {
        refuses(OPERATOR, registering(form(ORACLE, false), ORACLE, noFee), _inUse(key(ORACLE)));
    }

    function test_RegisteringAgainRaisesTheLimit() public {
        for (uint16 id = BEN; id <= SUE; ++id) {
            Accounts.Registration memory again = form(id, id >= SAM);
            again.limitWatts += 1;
            send(OPERATOR, registering(again, id, noFee));
            vm.assertEq(account(id).limitWatts, 4001);
        }
        vm.assertEq(market.participantCount(), 4);
    }

    function test_RegisteringAgainNeedsTheParticipantsSignature() public {
        _refused(form(ANN, true), OPERATOR, Accounts.BadSignature.selector);
    }

    function test_RefusesARegistrationReplayed() public {
        _refused(form(ANN, false), ANN, Accounts.NotAnUpgrade.selector);
    }

    function test_RegisteringAgainTakesNothingAway() public {
        Accounts.Registration memory again = form(ANN, true);
        again.limitWatts -= 1;
        _refused(again, ANN, Accounts.NotAnUpgrade.selector);
        again = form(SAM, false);
        again.limitWatts += 1;
        _refused(again, SAM, Accounts.NotAnUpgrade.selector);
    }

    function test_RegisteringAgainKeepsTheNameAndBus() public {
        Accounts.Registration memory again = form(ANN, true);
        again.name = "other";
        _refused(again, ANN, Accounts.NotAnUpgrade.selector);
        again = form(ANN, true);
        again.bus += 1;
        _refused(again, ANN, Accounts.NotAnUpgrade.selector);
        send(OPERATOR, registering(form(ANN, true), ANN, noFee));
        vm.assertTrue(account(ANN).sells, "sells");
    }

    function test_ANewKeyTakesTheFundsAndTheLiveOffer() public {
        open(usualTerms(0));
        offer(DAY, ANN, order(40, BUY, 10, 300));
        changeKey(ANN, 901);
        load(DAY);
        settle(DAY, 40);
        close(DAY);
        send(ANN, withdrawing(FUNDS));
        vm.assertEq(token.balanceOf(vm.addr(901)), FUNDS);
    }

    function test_AnOldKeyIsDeadForGood() public {
        changeKey(ANN, 901);
        delete changedKeys[ANN];
        refuses(ANN, withdrawing(1), err(Accounts.UnknownAccount.selector));
        refuses(901, _changing(901, ANN, ANN), _inUse(key(ANN)));
        Accounts.Registration memory again = form(ANN, false);
        again.name = "other";
        refuses(OPERATOR, registering(again, ANN, noFee), _inUse(key(ANN)));
    }

    function test_ANewKeyMustConsent() public {
        refuses(ANN, _changing(ANN, 901, ANN), err(Accounts.BadSignature.selector));
        refuses(BEN, _changing(ANN, 901, 901), err(Accounts.BadSignature.selector));
    }

    function test_NoSignatureStandsForTheZeroAddress() public {
        bytes memory call = abi.encodeCall(market.changeKey, (address(0), new bytes(65)));
        refuses(ANN, call, err(Accounts.BadSignature.selector));
    }

    function test_AKeyHoldsOneAccount() public {
        refuses(ANN, _changing(ANN, BEN, BEN), _inUse(key(BEN)));
    }

    function test_AStrangerHasNoKeyToChange() public {
        refuses(STRANGER, _changing(STRANGER, 901, 901), err(Accounts.UnknownAccount.selector));
    }

    function test_EachRoleChangesItsOwnKey() public {
        for (uint256 role = ORACLE; role <= OPERATOR; ++role) {
            changeKey(role, role + 100);
            vm.assertEq(account(role).key, vm.addr(role + 100));
        }
        delete changedKeys[OPERATOR];
        refuses(OPERATOR, opening(usualTerms(0)), err(Accounts.NotOperator.selector));
    }

    function test_OnlyTheOperatorReplacesTheOracle() public {
        bytes memory call = abi.encodeCall(market.replaceOracle, (key(901)));
        refuses(UTILITY, call, err(Accounts.NotOperator.selector));
        refuses(ORACLE, call, err(Accounts.NotOperator.selector));
        send(OPERATOR, call);
        open(usualTerms(0));
        vm.warp(GATE);
        refuses(ORACLE, loading(DAY, 1, 4), err(Accounts.NotOracle.selector));
        send(901, loading(DAY, 1, 4));
    }

    function test_OnlyTheOperatorSuspendsAndOnlyAParticipant() public {
        refuses(
            UTILITY, abi.encodeCall(market.suspend, (SAM, true)), err(Accounts.NotOperator.selector)
        );
        refuses(
            OPERATOR,
            abi.encodeCall(market.suspend, (NEW, true)),
            err(Accounts.UnknownAccount.selector)
        );
    }

    function test_TheOraclesNewKeyIsNobodyElses() public {
        refuses(OPERATOR, abi.encodeCall(market.replaceOracle, (key(ANN))), _inUse(key(ANN)));
        refuses(OPERATOR, abi.encodeCall(market.replaceOracle, (address(0))), _inUse(address(0)));
        vm.assertEq(market.idOf(address(0)), 0);
    }

    function _refused(Accounts.Registration memory next, uint256 signer, bytes4 reason) private {
        refuses(OPERATOR, registering(next, signer, noFee), err(reason));
    }

    function _changing(uint256 from, uint256 to, uint256 signer)
        private
        view
        returns (bytes memory)
    {
        bytes memory consent = sign(signer, Signing.keyChange(key(from), key(to)));
        return abi.encodeCall(market.changeKey, (key(to), consent));
    }

    function _inUse(address taken) private pure returns (bytes memory) {
        return err(Accounts.KeyInUse.selector, uint160(taken));
    }
}
