// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Days} from "../../src/v1/Days.sol";
import {Funds} from "../../src/v1/Funds.sol";
import {Offers} from "../../src/v1/Offers.sol";
import {FeeTerms, Rejection} from "../../src/v1/Types.sol";
import {Accounts} from "../../src/v1/Accounts.sol";
import {Fixture} from "./support/Fixture.sol";
import {SELL, err, order} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";

contract FeesTest is Fixture {
    uint96 constant FEE = 7000;

    function setUp() public {
        deploy(false);
    }

    function test_FromProceedsTheFeeIsCollectedExactlyOnce() public {
        _start(FeeTerms(FEE, false, 1000));
        fund(SAM, FEE);
        vm.recordLogs();
        for (uint32 later = 0; later < 4; ++later) {
            _sell(later, 101); // for 281 each, after wheeling
        }
        vm.assertEq(logged(Funds.FeeCollected.selector), abi.encode(2838, 2838, 1324));
        vm.assertEq(free(SAM), 4 * 28_381);
        vm.assertEq(free(UTILITY), FEE + 4 * 101 * 40);
    }

    function test_FromADepositTheFeeIsCollectedExactlyOnce() public {
        _start(FeeTerms(FEE, true, 1000));
        token.mint(address(this), FEE);
        token.transfer(key(SAM), FEE);
        vm.prank(key(SAM));
        token.approve(address(market), FEE);
        bytes memory short = abi.encodeCall(market.deposit, (one(SAM, FEE - 1)));
        refuses(SAM, short, err(Funds.DepositBelowFee.selector, FEE));
        vm.recordLogs();
        send(SAM, abi.encodeCall(market.deposit, (one(SAM, FEE))));
        fund(SAM, FEE);
        _sell(0, 100);
        vm.assertEq(logged(Funds.FeeCollected.selector), abi.encode(FEE));
        vm.assertEq(free(SAM), FEE + 28_100);
        vm.assertEq(free(UTILITY), FEE + 100 * 40);
    }

    function test_NoSaleUntilAFeeDueFromADepositIsPaid() public {
        _start(FeeTerms(FEE, true, 0));
        open(usualTerms(0));
        Offers.Offer memory sale = signedOffer(DAY, SAM, 1, order(40, SELL, 1, 300));
        bytes memory call = abi.encodeCall(market.submitOffer, (DAY, sale));
        refuses(SAM, call, err(Offers.OfferRefused.selector, uint8(Rejection.MayNotSell)));
        fund(SAM, FEE);
        send(SAM, call);
    }

    function test_ABuyerOwesNoFeeUntilItSignsToSell() public {
        _start(FeeTerms(FEE, true, 0));
        vm.assertEq(free(ANN), FUNDS);
        send(OPERATOR, registering(form(ANN, true), ANN, FeeTerms(FEE, true, 0)));
        vm.assertEq(account(ANN).feeDue, FEE);
    }

    function test_NeitherANewLimitNorANewKeyNorNewTermsNorSuspensionChangeAFee() public {
        _start(FeeTerms(FEE, false, 1000));
        _sell(0, 100);
        setFee(FeeTerms(9 * FEE, true, 10_000));
        changeKey(SAM, 903);
        send(OPERATOR, abi.encodeCall(market.suspend, (SAM, true)));
        Accounts.Registration memory again = form(SAM, true);
        again.limitWatts += 1;
        send(OPERATOR, registering(again, SAM, FeeTerms(0, false, 0)));
        send(OPERATOR, abi.encodeCall(market.suspend, (SAM, false)));
        _sell(1, 100);
        vm.assertEq(account(SAM).feeDue, FEE - 2 * 2810);
    }

    function test_TheShareIsAtMostAllOfTheProceeds() public {
        bytes memory call =
            abi.encodeCall(market.publishSettings, ("", FeeTerms(FEE, false, 10_001)));
        refuses(OPERATOR, call, err(Days.BadFeeTerms.selector));
        _start(FeeTerms(FEE, false, 10_000));
        _sell(0, 10);
        vm.assertEq(free(SAM), 0);
    }

    function testFuzz_WhatIsCollectedAndWhatIsDueMakeTheFee(uint16 fee, uint16 share, uint8 wh)
        public
    {
        _start(FeeTerms(fee, false, share % 10_001));
        uint256 sold = uint256(wh) + 1;
        for (uint32 later = 0; later < 3; ++later) {
            _sell(later, sold);
        }
        uint256 uncapped = 3 * (sold * 281 * (share % 10_001) / 10_000);
        uint256 collected = uncapped < fee ? uncapped : fee;
        vm.assertEq(free(UTILITY), collected + 3 * sold * 40);
        vm.assertEq(account(SAM).feeDue, fee - collected);
    }

    function _start(FeeTerms memory fee) private {
        setFee(fee);
        populate();
    }

    function _sell(uint32 later, uint256 wh) private {
        open(usualTerms(later));
        sellToAnn(DAY + later, wh, 301);
        close(DAY + later);
    }
}
