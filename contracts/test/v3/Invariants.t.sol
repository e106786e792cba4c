// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Period} from "../../src/v3/Types.sol";
import {vm} from "../shared/Vm.sol";
import {Handler} from "./support/Handler.sol";
import {Promises} from "./support/Promises.sol";
import {Row, Slot} from "./support/SlowSharing.sol";

/// forge-config: default.invariant.runs = 6
contract InvariantsTest {
    struct FuzzSelector {
        address addr;
        bytes4[] selectors;
    }

    Handler handler;
    // An action is listed as often as it should be drawn.
    bytes4[] actions = [
        Handler.meddle.selector,
        Handler.mend.selector,
        Handler.advance.selector,
        Handler.advance.selector,
        Handler.advance.selector
    ];

    function setUp() public {
        handler = new Handler();
    }

    function targetContracts() public view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(handler);
    }

    function targetSelectors() public view returns (FuzzSelector[] memory targets) {
        targets = new FuzzSelector[](1);
        targets[0] = FuzzSelector(address(handler), actions);
    }

    /// @dev One function, as forge plays a campaign of its own for each.
    function invariant_SolventWithEveryPromiseKept() public view {
        vm.assertEq(handler.broken(), "");
        handler.assertSolvent();
        handler.assertBalancesFollowThePostings();
    }

    function afterInvariant() public {
        handler.assertBalancesFollowTheFinalFacts();
        handler.assertEveryoneCanLeave();
    }

    function testSlow_TheHandlerReachesWhatEachPromiseIsAbout() public {
        for (uint256 i = 0; i < 500; ++i) {
            if (i % 5 == 0) handler.meddle(i);
            else if (i % 5 == 1) handler.mend(i);
            else handler.advance(i);
        }
        invariant_SolventWithEveryPromiseKept();
        afterInvariant();
        string[20] memory wanted = [
            "trades",
            "trades delivered",
            "trades not delivered",
            "complete slots that share",
            "other slots that share",
            "days in two orders",
            "voided days",
            "late days",
            "days of 92 or 100 slots",
            "restatements",
            "readings removed",
            "rates replaced",
            "reaches",
            "changes of connection",
            "adjustments",
            "fees lowered",
            "gains",
            "traders who wait",
            "traders freed by their readings",
            "slots posted again under new facts"
        ];
        for (uint256 i = 0; i < wanted.length; ++i) {
            vm.assertGt(handler.seen(wanted[i]), 2, wanted[i]);
        }
    }
}

/// @notice Each promise is seen to fail, one unit beyond what it allows.
contract BrokenPromisesTest {
    /// @dev The first sold 10 Wh at 500 to the second and delivered none. The third exports 30.
    function _slot() private pure returns (Slot memory slot) {
        slot.period = Period(0, 600, 160, 180, 580, 380, 40);
        (slot.auctionPrice, slot.price, slot.wh, slot.rows) = (500, 380, 10, new Row[](3));
        slot.rows[0] = Row(true, true, 0, -10, -4800, 1200, 10, 5200, 5200, 0);
        slot.rows[1] = Row(true, false, 10, 10, 5200, 6000, 0, 0, 0, 2000);
        slot.rows[2] = Row(true, true, -30, 0, 0, 0, -10, -3600, -6800, 2000);
    }

    function test_AnHonestSlotBreaksNone() public pure {
        vm.assertEq(Promises.broken(_slot()), "");
    }

    function test_NeverWorseOff() public pure {
        _breaks(1, 800, 1, "never worse off");
        Slot memory slot = _slot();
        slot.rows[2].owed += 2001;
        vm.assertEq(Promises.broken(slot), "never worse off");
    }

    function test_GainIsBenefit() public pure {
        _breaks(2, 0, 1, "gain is benefit");
    }

    function test_NoGainWithoutDelivery() public pure {
        _breaks(0, -400, -1, "no gain without delivery");
    }

    function test_TheLockCoversTheLoss() public pure {
        _breaks(0, 800, 1, "the lock covers the loss");
    }

    function test_TheUtilitySettlesTheNetFlow() public pure {
        Slot memory slot = _slot();
        slot.rows[1].owed += 1;
        vm.assertEq(Promises.broken(slot), "the utility settles the net flow");
    }

    function _breaks(uint256 row, int256 allowed, int256 unit, string memory fault) private pure {
        Slot memory slot = _slot();
        slot.rows[row].traded += allowed;
        vm.assertEq(Promises.broken(slot), "");
        slot.rows[row].traded += unit;
        vm.assertEq(Promises.broken(slot), fault);
    }
}

/// @notice Stands in for a market that drops the offer that comes first.
contract ArrivalCountsTest is Handler {
    function testSlow_AFigureThatDependsOnArrivalIsSeen() public {
        for (uint256 i = 0; i < 200 && bytes(broken).length == 0; ++i) {
            advance(i);
        }
        vm.assertEq(broken, "arrival counts for nothing");
    }

    function _rehearsal(uint32 day, bytes[PEOPLE] memory offers, uint256 first, uint256 stride)
        internal
        override
        returns (bytes32 hash)
    {
        bytes memory dropped = offers[first];
        offers[first] = "";
        hash = super._rehearsal(day, offers, first, stride);
        offers[first] = dropped;
    }
}
