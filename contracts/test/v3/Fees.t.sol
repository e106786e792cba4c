// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Period, Terms} from "../../src/v3/Types.sol";
import {Membership} from "../../src/v3/parts/Membership.sol";
import {BUY_ATO, SELL, SELL_ATO, order, reading} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";

/// @notice The fee is 1,000, at a quarter of gain. A Wh gains either side 200.
contract FeesTest is Fixture {
    function setUp() public {
        deploy();
        setFee(1000, 2500);
        populate();
        open(usualTerms(0));
    }

    function test_TheFeeJoinsTheDebtSoTheUtilityNeedsNoFunds() public {
        _gains(0, bytes.concat(reading(ANN, 10, 0), reading(SAM, 0, 30)), 2000, 500);
        vm.assertEq(abi.encode(debt(SAM), market.creditsOwed()), abi.encode(-6300, 6300));
        vm.assertEq(totals(ANN).gain, 0);
    }

    function test_TheFeeStopsAtWhatWasAgreedAndComesBackAsGainFallsBelowThat() public {
        _gains(0, bytes.concat(reading(ANN, 30, 0), reading(SAM, 0, 30)), 6000, 1000);
        _gains(1, bytes.concat(reading(ANN, 3, 0), reading(SAM, 0, 3)), 6600, 1000);
        _gains(0, "", 600, 150);
        vm.assertEq(debt(SAM), -3 * 360 + 150);
    }

    /// @dev In the glut a Wh given gains 425 + 100.
    function test_TheFeeIsRoundedOnTheTotalAlone() public {
        _gains(GLUT, bytes.concat(reading(ANN, 1, 0), reading(SAM, 0, 1)), 525, 131);
        _gains(GLUT, bytes.concat(reading(ANN, 4, 0), reading(SAM, 0, 4)), 2100, 525);
    }

    function test_WhatASellerTakesCountsToo() public {
        _gains(GLUT, bytes.concat(reading(SAM, 3, 0), reading(SUE, 0, 2)), 2 * (900 - 456), 222);
        _gains(GLUT, "", 0, 0);
    }

    function test_FeedInAndAClosedSlotGainNothing() public {
        _gains(0, reading(SAM, 0, 10), 0, 0);
        _gains(CLOSED, bytes.concat(reading(ANN, 10, 0), reading(SAM, 0, 10)), 0, 0);
    }

    function test_ATradeCountsAsFarAsTheMeterBearsItOutWhateverItsPrice() public {
        agree(DAY, 0, 10, CAP);
        _gains(0, "", 0, 0);
        _gains(0, reading(SAM, 0, 15), 2000, 500);
        _gains(0, reading(SAM, 0, 6), 1200, 300);
        _gains(0, reading(SAM, 0, 0), 0, 0);
        _gains(0, reading(SAM, 5, 0), 0, 0);
        // It takes back part of what it sold.
        _gains(0, bytes.concat(reading(SAM, 5, 0), reading(SUE, 0, 4)), 0, 0);
        _gains(0, bytes.concat(reading(SAM, 0, 7), reading(SUE, 0, 2)), 1400, 350);
        // It takes back all that it sold, and 2 Wh for itself.
        _gains(0, bytes.concat(reading(SAM, 5, 0), reading(SUE, 0, 12)), 400, 100);
    }

    function test_GainCountsWhileAMemberIsRegisteredToSellThoughSuspended() public {
        suspend(SAM, true);
        register(SAM, false);
        open(usualTerms(1));
        bytes memory readings = bytes.concat(reading(SAM, 3, 0), reading(SUE, 0, 3));
        endTrading(DAY + 1);
        read(DAY + 1, 0, readings);
        _gains(0, readings, 600, 150);
    }

    function _gains(uint256 slot, bytes memory readings, uint256 gain, uint256 fee) private {
        endTrading(DAY);
        read(DAY, slot, readings);
        vm.assertEq(
            abi.encode(totals(SAM).gain, totals(SAM).feePaid, account(SAM).feeDue),
            abi.encode(gain, fee, 1000 - fee)
        );
    }
}

/// @notice The cases of docs/community.md, at the default rates. Amounts are billionths.
contract WorkedCasesTest is Fixture {
    int256 constant PAID_IN = 1e13;

    function setUp() public {
        retailCeiling = 28_991_000;
        deploy();
        setFee(8500e9, 5000);
        for (uint16 id = ANN; id <= SAM; ++id) {
            Membership.Registration memory given = form(id, id == SAM);
            given.connection.limitWatts = 20_000;
            send(OPERATOR, registering(given, id));
            fund(id, uint256(PAID_IN));
        }
        Terms memory terms = usualTerms(0);
        (terms.maxRate, terms.periods) = (198_000, new Period[](1));
        terms.periods[0] = Period(0, 5_798_200, 1_680_000, 1_779_000, 5_699_200, 3_739_100, 198_000);
        open(terms);
    }

    function test_AReadingIsSuppliedAndAnotherRestated() public {
        endTrading(DAY);
        read(DAY, 0, bytes.concat(reading(ANN, 3000, 0), reading(SAM, 0, 2000)));
        vm.assertEq(_benefit(ANN, 3000), 3.9202e9);
        bytes memory homes = bytes.concat(reading(ANN, 3000, 0), reading(BEN, 1000, 0));
        read(DAY, 0, bytes.concat(homes, reading(SAM, 0, 2000)));
        vm.assertEq(
            abi.encode(_benefit(ANN, 3000), _benefit(BEN, 1000), _benefit(SAM, -2000), _fee()),
            abi.encode(2.94015e9, 0.98005e9, 3.9202e9, 1.9601e9)
        );
        read(DAY, 0, bytes.concat(homes, reading(SAM, 0, 0)));
        vm.assertEq(
            abi.encode(_benefit(ANN, 3000), _benefit(BEN, 1000), balance(SAM), _fee()),
            abi.encode(0, 0, PAID_IN, 0)
        );
    }

    function test_TradersWhoUseNothingAndAreReadLateLoseTheirWheelingTwice() public {
        offer(DAY, BEN, order(0, BUY_ATO, 2000, 0));
        offer(DAY, SAM, order(0, SELL_ATO, 2000, 0));
        endTrading(DAY);
        read(DAY, 0, "");
        payOut(DAY);
        read(DAY, 0, bytes.concat(reading(BEN, 0, 0), reading(SAM, 0, 0)));
        vm.assertEq(
            abi.encode(_benefit(BEN, 0), _benefit(SAM, 0), _fee()),
            abi.encode(-0.396e9, -0.396e9, 0)
        );
    }

    function test_SellingAtTheFloorAvoidsNoFee() public {
        offer(DAY, BEN, order(0, BUY_ATO, 2000, 0));
        offer(DAY, SAM, order(0, SELL, 2001, 1_779_000));
        endTrading(DAY);
        read(DAY, 0, bytes.concat(reading(BEN, 2000, 0), reading(SAM, 0, 2000)));
        vm.assertEq(
            abi.encode(_benefit(BEN, 2000), _benefit(SAM, -2000), _fee()),
            abi.encode(7.8404e9, 0, 1.9601e9)
        );
    }

    /// @notice Against the utility alone, and before the fee.
    function _benefit(uint16 id, int256 net) private view returns (int256) {
        int256 alone = net * (net > 0 ? int256(5_798_200) : int256(1_680_000));
        return balance(id) + int256(uint256(totals(id).feePaid)) - (PAID_IN - alone);
    }

    function _fee() private view returns (uint256) {
        return totals(SAM).feePaid;
    }
}
