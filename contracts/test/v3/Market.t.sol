// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Market} from "../../src/v3/Market.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Funds} from "../../src/v3/parts/Funds.sol";
import {err} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

contract MarketTest is Fixture {
    function setUp() public {
        vm.roll(7);
        deploy();
    }

    function test_TheMarketTellsWhatItWasMadeWith() public view {
        vm.assertEq(
            abi.encode(market.token(), market.retailCeiling(), market.createdAt()),
            abi.encode(token, 1000, 7)
        );
        uint16[3] memory roles = [ORACLE, UTILITY, OPERATOR];
        for (uint256 i = 0; i < roles.length; ++i) {
            vm.assertEq(market.idOf(key(roles[i])), roles[i]);
        }
        vm.assertEq(market.idOf(address(0)), 0);
    }

    function test_EveryPartMustHaveCode() public {
        for (uint256 i = 0; i < 10; ++i) {
            address[10] memory parts = abi.decode(abi.encode(market.parts()), (address[10]));
            parts[i] = key(STRANGER);
            vm.assertEq(_refusal(key(UTILITY), parts), err(Market.PartHasNoCode.selector));
        }
    }

    function test_EachRoleHasAKeyOfItsOwn() public {
        address[10] memory parts = abi.decode(abi.encode(market.parts()), (address[10]));
        vm.assertEq(
            _refusal(key(ORACLE), parts), err(Accounts.KeyInUse.selector, uint160(key(ORACLE)))
        );
    }

    function test_AnUnknownFunctionIsRefused() public {
        refuses(
            OPERATOR,
            abi.encodeWithSignature("upgradeTo(address)", this),
            err(Market.UnknownFunction.selector)
        );
        refuses(OPERATOR, "", err(Market.UnknownFunction.selector));
    }

    function test_CoinIsNeverTaken() public {
        bytes[2] memory calls = [bytes(""), abi.encodeCall(Funds.collect, (listOf(ANN)))];
        for (uint256 i = 0; i < calls.length; ++i) {
            (bool taken,) = address(market).call{value: 1}(calls[i]);
            vm.assertTrue(!taken, "coin was taken");
        }
    }

    function test_APartHasNoOperatorOfItsOwn() public {
        address part = market.parts().opening;
        vm.prank(key(OPERATOR));
        (, bytes memory reason) = part.call(opening(usualTerms(0)));
        vm.assertEq(reason, err(Accounts.NotOperator.selector));
    }

    function deployWith(address utility, address[10] memory parts) external {
        create("v3/Market", abi.encode(token, utility, key(ORACLE), retailCeiling, parts));
    }

    function _refusal(address utility, address[10] memory parts)
        private
        returns (bytes memory reason)
    {
        (, reason) = address(this).call(abi.encodeCall(this.deployWith, (utility, parts)));
    }
}
