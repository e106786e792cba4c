// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Metering as StudyMetering} from "../../src/v1/Metering.sol";
import {Accounts as StudyAccounts} from "../../src/v1/Accounts.sol";
import {Rejection} from "../../src/v3/Types.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Keys} from "../../src/v3/parts/Keys.sol";
import {Metering} from "../../src/v3/parts/Metering.sol";
import {Offers} from "../../src/v3/parts/Offers.sol";
import {BUY, SELL, err, order, reading} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Fixture as StudyFixture} from "../v1/support/Fixture.sol";
import {Signing} from "../v1/support/Signing.sol";
import {Fixture} from "./support/Fixture.sol";

/// @notice Six things that v1 allows and v3 does not. Each is a test of the same name for both.
abstract contract Faults {
    uint16 constant NEWCOMER = 5;
    uint256 constant NEW_KEY = 100;

    function test_BillingANewcomerForADayBeforeItJoined() public virtual;
    function test_BuyingFromOnesOwnKeyThatHasNoFundsAndNoPanels() public virtual;
    function test_BlockingAllReadingsWithOneWhOverALimit() public virtual;
    function test_RelayingSupersededReadings() public virtual;
    function test_BlockingAKeyChangeWithTheOraclesRole() public virtual;
    function test_AnOfferThatCannotBeCancelled() public virtual;
}

contract SucceedsAgainstV1Test is Faults, StudyFixture {
    function setUp() public {
        deploy(true);
        populate();
        open(usualTerms(0));
    }

    function test_BillingANewcomerForADayBeforeItJoined() public override {
        vm.warp(SETTLE_BY);
        register(form(NEWCOMER, false));
        send(ORACLE, loading(DAY, 1, NEWCOMER));
        close(DAY);
        market.submitReadings(DAY, signedReadings(DAY, 0, "", reading(NEWCOMER, 10, 0)));
        vm.assertEq(account(NEWCOMER).debt, 10 * 580);
    }

    function test_BuyingFromOnesOwnKeyThatHasNoFundsAndNoPanels() public override {
        offer(DAY, ANN, order(0, BUY, 10, 170));
        offer(DAY, SAM, order(0, SELL, 10, 170));
        load(DAY);
        bytes memory trades = settle(DAY, 0).trades;
        close(DAY);
        bytes memory readings = bytes.concat(reading(ANN, 10, 0), reading(SAM, 0, 0));
        market.submitReadings(DAY, signedReadings(DAY, 0, trades, readings));
        vm.warp(READ_BY + 1);
        close(DAY);
        // 190 where retail is 580, and the utility is left with a debt that nobody will pay.
        vm.assertEq(free(ANN), FUNDS - 10 * 190);
        vm.assertEq(account(SAM).debt, 10 * (580 - 150));
    }

    function test_BlockingAllReadingsWithOneWhOverALimit() public override {
        load(DAY);
        close(DAY);
        bytes memory readings = bytes.concat(reading(ANN, LIMIT_WH + 1, 0), reading(BEN, 1, 0));
        refuses(
            UTILITY, _submitting(readings), err(StudyMetering.ReadingAboveLimit.selector, 0, ANN)
        );
    }

    function test_RelayingSupersededReadings() public override {
        load(DAY);
        close(DAY);
        send(ANN, _submitting(reading(ANN, 1, 0)));
        refuses(
            UTILITY, _submitting(reading(ANN, 10, 0)), err(StudyMetering.NotTheNextSlot.selector, 0)
        );
    }

    function test_BlockingAKeyChangeWithTheOraclesRole() public override {
        send(OPERATOR, abi.encodeCall(market.replaceOracle, (key(NEW_KEY))));
        bytes memory accepted = sign(NEW_KEY, Signing.keyChange(key(ANN), key(NEW_KEY)));
        refuses(
            ANN,
            abi.encodeCall(market.changeKey, (key(NEW_KEY), accepted)),
            err(StudyAccounts.KeyInUse.selector, uint160(key(NEW_KEY)))
        );
    }

    function test_AnOfferThatCannotBeCancelled() public override {
        market.submitOffer(DAY, signedOffer(DAY, ANN, type(uint64).max, order(0, BUY, 10, 300)));
        bytes memory call =
            abi.encodeCall(market.submitOffer, (DAY, signedOffer(DAY, ANN, type(uint64).max, "")));
        refuses(ANN, call, err(Offers.OfferRefused.selector, uint8(Rejection.StaleNonce)));
    }

    function _submitting(bytes memory readings) private view returns (bytes memory) {
        return abi.encodeCall(market.submitReadings, (DAY, signedReadings(DAY, 0, "", readings)));
    }
}

