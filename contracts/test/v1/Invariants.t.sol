// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Handler} from "./support/Handler.sol";
import {vm} from "../shared/Vm.sol";

abstract contract Invariants {
    struct FuzzSelector {
        address addr;
        bytes4[] selectors;
    }

    Handler handler;
    // An action is listed as often as it should be drawn.
    bytes4[] actions = [
        Handler.deposit.selector,
        Handler.withdraw.selector,
        Handler.meddle.selector,
        Handler.makeOffer.selector,
        Handler.makeOffer.selector,
        Handler.advance.selector,
        Handler.advance.selector,
        Handler.advance.selector,
        Handler.advance.selector,
        Handler.advance.selector
    ];

    function targetContracts() public view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(handler);
    }

    function targetSelectors() public view returns (FuzzSelector[] memory targets) {
        targets = new FuzzSelector[](1);
        targets[0] = FuzzSelector(address(handler), actions);
    }

    /// @dev One function, as forge plays a campaign of its own for each.
    function invariant_SolventWithEachFeeOwedOnceAndNobodysFundsTaken() public view {
        handler.assertSolvent();
        handler.assertFeesAreOwedOnce();
        handler.assertNobodysFundsWereTaken();
    }

    function afterInvariant() public {
        handler.assertEveryoneCanLeave();
    }

    function _walk() internal {
        for (uint256 i = 0; i < 400; ++i) {
            bytes4 action = actions[uint256(keccak256(abi.encode(i))) % actions.length];
            (bool done,) = address(handler).call(abi.encodeWithSelector(action, i));
            vm.assertTrue(done, "an honest step reverted");
        }
        invariant_SolventWithEachFeeOwedOnceAndNobodysFundsTaken();
        vm.assertGt(handler.seen("trades"), 10, "trades");
        vm.assertGt(handler.seen("voided days"), 0, "voided days");
        vm.assertGt(handler.sellersWhoPaidInFull(), 1, "fees paid in full");
    }
}

contract MeteredWithFeeFromProceedsTest is Invariants {
    function setUp() public {
        handler = new Handler({metered: true, feeFromDeposit: false});
    }

    function testSlow_TheHandlerReachesTradesVoidingFeesAndReadings() public {
        _walk();
        vm.assertGt(handler.seen("readings"), 10, "readings");
    }
}

contract UnmeteredWithFeeFromDepositTest is Invariants {
    function setUp() public {
        handler = new Handler({metered: false, feeFromDeposit: true});
    }

    function testSlow_TheHandlerReachesTradesVoidingAndFees() public {
        _walk();
    }
}
