// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {TestToken} from "../../src/shared/TestToken.sol";
import {Views} from "../../src/v3/Views.sol";
import {Funds} from "../../src/v3/parts/Funds.sol";
import {OddToken} from "../shared/OddToken.sol";
import {err} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

contract TokensTest is Fixture {
    OddToken odd;

    function test_ATokenThatReturnsFalseMovesNothing() public {
        _use(9);
        send(ANN, _depositing(100));
        odd.behave(OddToken.Answer.False, 0, "");
        bytes memory failed =
            err(SafeERC20.SafeERC20FailedOperation.selector, uint160(address(odd)));
        refuses(ANN, _depositing(100), failed);
        refuses(ANN, withdrawing(ANN, key(ANN), 100), failed);
    }

    function test_ATokenThatReturnsNothingWorks() public {
        _use(9);
        odd.behave(OddToken.Answer.Nothing, 0, "");
        send(ANN, _depositing(100));
        send(ANN, withdrawing(ANN, key(ANN), 40));
        vm.assertEq(odd.balanceOf(address(market)), 60);
    }

    function test_ATokenThatTakesAFeeIsRefused() public {
        _use(9);
        send(ANN, _depositing(100));
        odd.mint(address(market), 50); // a gift hides no shortfall
        odd.behave(OddToken.Answer.True, 1, "");
        refuses(ANN, _depositing(100), err(Funds.TokenShortfall.selector));
        send(ANN, withdrawing(ANN, key(ANN), 100));
        vm.assertEq(odd.balanceOf(address(market)), 50);
    }

    function test_ATokenThatCallsBackCannotDepositOrWithdraw() public {
        _use(9);
        for (uint256 i = 0; i < 4; ++i) {
            bytes[2] memory calls = [_depositing(0), withdrawing(ANN, key(ANN), 0)];
            odd.behave(OddToken.Answer.True, 0, calls[i % 2]);
            send(ANN, calls[i / 2]);
            bytes4 reason = ReentrancyGuardTransient.ReentrancyGuardReentrantCall.selector;
            vm.assertEq(odd.callbackResult(), err(reason));
        }
    }

    function test_ACallbackSeesNoFundsThatTheMarketDoesNotHold() public {
        _use(9);
        bytes memory look = abi.encodeCall(market.standings, (ANN, 1));
        bytes[2] memory calls = [_depositing(100), withdrawing(ANN, key(ANN), 100)];
        for (uint256 i = 0; i < calls.length; ++i) {
            odd.behave(OddToken.Answer.True, 0, look);
            send(ANN, calls[i]);
            vm.assertEq(abi.decode(odd.callbackResult(), (Views.Standing[]))[0].account.free, 0);
        }
    }

    function test_SixDecimalsRefuseAFinerAmountRatherThanRoundIt() public {
        _use(6);
        refuses(ANN, _depositing(5001), err(Funds.FinerThanToken.selector));
        send(ANN, _depositing(5000));
        vm.assertEq(odd.balanceOf(address(market)), 5);
        refuses(ANN, withdrawing(ANN, key(ANN), 1999), err(Funds.FinerThanToken.selector));
        send(ANN, withdrawing(ANN, key(ANN), 2000));
        vm.assertEq(odd.balanceOf(address(market)), 3);
    }

    function test_EighteenDecimalsScaleUp() public {
        _use(18);
        send(ANN, _depositing(7));
        vm.assertEq(free(ANN), 7);
        send(ANN, withdrawing(ANN, key(ANN), 2));
        vm.assertEq(odd.balanceOf(address(market)), 5e9);
    }

    function _use(uint8 decimals) private {
        odd = new OddToken(decimals);
        token = TestToken(address(odd));
        deploy();
        register(ANN, false);
        odd.mint(key(ANN), 1e18);
    }

    function _depositing(uint96 amount) private pure returns (bytes memory) {
        return abi.encodeCall(Funds.deposit, (one(ANN, amount, 0)));
    }
}