contract FailsAgainstV3Test is Faults, Fixture {
    function setUp() public {
        deploy();
        populate();
        open(usualTerms(0));
    }

    function test_BillingANewcomerForADayBeforeItJoined() public override {
        vm.warp(SETTLE_BY);
        register(NEWCOMER, false);
        endTrading(DAY);
        refuses(
            UTILITY,
            _submitting(reading(NEWCOMER, 10, 0)),
            err(Metering.NotAMember.selector, NEWCOMER)
        );
    }

    function test_BuyingFromOnesOwnKeyThatHasNoFundsAndNoPanels() public override {
        withdraw(SAM, FUNDS);
        refuses(
            SAM, offering(DAY, SAM, 1, order(0, SELL, 10, FLOOR), SAM), rejected(Rejection.Unfunded)
        );
        // With the least funds that serve, the two keys pay retail and wheeling between them.
        fund(SAM, 10 * 440);
        agree(DAY, 0, 10, FLOOR);
        endTrading(DAY);
        withdraw(SAM, free(SAM));
        read(DAY, 0, bytes.concat(reading(ANN, 10, 0), reading(SAM, 0, 0)));
        payOut(DAY);
        vm.assertEq(
            free(ANN) + free(SAM) + token.balanceOf(key(STRANGER)),
            2 * FUNDS + 4400 - 10 * (RETAIL + MAX_RATE)
        );
        vm.assertEq(debt(SAM), 0);
    }

    function test_BlockingAllReadingsWithOneWhOverALimit() public override {
        endTrading(DAY);
        read(DAY, 0, bytes.concat(reading(ANN, LIMIT_WH + 1, 0), reading(BEN, 1, 0)));
        vm.assertEq(abi.encode(debt(ANN), debt(BEN)), abi.encode(LIMIT_WH * RETAIL, RETAIL));
    }

    function test_RelayingSupersededReadings() public override {
        endTrading(DAY);
        refuses(ANN, _submitting(reading(ANN, 1, 0)), err(Metering.NotTheRelayer.selector));
        send(UTILITY, _submitting(reading(ANN, 10, 0)));
    }

    function test_BlockingAKeyChangeWithTheOraclesRole() public override {
        // The operator has seen what the new key signed for ANN's account.
        bytes memory call = abi.encodeCall(Keys.replaceOracle, (acceptance(ANN, NEW_KEY)));
        refuses(OPERATOR, call, err(Accounts.BadSignature.selector));
        changeKey(ANN, NEW_KEY);
    }

    function test_AnOfferThatCannotBeCancelled() public override {
        bytes memory orders = order(0, BUY, 10, 300);
        refuses(
            ANN, offering(DAY, ANN, type(uint64).max, orders, ANN), rejected(Rejection.NonceTooHigh)
        );
        refuses(ANN, offering(DAY, ANN, 2 ** 62 + 1, orders, ANN), rejected(Rejection.NonceTooHigh));
        send(ANN, offering(DAY, ANN, 2 ** 62, orders, ANN));
        send(ANN, offering(DAY, ANN, 2 ** 62 + 1, "", ANN));
        vm.assertEq(free(ANN), FUNDS);
    }

    function _submitting(bytes memory readings) private view returns (bytes memory) {
        return posting(DAY, 0, readings);
    }
}
