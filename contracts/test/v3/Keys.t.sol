// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Delegate} from "../../src/v3/Types.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Keys} from "../../src/v3/parts/Keys.sol";
import {err} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

contract KeysTest is Fixture {
    uint256 constant NEXT = 100;
    bytes badSignature = err(Accounts.BadSignature.selector);
    bytes unknown = err(Accounts.UnknownAccount.selector);
    bytes noRecovery = err(Keys.NoRecovery.selector);
    bytes finishing = abi.encodeCall(Keys.finishRecovery, (ANN));

    function setUp() public {
        deploy();
        populate();
    }

    function test_TheOperatorNotesThatItHoldsAKeyUntilThatChanges() public {
        bytes memory call = abi.encodeCall(Keys.noteHeldKeys, (listOf(ANN)));
        refuses(ANN, call, err(Accounts.NotOperator.selector));
        refuses(
            OPERATOR,
            abi.encodeCall(Keys.noteHeldKeys, (listOf(UTILITY))),
            err(Accounts.UnknownAccount.selector)
        );
        vm.assertEq(told(post(OPERATOR, call), Keys.KeyHeld.selector), abi.encode(ANN, key(ANN)));
        vm.assertEq(abi.encode(totals(ANN).keyHeld, totals(BEN).keyHeld), abi.encode(true, false));
        changeKey(ANN, 100);
        vm.assertTrue(!totals(ANN).keyHeld, "still held");
    }

    function test_EveryKindOfAccountMovesToANewKey() public {
        uint16[4] memory ids = [ANN, ORACLE, UTILITY, OPERATOR];
        for (uint256 i = 0; i < ids.length; ++i) {
            changeKey(ids[i], NEXT + i);
            vm.assertEq(account(ids[i]).key, vm.addr(NEXT + i));
            vm.assertEq(market.idOf(vm.addr(NEXT + i)), ids[i]);
        }
        withdraw(ANN, FUNDS);
        setFee(0, 0);
    }

    function test_AnOldKeyHasNoSayAndNeverReturns() public {
        changeKey(ANN, NEXT);
        delete changedKeys[ANN];
        refuses(ANN, withdrawing(ANN, key(ANN), 0), unknown);
        refuses(ANN, changingKey(NEXT, acceptance(ANN, ANN), NEXT), _inUse(ANN));
    }

    function test_AKeyChangeNeedsBothKeys() public {
        refuses(ANN, changingKey(ANN, acceptance(ANN, NEXT), BEN), badSignature);
        refuses(ANN, changingKey(ANN, acceptance(BEN, NEXT), ANN), badSignature);
        refuses(ANN, changingKey(STRANGER, acceptance(0, NEXT), STRANGER), unknown);
        refuses(ANN, changingKey(ANN, acceptance(ANN, BEN), ANN), _inUse(BEN));
    }

    function test_AnAcceptanceExpires() public {
        Keys.Acceptance memory accepted = acceptance(ANN, NEXT);
        vm.warp(accepted.expiry + 1);
        refuses(ANN, changingKey(ANN, accepted, ANN), err(Accounts.Expired.selector));
    }

    function test_TheOperatorReplacesTheOracleWithAKeyThatAccepts() public {
        bytes memory call = abi.encodeCall(Keys.replaceOracle, (acceptance(ORACLE, NEXT)));
        refuses(ORACLE, call, err(Accounts.NotOperator.selector));
        send(OPERATOR, call);
        vm.assertEq(market.idOf(key(NEXT)), ORACLE);
        open(usualTerms(0));
        agree(DAY, 0, 1, 300);
        vm.warp(GATE);
        refuses(ORACLE, loading(DAY, 1, 4), err(Accounts.NotOracle.selector));
        send(NEXT, loading(DAY, 1, 4));
    }

    function test_RecoveryNeedsTheOperatorTheUtilityAndTheNewKey() public {
        refuses(
            UTILITY,
            recovering(ANN, acceptance(ANN, NEXT), UTILITY),
            err(Accounts.NotOperator.selector)
        );
        refuses(OPERATOR, recovering(ANN, acceptance(ANN, NEXT), OPERATOR), badSignature);
        refuses(OPERATOR, recovering(ANN, acceptance(BEN, NEXT), UTILITY), badSignature);
        refuses(OPERATOR, recovering(ANN, acceptance(ANN, BEN), UTILITY), _inUse(BEN));
        refuses(OPERATOR, recovering(UTILITY, acceptance(UTILITY, NEXT), UTILITY), unknown);
    }

    function test_RecoveryTakes14DaysAndDropsTheDelegate() public {
        send(STRANGER, delegating(ANN, Delegate(key(STRANGER), 1, DAY), ANN));
        refuses(STRANGER, finishing, noRecovery);
        uint256 due = block.timestamp + 14 days;
        _beginRecovery();
        vm.assertEq(abi.encode(standing(ANN).recovery), abi.encode(key(NEXT), due));
        vm.warp(due - 1);
        refuses(STRANGER, finishing, err(Keys.RecoveryNotDue.selector));
        vm.warp(due);
        send(STRANGER, finishing);
        refuses(STRANGER, finishing, noRecovery);
        vm.assertEq(standing(ANN).delegate.key, address(0));
        withdraw(NEXT, FUNDS);
    }

    function test_TheOldKeyStopsARecoveryForGood() public {
        refuses(STRANGER, stopping(ANN, ANN), noRecovery);
        bytes memory call = _beginRecovery();
        refuses(STRANGER, stopping(ANN, BEN), badSignature);
        send(STRANGER, stopping(ANN, ANN));
        refuses(OPERATOR, call, err(Accounts.WrongNonce.selector, 1));
        vm.warp(block.timestamp + 14 days);
        refuses(STRANGER, finishing, noRecovery);
    }

    function test_AKeyChangeEndsARecovery() public {
        _beginRecovery();
        changeKey(ANN, NEXT + 1);
        vm.warp(block.timestamp + 14 days);
        refuses(STRANGER, finishing, noRecovery);
    }

    function test_ARecoveryTakesNoKeyThatHasSinceFoundAnAccount() public {
        _beginRecovery();
        changeKey(BEN, NEXT);
        vm.warp(block.timestamp + 14 days);
        refuses(STRANGER, finishing, _inUse(NEXT));
    }

    function _beginRecovery() private returns (bytes memory call) {
        call = recovering(ANN, acceptance(ANN, NEXT), UTILITY);
        send(OPERATOR, call);
    }

    function _inUse(uint256 id) private view returns (bytes memory) {
        return err(Accounts.KeyInUse.selector, uint160(key(id)));
    }
}
