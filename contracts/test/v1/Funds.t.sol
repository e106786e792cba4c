// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";
import {Accounts} from "../../src/v1/Accounts.sol";
import {Funds} from "../../src/v1/Funds.sol";
import {Fixture} from "./support/Fixture.sol";
import {BUY, err, order} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";

contract FundsTest is Fixture {
    function setUp() public {
        deploy(false);
        populate();
        token.mint(key(STRANGER), 2 ** 100);
        vm.prank(key(STRANGER));
        token.approve(address(market), 2 ** 100);
    }

    function test_WithdrawsWhatIsFreeAndNotOneUnitMore() public {
        open(usualTerms(0));
        offer(DAY, ANN, order(40, BUY, 100, 300));
        uint256 available = FUNDS - 32_000;
        refuses(ANN, withdrawing(available + 1), err(Funds.InsufficientFunds.selector, available));
        send(ANN, withdrawing(available));
        vm.assertEq(token.balanceOf(key(ANN)), available);
        vm.assertEq(market.totalFunds(), FUNDS + 32_000);
    }

    function test_NoRoleWithdrawsAnothersFunds() public {
        for (uint256 role = ORACLE; role <= OPERATOR; ++role) {
            refuses(role, withdrawing(1), err(Funds.InsufficientFunds.selector, 0));
        }
        refuses(STRANGER, withdrawing(0), err(Accounts.UnknownAccount.selector));
    }

    function test_AnyoneFundsAParticipantTheUtilityOrTheOperator() public {
        uint16[3] memory ids = [SUE, UTILITY, OPERATOR];
        for (uint256 i = 0; i < ids.length; ++i) {
            send(STRANGER, _depositing(ids[i], 5));
            send(ids[i], withdrawing(5));
            vm.assertEq(token.balanceOf(key(ids[i])), 5);
        }
    }

    function test_NothingIsPaidIntoAnAccountThatNobodyKeeps() public {
        uint16[4] memory ids = [0, SUE + 1, ORACLE - 1, ORACLE];
        for (uint256 i = 0; i < ids.length; ++i) {
            refuses(STRANGER, _depositing(ids[i], 5), err(Accounts.UnknownAccount.selector));
        }
    }

    function test_TheTotalStaysWithin88Bits() public {
        uint96 room = type(uint88).max - 2 * FUNDS;
        refuses(STRANGER, _depositing(SAM, room + 1), err(Funds.TooMuchDeposited.selector));
        send(STRANGER, _depositing(SAM, room));
    }

    function test_OnlyItsOwnerMintsTheTestToken() public {
        bytes memory call = abi.encodeCall(token.mint, (key(ANN), 1));
        vm.prank(key(ANN));
        (, bytes memory reason) = address(token).call(call);
        vm.assertEq(reason, err(Ownable.OwnableUnauthorizedAccount.selector, uint160(key(ANN))));
    }

    function _depositing(uint16 id, uint96 amount) private view returns (bytes memory) {
        return abi.encodeCall(market.deposit, (one(id, amount)));
    }
}
