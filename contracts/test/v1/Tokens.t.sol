// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {Funds} from "../../src/v1/Funds.sol";
import {TestToken} from "../../src/shared/TestToken.sol";
import {Fixture} from "./support/Fixture.sol";
import {OddToken} from "../shared/OddToken.sol";
import {err} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";

contract TokensTest is Fixture {
    OddToken odd;

    function test_ATokenThatReturnsFalseMovesNothing() public {
        _use(9);
        send(ANN, _depositing(100));
        odd.behave(OddToken.Answer.False, 0, "");
        bytes memory failed =
            err(SafeERC20.SafeERC20FailedOperation.selector, uint160(address(odd)));
        refuses(ANN, _depositing(100), failed);
        refuses(ANN, withdrawing(100), failed);
    }

    function test_ATokenThatReturnsNothingWorks() public {
        _use(9);
        odd.behave(OddToken.Answer.Nothing, 0, "");
        send(ANN, _depositing(100));
        send(ANN, withdrawing(40));
        vm.assertEq(odd.balanceOf(address(market)), 60);
    }

    function test_ATokenThatTakesAFeeIsRefused() public {
        _use(9);
        send(ANN, _depositing(100));
        odd.mint(address(market), 50); // a gift hides no shortfall
        odd.behave(OddToken.Answer.True, 1, "");
        refuses(ANN, _depositing(100), err(Funds.TokenShortfall.selector));
        send(ANN, withdrawing(100));
        vm.assertEq(odd.balanceOf(address(market)), 50);
    }

    function test_ATokenThatCallsBackCannotDepositOrWithdraw() public {
        _use(9);
        bytes[2] memory calls = [_depositing(0), withdrawing(0)];
        for (uint256 i = 0; i < 4; ++i) {
            odd.behave(OddToken.Answer.True, 0, calls[i % 2]);
            send(ANN, calls[i / 2]);
            bytes4 reason = ReentrancyGuardTransient.ReentrancyGuardReentrantCall.selector;
            vm.assertEq(odd.callbackResult(), err(reason));
        }
    }

    function test_ACallbackSeesNoFundsThatTheMarketDoesNotHold() public {
        _use(9);
        bytes memory look = abi.encodeCall(market.standings, (ANN, 1));
        bytes memory empty = abi.encode(market.standings(ANN, 1));
        bytes[2] memory calls = [_depositing(100), withdrawing(100)];
        for (uint256 i = 0; i < calls.length; ++i) {
            odd.behave(OddToken.Answer.True, 0, look);
            send(ANN, calls[i]);
            vm.assertEq(odd.callbackResult(), empty);
        }
    }

    function test_SixDecimalsRefuseAFinerAmountRatherThanRoundIt() public {
        _use(6);
        refuses(ANN, _depositing(5001), err(Funds.FinerThanToken.selector));
        send(ANN, _depositing(5000));
        vm.assertEq(odd.balanceOf(address(market)), 5);
        refuses(ANN, withdrawing(1999), err(Funds.FinerThanToken.selector));
        send(ANN, withdrawing(2000));
        vm.assertEq(odd.balanceOf(address(market)), 3);
    }

    function test_EighteenDecimalsScaleUp() public {
        _use(18);
        send(ANN, _depositing(7));
        vm.assertEq(free(ANN), 7);
        send(ANN, withdrawing(2));
        vm.assertEq(odd.balanceOf(address(market)), 5e9);
    }

    function _use(uint8 decimals) private {
        odd = new OddToken(decimals);
        token = TestToken(address(odd));
        deploy(false);
        register(form(ANN, false));
        odd.mint(key(ANN), 1e18);
    }

    function _depositing(uint96 amount) private view returns (bytes memory) {
        return abi.encodeCall(market.deposit, (one(ANN, amount)));
    }
}
