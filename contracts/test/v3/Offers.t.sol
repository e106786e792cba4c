// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../src/v1/Types.sol";
import {Consent, Delegate, Rejection, Terms} from "../../src/v3/Types.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Calendar} from "../../src/v3/base/Calendar.sol";
import {Funds} from "../../src/v3/parts/Funds.sol";
import {Offers} from "../../src/v3/parts/Offers.sol";
import {BUY, BUY_ATO, SELL, SELL_ATO, err, order, reading} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Wallet} from "../shared/Wallet.sol";
import {Fixture} from "./support/Fixture.sol";

contract OffersTest is Fixture {
    bytes small = order(0, BUY, 10, 300); // locks 3,200

    function setUp() public {
        deploy();
        populate();
        open(usualTerms(0));
    }

    function test_AnOfferIsToldAsItWasSigned() public {
        offer(DAY, BEN, small);
        Offers.Offer memory given = signedOffer(DAY, ANN, 5, small, ANN);
        Vm.Log[] memory logs = post(STRANGER, abi.encodeCall(Offers.submitOffer, (DAY, given)));
        bytes memory data = abi.encode(5, 2, 3200, small, given.signature, false);
        vm.assertEq(
            told(logs, Offers.OfferAccepted.selector), bytes.concat(abi.encode(DAY, ANN), data)
        );
        vm.assertEq(free(ANN), FUNDS - 3200);
    }

    function test_OffersAreTakenFromOpeningUntilTheGate() public {
        refuses(ANN, offering(DAY + 1, ANN, 1, small, ANN), wrongStage(Stage.Unopened));
        vm.warp(GATE);
        refuses(ANN, offering(DAY, ANN, 1, small, ANN), err(Calendar.GateClosed.selector));
        vm.warp(GATE - 1);
        offer(DAY, ANN, small);
    }

    function test_OnlyAMemberOffersAndOnlyForItself() public {
        _rejected(STRANGER, small, Rejection.NotRegistered);
        _rejected(UTILITY, small, Rejection.NotRegistered);
        refuses(BEN, offering(DAY, ANN, 1, small, BEN), rejected(Rejection.BadSignature));
    }

    function test_AnOfferServesOnlyItsOwnDayNonceAndOrders() public {
        open(usualTerms(1));
        for (uint256 i = 0; i < 3; ++i) {
            Offers.Offer memory given = signedOffer(i == 0 ? DAY + 1 : DAY, ANN, 1, small, ANN);
            if (i == 1) given.nonce = 2;
            if (i == 2) given.orders = order(0, BUY, 11, 300);
            refuses(
                ANN,
                abi.encodeCall(Offers.submitOffer, (DAY, given)),
                rejected(Rejection.BadSignature)
            );
        }
    }

    function test_AnOrderIsSignedWithItsTimeOnTheLocalClock() public {
        Terms memory terms = usualTerms(1);
        (terms.slotCount, terms.windowEnd, terms.clockChange) = (100, 100, 12);
        open(terms);
        bytes memory orders =
            bytes.concat(order(11, BUY, 1, 300), order(12, BUY, 1, 300), order(99, BUY, 1, 300));
        bytes32 ordersHash = keccak256(
            abi.encode(
                Wallet.orderAt(orders, 0, "02:45"),
                Wallet.orderAt(orders, 9, "02:00"),
                Wallet.orderAt(orders, 18, "23:45")
            )
        );
        bytes32 message = Wallet.offer(key(ANN), DAY + 1, stateOf(DAY + 1).termsHash, 1, ordersHash);
        Offers(address(market))
            .submitOffer(DAY + 1, Offers.Offer(key(ANN), 1, orders, sign(ANN, message)));
        vm.assertEq(standing(ANN).locked, 960);
    }

    function test_NoncesRiseFromOne() public {
        refuses(ANN, offering(DAY, ANN, 0, small, ANN), rejected(Rejection.StaleNonce));
        send(ANN, offering(DAY, ANN, 7, small, ANN));
        refuses(ANN, offering(DAY, ANN, 7, "", ANN), rejected(Rejection.StaleNonce));
        refuses(ANN, offering(DAY, ANN, 6, "", ANN), rejected(Rejection.StaleNonce));
        send(ANN, offering(DAY, ANN, 8, "", ANN));
    }

    function test_MalformedOrdersAreRefused() public {
        _rejected(SAM, bytes.concat(small, hex"00"), Rejection.Malformed);
        _rejected(SAM, order(0, 4, 1, 0), Rejection.Malformed);
        _rejected(SAM, order(0, 5, 1, 300), Rejection.Malformed);
        _rejected(SAM, order(0, BUY_ATO, 1, 1), Rejection.Malformed);
        _rejected(SAM, order(0, SELL_ATO, 1, 1), Rejection.Malformed);
    }

    function test_SlotsRiseWithinTheWindowAndAreOpen() public {
        _rejected(ANN, bytes.concat(small, small), Rejection.BadSlot);
        _rejected(ANN, bytes.concat(order(1, BUY, 1, 300), small), Rejection.BadSlot);
        _rejected(ANN, order(CLOSED, BUY_ATO, 1, 0), Rejection.BadSlot);
        Terms memory terms = usualTerms(1);
        (terms.windowStart, terms.windowEnd) = (10, 20);
        open(terms);
        uint8[6] memory outside = [9, 20, 21, 22, 100, 255];
        for (uint256 i = 0; i < outside.length; ++i) {
            refuses(
                ANN,
                offering(DAY + 1, ANN, 1, order(outside[i], BUY, 1, 300), ANN),
                rejected(Rejection.BadSlot)
            );
        }
        offer(DAY + 1, ANN, bytes.concat(order(10, BUY, 1, 300), order(19, BUY, 1, 300)));
    }

    function test_AnOrderIsFromOneWhToTheLimit() public {
        _rejected(ANN, order(0, BUY, 0, 300), Rejection.BadAmount);
        _rejected(ANN, order(0, BUY, LIMIT_WH + 1, 300), Rejection.BadAmount);
        offer(DAY, ANN, bytes.concat(order(0, BUY, 1, 300), order(1, BUY, LIMIT_WH, 300)));
    }

    function test_ALimitLiesInItsSlotsBand() public {
        for (uint256 kind = BUY; kind <= SELL; kind += 2) {
            _rejected(SAM, order(3, kind, 1, FLOOR - 1), Rejection.PriceOutsideBand);
            _rejected(SAM, order(3, kind, 1, CAP + 1), Rejection.PriceOutsideBand);
            _rejected(SAM, order(GLUT, kind, 1, 881), Rejection.PriceOutsideBand);
        }
        offer(
            DAY,
            SAM,
            bytes.concat(order(0, SELL, 1, CAP), order(3, BUY, 1, FLOOR), order(GLUT, BUY, 1, 880))
        );
    }

    function test_OnlyASellerWhoIsNotSuspendedSells() public {
        _rejected(ANN, order(0, SELL, 1, 300), Rejection.MayNotSell);
        suspend(SAM, true);
        _rejected(SAM, bytes.concat(small, order(1, SELL_ATO, 1, 0)), Rejection.MayNotSell);
        offer(DAY, SAM, small);
        suspend(SAM, false);
        offer(DAY, SAM, order(0, SELL, 1, 300));
    }

    function test_AnOrderLocksTheMostThatItCouldLose() public {
        _locks(order(0, BUY, 10, 300), 10 * (300 + 20));
        _locks(order(0, BUY_ATO, 10, 0), 10 * (CAP + 20));
        _locks(order(0, SELL, 10, 300), 10 * (RETAIL - 280));
        _locks(order(0, SELL_ATO, 10, 0), 10 * (RETAIL - 160));
        _locks(order(GLUT, BUY, 10, 0), 10 * (20 + 100));
        _locks(bytes.concat(small, order(GLUT, SELL_ATO, 10, 0)), 3200 + 10 * (900 + 20));
        _locks("", 0);
    }

    function test_AnOfferIsFundedByWhatIsFreeAndWhatItReplaces() public {
        withdraw(ANN, FUNDS - 3199);
        _rejected(ANN, small, Rejection.Unfunded);
        fund(ANN, 1);
        offer(DAY, ANN, small);
        offer(DAY, ANN, order(1, BUY, 16, FLOOR));
        _rejected(ANN, order(0, BUY, 11, 271), Rejection.Unfunded);
    }

    function test_ADebtHasFirstClaimButNeverStopsACancelling() public {
        _billAnnWithAnOfferOpen(20, 0); // 12,000, with only 6,400 locked
        refuses(
            ANN,
            offering(dayAfter(9), ANN, 2, order(0, BUY, 1, 300), ANN),
            rejected(Rejection.Unfunded)
        );
        offer(dayAfter(9), ANN, "");
        vm.assertEq(abi.encode(free(ANN), debt(ANN)), abi.encode(0, 5600));
    }

    function test_AReplacementLeavesEnoughForTheDebt() public {
        _billAnnWithAnOfferOpen(1, 0); // 600
        refuses(
            ANN,
            offering(dayAfter(9), ANN, 2, bytes.concat(small, order(1, BUY, 9, 269)), ANN),
            rejected(Rejection.Unfunded)
        );
        offer(dayAfter(9), ANN, bytes.concat(small, order(1, BUY, 10, 240)));
        vm.assertEq(abi.encode(free(ANN), debt(ANN)), abi.encode(0, 0));
    }

    function test_ACreditFundsAnOfferOnlyOnceTheUtilityCanPayIt() public {
        _billAnnWithAnOfferOpen(0, 20); // a credit of 3,200
        offer(dayAfter(9), ANN, order(0, BUY, 20, 300));
        bytes memory call = offering(dayAfter(9), ANN, 3, order(0, BUY, 30, 300), ANN);
        refuses(ANN, call, rejected(Rejection.Unfunded));
        fund(UTILITY, 3200);
        send(ANN, call);
    }

    function test_ABadOfferInABatchStopsNoOther() public {
        Offers.Offer[] memory batch = new Offers.Offer[](3);
        batch[0] = signedOffer(DAY, ANN, 1, small, ANN);
        batch[1] = signedOffer(DAY, BEN, 1, small, ANN);
        batch[2] = signedOffer(DAY, SAM, 1, order(0, SELL, 10, 300), SAM);
        Vm.Log[] memory logs = post(STRANGER, abi.encodeCall(Offers.submitOffers, (DAY, batch)));
        vm.assertEq(
            told(logs, Offers.OfferRejected.selector), abi.encode(DAY, 1, Rejection.BadSignature)
        );
        vm.assertEq(stateOf(DAY).liveOffers, 2);
    }

    function _billAnnWithAnOfferOpen(uint256 imported, uint256 exported) private {
        open(usualTerms(9));
        offer(dayAfter(9), ANN, order(0, BUY, 20, 300));
        withdraw(ANN, FUNDS - 6400);
        endTrading(DAY);
        read(DAY, 0, reading(ANN, imported, exported));
        payOut(DAY);
    }

    function _locks(bytes memory orders, uint256 amount) private {
        offer(DAY, SAM, orders);
        vm.assertEq(abi.encode(standing(SAM).locked, free(SAM)), abi.encode(amount, FUNDS - amount));
        vm.assertEq(stateOf(DAY).liveOffers, orders.length == 0 ? 0 : 1);
    }

    function _rejected(uint16 id, bytes memory orders, Rejection reason) private {
        refuses(id, offering(DAY, id, 9, orders, id), rejected(reason));
    }
}

