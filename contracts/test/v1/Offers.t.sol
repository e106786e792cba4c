// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../src/v1/Accounts.sol";
import {Days} from "../../src/v1/Days.sol";
import {Offers} from "../../src/v1/Offers.sol";
import {Rejection, Stage, Terms} from "../../src/v1/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {BUY, BUY_ATO, SELL, SELL_ATO, err, order} from "../shared/Packing.sol";
import {Wallet} from "../shared/Wallet.sol";
import {vm} from "../shared/Vm.sol";

contract OffersTest is Fixture {
    bytes usual = order(40, BUY, 100, 300);

    function setUp() public {
        deploy(false);
        populate();
        Terms memory terms = usualTerms(0);
        (terms.windowStart, terms.windowEnd) = (36, 65);
        open(terms);
    }

    function test_RejectsAForgedOffer() public {
        Offers.Offer memory forged = signedOffer(DAY, BEN, 1, usual);
        forged.participant = key(ANN);
        _rejects(forged, Rejection.BadSignature);
    }

    function test_RejectsAnOfferAlteredAfterSigning() public {
        bytes[5] memory altered = [
            order(41, BUY, 100, 300),
            order(40, SELL, 100, 300),
            order(40, BUY, 101, 300),
            order(40, BUY, 100, 301),
            bytes("")
        ];
        Offers.Offer memory signed = signedOffer(DAY, SAM, 1, usual);
        for (uint256 i = 0; i < altered.length; ++i) {
            signed.orders = altered[i];
            _rejects(signed, Rejection.BadSignature);
        }
        (signed.orders, signed.nonce) = (usual, 2);
        _rejects(signed, Rejection.BadSignature);
    }

    function test_RejectsTheMirrorImageOfASignature() public {
        Offers.Offer memory signed = signedOffer(DAY, ANN, 1, usual);
        (bytes32 r, uint256 s) = abi.decode(signed.signature, (bytes32, uint256));
        uint256 curveOrder = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141;
        signed.signature = abi.encodePacked(r, curveOrder - s, 55 - uint8(signed.signature[64]));
        _rejects(signed, Rejection.BadSignature);
    }

    function test_RejectsAReplayedOffer() public {
        Offers.Offer memory first = signedOffer(DAY, ANN, 1, usual);
        market.submitOffer(DAY, first);
        _rejects(first, Rejection.StaleNonce);
        offer(DAY, ANN, "");
        _rejects(first, Rejection.StaleNonce);
    }

    function test_RejectsNonceZero() public {
        _rejects(signedOffer(DAY, ANN, 0, usual), Rejection.StaleNonce);
    }

    function test_RejectsAnOfferReplayedOnAnotherDay() public {
        open(usualTerms(1));
        _rejects(signedOffer(DAY + 1, ANN, 1, usual), Rejection.BadSignature);
    }

    function test_RejectsAnOfferSignedForOtherTerms() public {
        bytes32 other = keccak256(abi.encode(usualTerms(0), bytes32(0)));
        bytes32 message = Wallet.offer(key(ANN), DAY, other, 1, Wallet.orders(usual));
        _rejects(Offers.Offer(key(ANN), 1, usual, sign(ANN, message)), Rejection.BadSignature);
    }

    function test_RejectsAnOfferSignedForAnotherChain() public {
        vm.chainId(1);
        Offers.Offer memory signed = signedOffer(DAY, ANN, 1, usual);
        vm.chainId(2);
        _rejects(signed, Rejection.BadSignature);
        vm.chainId(1);
        market.submitOffer(DAY, signed);
    }

    function test_RejectsAnOfferSignedForAnotherContract() public {
        Offers.Offer memory signed = signedOffer(DAY, ANN, 1, usual);
        Terms memory same = termsOf(DAY);
        deploy(false);
        populate();
        open(same);
        _rejects(signed, Rejection.BadSignature);
    }

    function test_RejectsALateOffer() public {
        vm.warp(GATE - 1);
        offer(DAY, ANN, usual);
        vm.warp(GATE);
        _refusedWhole(DAY, err(Days.GateClosed.selector));
    }

    function test_RejectsAnOfferForAnUnopenedDay() public {
        _refusedWhole(DAY + 1, wrongStage(Stage.Unopened));
    }

    function test_RejectsAnUnregisteredKey() public {
        _rejects(signedOffer(DAY, STRANGER, 1, usual), Rejection.NotRegistered);
        _rejects(signedOffer(DAY, UTILITY, 1, usual), Rejection.NotRegistered);
    }

    function test_RejectsAKeyThatWasChanged() public {
        Offers.Offer memory signed = signedOffer(DAY, ANN, 1, usual);
        changeKey(ANN, 901);
        _rejects(signed, Rejection.NotRegistered);
    }

    function test_RejectsAnUnfundedOffer() public {
        fund(SAM, 100 * (300 + 20) - 1);
        _rejects(signedOffer(DAY, SAM, 1, usual), Rejection.Unfunded);
        fund(SAM, 1);
        offer(DAY, SAM, usual);
        vm.assertEq(free(SAM), 0);
    }

    function test_RejectsAPriceOutsideTheBand() public {
        for (uint256 kind = BUY; kind <= SELL; kind += 2) {
            _rejectsOrders(order(40, kind, 1, FLOOR - 1), Rejection.PriceOutsideBand);
            _rejectsOrders(order(PEAK - 1, kind, 1, CAP + 1), Rejection.PriceOutsideBand);
            _rejectsOrders(order(PEAK, kind, 1, PEAK_CAP + 1), Rejection.PriceOutsideBand);
            bytes memory highest =
                bytes.concat(order(PEAK - 1, kind, 1, CAP), order(PEAK, kind, 1, PEAK_CAP));
            fund(SAM, 2000);
            offer(DAY, SAM, bytes.concat(order(40, kind, 1, FLOOR), highest));
        }
    }

    function test_RejectsAnAmountOfNothingOrAboveTheConnectionLimit() public {
        _rejectsOrders(order(40, SELL, 0, 300), Rejection.BadAmount);
        _rejectsOrders(order(40, SELL, LIMIT_WH + 1, 300), Rejection.BadAmount);
        offer(DAY, SAM, order(40, SELL, LIMIT_WH, 300));
    }

    function test_RejectsASlotOutsideTheWindow() public {
        _rejectsOrders(order(35, SELL, 1, 300), Rejection.BadSlot);
        _rejectsOrders(order(65, SELL, 1, 300), Rejection.BadSlot);
        offer(DAY, SAM, bytes.concat(order(36, SELL, 1, 300), order(64, SELL, 1, 300)));
    }

    function test_RejectsSlotsRepeatedOrFalling() public {
        _rejectsOrders(bytes.concat(usual, order(40, SELL, 1, 300)), Rejection.BadSlot);
        _rejectsOrders(bytes.concat(usual, order(39, SELL, 1, 300)), Rejection.BadSlot);
    }

    function test_RejectsMalformedOrders() public {
        _rejectsOrders(bytes.concat(usual, hex"00"), Rejection.Malformed);
        _rejectsOrders(order(40, SELL + 1, 1, 0), Rejection.Malformed);
        _rejectsOrders(order(40, SELL_ATO, 1, 1), Rejection.Malformed);
        _rejectsOrders(order(40, BUY_ATO, 1, 300), Rejection.Malformed);
    }

    function test_RejectsASaleByABuyer() public {
        _rejects(signedOffer(DAY, ANN, 1, order(40, SELL, 1, 300)), Rejection.MayNotSell);
        _rejects(signedOffer(DAY, ANN, 1, order(40, SELL_ATO, 1, 0)), Rejection.MayNotSell);
    }

    function test_ASuspendedSellerMayDoAllButOfferToSell() public {
        offer(DAY, SUE, order(40, SELL, 1, 300));
        vm.recordLogs();
        send(OPERATOR, abi.encodeCall(market.suspend, (SUE, true)));
        vm.assertEq(logged(Accounts.Suspended.selector), abi.encode(true));
        _rejects(signedOffer(DAY, SUE, 2, order(41, SELL, 1, 300)), Rejection.MayNotSell);
        offer(DAY, ANN, usual);
        load(DAY);
        settle(DAY, 40);
        close(DAY);
        open(usualTerms(1));
        offer(DAY + 1, SUE, order(40, BUY, 1, 100));
        send(SUE, withdrawing(280 - 120));
        send(OPERATOR, abi.encodeCall(market.suspend, (SUE, false)));
        offer(DAY + 1, SUE, order(40, SELL, 1, 300));
    }

    function test_ABuyLocksItsLimitOrTheCapAndHalfTheHighestRate() public {
        offer(DAY, ANN, bytes.concat(usual, order(41, BUY_ATO, 10, 0), order(PEAK, BUY_ATO, 1, 0)));
        vm.assertEq(standing(ANN).locked, 100 * 320 + 10 * 620 + 920);
        vm.assertEq(free(ANN), FUNDS - 39_120);
    }

    function test_ASaleLocksOnlyWhereWheelingCanOutweighItsPrice() public {
        Terms memory terms = usualTerms(1);
        terms.maxRate = 301; // 150.5 for each side, locked as 151
        open(terms);
        fund(SAM, FUNDS);
        bytes memory limits = bytes.concat(order(2, SELL, 7, 150), order(3, SELL, 1000, 152));
        offer(DAY + 1, SAM, bytes.concat(order(1, SELL_ATO, 10, 0), limits));
        vm.assertEq(standing(SAM).locked, 10 * (151 - FLOOR) + 7);
    }

    function test_AReplacementMayUseTheLockThatItFrees() public {
        fund(SAM, 32_000);
        offer(DAY, SAM, usual);
        _rejects(signedOffer(DAY, SAM, 2, order(41, BUY, 100, 301)), Rejection.Unfunded);
        offer(DAY, SAM, order(41, BUY, 100, 300));
        vm.assertEq(stateOf(DAY).liveOffers, 1);
        vm.assertEq(market.stakeOf(DAY, SAM).arrival, 2);
    }

    function test_AnEmptyOfferCancels() public {
        offer(DAY, ANN, usual);
        offer(DAY, ANN, "");
        offer(DAY, BEN, "");
        vm.assertEq(free(ANN), FUNDS);
        vm.assertEq(stateOf(DAY).liveOffers, 0);
    }

    function test_ABadOfferDoesNotSinkItsBatch() public {
        Offers.Offer[] memory batch = new Offers.Offer[](3);
        batch[0] = signedOffer(DAY, BEN, 1, usual);
        batch[1] = signedOffer(DAY, SAM, 1, usual);
        batch[2] = signedOffer(DAY, ANN, 1, usual);
        vm.recordLogs();
        market.submitOffers(DAY, batch);
        vm.assertEq(logged(Offers.OfferRejected.selector), abi.encode(1, Rejection.Unfunded));
        vm.assertEq(market.stakeOf(DAY, BEN).arrival, 1);
        vm.assertEq(market.stakeOf(DAY, ANN).arrival, 2);
    }

    function test_TheSignedTimeFollowsTheClocks() public {
        Terms memory terms = usualTerms(1);
        (terms.slotCount, terms.windowEnd, terms.clockChange) = (92, 92, 8);
        open(terms);
        _acceptsTime(DAY + 1, 7, "01:45");
        _acceptsTime(DAY + 1, 8, "03:00");
        _acceptsTime(DAY + 1, 91, "23:45");
        terms = usualTerms(2);
        (terms.slotCount, terms.windowEnd, terms.clockChange) = (100, 100, 12);
        open(terms);
        _acceptsTime(DAY + 2, 11, "02:45");
        _acceptsTime(DAY + 2, 12, "02:00");
        _acceptsTime(DAY + 2, 99, "23:45");
    }

    function testFuzz_AnyChangedByteIsRejected(uint8 position, uint8 bits) public {
        bytes memory orders = bytes.concat(usual, order(50, SELL_ATO, 7, 0));
        fund(SAM, FUNDS);
        Offers.Offer[] memory batch = new Offers.Offer[](1);
        batch[0] = signedOffer(DAY, SAM, 1, orders);
        orders[position % orders.length] ^= bytes1(bits);
        market.submitOffers(DAY, batch);
        vm.assertEq(stateOf(DAY).arrivals, bits == 0 ? 1 : 0);
    }

    function _acceptsTime(uint32 day, uint64 slot, string memory time) private {
        bytes memory orders = order(slot, BUY, 1, 300);
        bytes32 ordersHash = keccak256(abi.encode(Wallet.orderAt(orders, 0, time)));
        bytes32 message = Wallet.offer(key(ANN), day, stateOf(day).termsHash, slot, ordersHash);
        market.submitOffer(day, Offers.Offer(key(ANN), slot, orders, sign(ANN, message)));
    }

    function _rejectsOrders(bytes memory orders, Rejection reason) private {
        _rejects(signedOffer(DAY, SAM, 99, orders), reason);
    }

    /// @dev Alone it reverts. In a batch it is logged, and changes nothing.
    function _rejects(Offers.Offer memory bad, Rejection reason) private {
        bytes memory call = abi.encodeCall(market.submitOffer, (DAY, bad));
        refuses(STRANGER, call, err(Offers.OfferRefused.selector, uint8(reason)));

        Offers.Offer[] memory batch = new Offers.Offer[](1);
        batch[0] = bad;
        bytes memory before = abi.encode(market.standings(1, 4), stateOf(DAY));
        vm.recordLogs();
        market.submitOffers(DAY, batch);
        vm.assertEq(logged(Offers.OfferRejected.selector), abi.encode(0, reason));
        vm.assertEq(abi.encode(market.standings(1, 4), stateOf(DAY)), before);
    }

    function _refusedWhole(uint32 day, bytes memory reason) private {
        Offers.Offer[] memory batch = new Offers.Offer[](1);
        batch[0] = signedOffer(day, BEN, 1, usual);
        refuses(BEN, abi.encodeCall(market.submitOffer, (day, batch[0])), reason);
        refuses(BEN, abi.encodeCall(market.submitOffers, (day, batch)), reason);
    }
}
