// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Consent} from "../../src/v3/Types.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Balances} from "../../src/v3/base/Balances.sol";
import {Funds} from "../../src/v3/parts/Funds.sol";
import {BUY, err, order, reading} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

contract FundsTest is Fixture {
    function setUp() public {
        deploy();
        populate();
        token.mint(key(OPERATOR), 1000);
        vm.prank(key(OPERATOR));
        token.approve(address(market), 1000);
    }

    function test_OnlyMembersTheUtilityAndTheOperatorHoldFunds() public {
        uint16[3] memory others = [0, 5, ORACLE];
        for (uint256 i = 0; i < others.length; ++i) {
            refuses(OPERATOR, _depositing(others[i], 1, 0), err(Accounts.UnknownAccount.selector));
        }
        Funds.Deposit[] memory list = new Funds.Deposit[](2);
        (list[0], list[1]) = (Funds.Deposit(UTILITY, 3, 0), Funds.Deposit(OPERATOR, 4, 0));
        send(OPERATOR, abi.encodeCall(Funds.deposit, (list)));
        vm.assertEq(
            abi.encode(free(UTILITY), free(OPERATOR), market.totalFunds()),
            abi.encode(3, 4, 4 * FUNDS + 7)
        );
    }

    function test_AllFundsFitOneBalance() public {
        fund(ANN, 2 ** 88 - 1 - 4 * FUNDS);
        refuses(OPERATOR, _depositing(BEN, 1, 0), err(Funds.TooMuchDeposited.selector));
    }

    function test_AReferenceIsGoodOnceForEachPayerWhateverItsKey() public {
        send(BEN, _depositing(ANN, 0, "first"));
        vm.assertTrue(!market.isReferenceUsed(OPERATOR, "first"), "used up by another");
        send(OPERATOR, _depositing(ANN, 1, "first"));
        vm.assertTrue(market.isReferenceUsed(OPERATOR, "first"), "not used");
        changeKey(OPERATOR, 100);
        refuses(
            OPERATOR,
            _depositing(BEN, 0, "first"),
            err(Balances.ReferenceUsed.selector, uint256(bytes32("first")))
        );
        delete changedKeys[OPERATOR];
        refuses(OPERATOR, _depositing(BEN, 0, "first"), err(Accounts.UnknownAccount.selector));
    }

    function test_AWithdrawalGoesWhereItSaysUpToWhatIsFree() public {
        open(usualTerms(0));
        offer(DAY, ANN, order(0, BUY, 10, 300));
        refuses(ANN, withdrawing(ANN, key(SUE), FUNDS - 3199), _onlyHas(FUNDS - 3200));
        Consent memory given = withdrawal(ANN, key(SUE), FUNDS - 3200);
        refuses(
            BEN,
            abi.encodeCall(Funds.withdraw, (key(ANN), key(BEN), uint88(FUNDS - 3200), given)),
            err(Accounts.BadSignature.selector)
        );
        send(BEN, withdrawing(ANN, key(SUE), FUNDS - 3200));
        vm.assertEq(token.balanceOf(key(SUE)), FUNDS - 3200);
        vm.assertEq(market.totalFunds(), 3 * FUNDS + 3200);
    }

    function test_AWithdrawalNeedsAnAccountAndADestination() public {
        refuses(ANN, withdrawing(ANN, address(0), 1), err(Funds.BadDestination.selector));
        refuses(ANN, withdrawing(ANN, address(market), 1), err(Funds.BadDestination.selector));
        refuses(ANN, withdrawing(STRANGER, key(ANN), 0), err(Accounts.UnknownAccount.selector));
    }

    function test_ADepositPaysADebtFirst() public {
        withdraw(ANN, FUNDS - 1000);
        playDay(0, reading(ANN, 10, 0));
        vm.assertEq(debt(ANN), 5000);
        Vm.Log[] memory logs = post(OPERATOR, _depositing(ANN, 1, 0));
        vm.assertEq(told(logs, Balances.DebtPaid.selector), abi.encode(ANN, 1));
        fund(ANN, 5000);
        vm.assertEq(abi.encode(free(ANN), debt(ANN), free(UTILITY)), abi.encode(1, 0, 6000));
        vm.assertEq(market.creditsOwed(), 0);
    }

    function test_TheUtilityCannotWithdrawTheCreditsThatItOwes() public {
        playDay(0, reading(SAM, 0, 10));
        vm.assertEq(market.creditsOwed(), 1600);
        fund(UTILITY, 1599);
        refuses(UTILITY, withdrawing(UTILITY, key(UTILITY), 1), _onlyHas(0));
        fund(UTILITY, 3);
        refuses(UTILITY, withdrawing(UTILITY, key(UTILITY), 3), _onlyHas(2));
        withdraw(UTILITY, 2);
        withdraw(ANN, FUNDS);
        withdraw(SAM, FUNDS + 1600);
        vm.assertEq(market.creditsOwed(), 0);
    }

    function test_NobodyWithdrawsWhatPostedReadingsHaveChargedOrCredited() public {
        open(usualTerms(0));
        fund(UTILITY, 2000);
        vm.warp(GATE);
        read(DAY, 0, reading(SAM, 0, 10));
        refuses(UTILITY, withdrawing(UTILITY, key(UTILITY), 401), _onlyHas(400));
        read(DAY, 1, reading(ANN, 10, 0));
        refuses(ANN, withdrawing(ANN, key(ANN), FUNDS - 5999), _onlyHas(FUNDS - 6000));
        read(DAY, 0, "");
        withdraw(UTILITY, 2000);
    }

    function test_AnyoneCollectsACreditAsFarAsFundsAllow() public {
        playDay(0, reading(SAM, 0, 10));
        bytes memory call = abi.encodeCall(Funds.collect, (listOf(SAM)));
        vm.assertEq(post(STRANGER, call).length, 0);
        fund(UTILITY, 600);
        vm.assertEq(told(post(STRANGER, call), Balances.CreditPaid.selector), abi.encode(SAM, 600));
        vm.assertEq(
            abi.encode(free(SAM), debt(SAM), market.creditsOwed()),
            abi.encode(FUNDS + 600, -1000, 1000)
        );
        fund(UTILITY, 5000);
        vm.assertEq(told(post(STRANGER, call), Balances.CreditPaid.selector), abi.encode(SAM, 1000));
    }

    function _depositing(uint16 id, uint256 amount, bytes32 paymentReference)
        private
        pure
        returns (bytes memory)
    {
        return abi.encodeCall(Funds.deposit, (one(id, amount, paymentReference)));
    }

    function _onlyHas(uint256 amount) private pure returns (bytes memory) {
        return err(Funds.InsufficientFunds.selector, amount);
    }
}