contract DelegatesTest is Fixture {
    uint256 constant AGENT = 100;
    bytes small = order(0, BUY, 10, 300);

    function setUp() public {
        deploy();
        populate();
        open(usualTerms(0));
        send(STRANGER, delegating(ANN, Delegate(key(AGENT), 3200, DAY), ANN));
    }

    function test_ADelegateOffersUpToItsLockAndItsLastDay() public {
        open(usualTerms(1));
        refuses(
            AGENT, offering(DAY + 1, ANN, 1, small, AGENT), rejected(Rejection.BeyondDelegation)
        );
        _rejected(1, order(0, BUY, 11, 271), AGENT, Rejection.BeyondDelegation);
        _offer(1, small, AGENT);
        vm.assertTrue(market.stakeOf(DAY, ANN).byDelegate, "not marked");
        _offer(5, "", AGENT);
        _rejected(4, small, AGENT, Rejection.StaleNonce);
    }

    function test_ADelegateDoesNothingElse() public {
        refuses(AGENT, offering(DAY, BEN, 1, small, AGENT), rejected(Rejection.BadSignature));
        Consent memory given = consent(
            AGENT,
            "Withdrawal(address holder,address to,uint88 amountNano",
            abi.encode(key(BEN), key(AGENT), 1)
        );
        given.nonce = 2;
        refuses(
            AGENT,
            abi.encodeCall(Funds.withdraw, (key(ANN), key(AGENT), 1, given)),
            err(Accounts.BadSignature.selector)
        );
    }

    function test_OnlyAMemberNamesItsDelegate() public {
        Delegate memory named = Delegate(key(AGENT), 1, DAY);
        refuses(AGENT, delegating(BEN, named, SAM), err(Accounts.BadSignature.selector));
        refuses(UTILITY, delegating(UTILITY, named, UTILITY), err(Accounts.UnknownAccount.selector));
    }

    function test_TheMembersOwnOfferWinsWhateverTheNonceAndIsFinal() public {
        _offer(2 ** 62, small, AGENT);
        _rejected(0, "", ANN, Rejection.StaleNonce);
        _offer(1, "", ANN);
        vm.assertEq(free(ANN), FUNDS);
        _rejected(2, small, AGENT, Rejection.MemberHasSpoken);
    }

    function test_RevokingStopsLaterOffersAndLeavesTheLiveOne() public {
        _offer(1, small, AGENT);
        send(STRANGER, delegating(ANN, Delegate(address(0), 3200, DAY), ANN));
        _rejected(2, "", AGENT, Rejection.BadSignature);
        // A signature that recovers to no key is not that of the key 0.
        Offers.Offer memory given = Offers.Offer(key(ANN), 2, "", new bytes(65));
        refuses(
            AGENT,
            abi.encodeCall(Offers.submitOffer, (DAY, given)),
            rejected(Rejection.BadSignature)
        );
        vm.assertEq(standing(ANN).locked, 3200);
    }

    function test_AKeyChangeDropsTheDelegate() public {
        changeKey(ANN, 101);
        _rejected(1, small, AGENT, Rejection.BadSignature);
    }

    function _offer(uint256 nonce, bytes memory orders, uint256 signer) private {
        send(STRANGER, offering(DAY, ANN, nonce, orders, signer));
    }

    function _rejected(uint256 nonce, bytes memory orders, uint256 signer, Rejection reason)
        private
    {
        refuses(STRANGER, offering(DAY, ANN, nonce, orders, signer), rejected(reason));
    }
}
