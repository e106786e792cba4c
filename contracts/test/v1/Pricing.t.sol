// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../src/v1/Accounts.sol";
import {Settlement} from "../../src/v1/Settlement.sol";
import {Terms} from "../../src/v1/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {BUY, BUY_ATO, SELL, SELL_ATO, err, order, trade} from "../shared/Packing.sol";
import {SlowAuction} from "./support/SlowAuction.sol";
import {vm} from "../shared/Vm.sol";

/// @notice Books worked by hand, and random ones against `SlowAuction`.
contract PricingTest is Fixture {
    function setUp() public {
        deploy(false);
        populate();
        fund(SAM, FUNDS);
        fund(SUE, FUNDS);
    }

    function test_TheGreatestVolumeWins() public {
        _book([order(40, BUY, 50, 500), order(40, BUY, 50, 300), order(40, SELL, 99, 300), ""]);
        _clearsAt(40, 300, bytes.concat(trade(ANN, SAM, 50, 40), trade(BEN, SAM, 49, 40)));
    }

    function test_TheLeastImbalanceBreaksATie() public {
        _book([order(40, BUY, 50, 500), order(40, BUY, 1, 300), order(40, SELL, 50, 200), ""]);
        _clearsAt(40, 500, trade(ANN, SAM, 50, 40));
    }

    function test_TheMeanOfDistinctPricesIsRoundedDown() public {
        bytes memory ask = order(40, SELL, 25, 200);
        _book([order(40, BUY, 50, 501), "", ask, ask]);
        _clearsAt(40, 350, bytes.concat(trade(ANN, SAM, 25, 40), trade(ANN, SUE, 25, 40)));
    }

    function test_AtoOrdersAloneTradeAtThePeriodsReferencePrice() public {
        _book([order(PEAK, BUY_ATO, 50, 0), "", order(PEAK, SELL_ATO, 30, 0), ""]);
        _clearsAt(PEAK, PEAK_REFERENCE, trade(ANN, SAM, 30, 40));
    }

    function test_ALimitThatDoesNotTradeSetsNoPrice() public {
        _book([order(40, BUY_ATO, 50, 0), order(40, BUY, 9, 500), order(40, SELL_ATO, 50, 0), ""]);
        _clearsAt(40, REFERENCE, trade(ANN, SAM, 50, 40));
    }

    function test_NothingCrossesByOneUnit() public {
        _book([order(40, BUY, 50, 299), "", order(40, SELL, 50, 300), ""]);
        _clearsAt(40, 0, "");
    }

    function test_AnOrderCappedToNothingSetsNoPrice() public {
        _book([order(40, BUY, 50, 500), "", order(40, SELL, 60, 200), order(40, SELL, 9, 230)]);
        SlowAuction.Order[] memory book = bookOf(DAY, 40);
        (book[1].cut, book[2].cut) = (20, 9);
        SlowAuction.Outcome memory outcome = settleBook(DAY, 40, book, 0);
        vm.assertEq(outcome.price, 350);
        vm.assertEq(outcome.trades, trade(ANN, SAM, 40, 0));
    }

    function test_PayAsBidUsesEachLimitAndTheClearingPriceForAto() public {
        Terms memory terms = usualTerms(0);
        terms.payAsBid = true;
        open(terms);
        offer(DAY, ANN, order(40, BUY_ATO, 10, 0));
        offer(DAY, BEN, order(40, BUY, 20, 500));
        offer(DAY, SAM, order(40, SELL_ATO, 15, 0));
        offer(DAY, SUE, order(40, SELL, 15, 200));
        load(DAY);
        vm.assertEq(settle(DAY, 40).price, 350);
        close(DAY);
        vm.assertEq(free(ANN), FUNDS - 10 * 370);
        vm.assertEq(free(BEN), FUNDS - 20 * 520);
        vm.assertEq(free(SAM), FUNDS + 15 * 330);
        vm.assertEq(free(SUE), FUNDS + 15 * 180);
        vm.assertEq(free(OPERATOR), 5 * 150 + 15 * 300);
        vm.assertEq(free(UTILITY), 30 * 40);
    }

    function test_TheBuyerBearsTheOddUnitAndItsLockCoversIt() public {
        Terms memory terms = usualTerms(0);
        terms.maxRate = 41;
        open(terms);
        sellToAnn(DAY, 1, 300);
        vm.assertEq(standing(ANN).locked, 0);
        vm.assertEq(free(ANN), FUNDS - 321);
        vm.assertEq(standing(SAM).held, 280);
        vm.assertEq(free(UTILITY), 41);
    }

    function test_ASellerPaysWhereWheelingOutweighsItsPrice() public {
        Terms memory terms = usualTerms(0);
        (terms.maxRate, terms.buyerShareBps) = (101, 0);
        open(terms);
        vm.recordLogs();
        sellToAnn(DAY, 10, 100);
        bytes memory word =
            abi.encodePacked(ANN, SAM, uint32(10), uint64(1000), int64(-10), uint64(1010));
        vm.assertEq(
            logged(Settlement.SlotSettled.selector),
            bytes.concat(abi.encode(40, 100, 10, bytes32("inputs"), 160, 1), word)
        );
        close(DAY);
        vm.assertEq(free(SAM), FUNDS - 10);
    }

    function testFuzz_OnlyTheSlowAuctionsPriceIsAccepted(uint256 seed) public {
        open(usualTerms(0));
        for (uint16 id = 1; id <= 8; ++id) {
            if (id > SUE) register(form(id, true));
            fund(id, FUNDS);
            uint256 draw = uint256(keccak256(abi.encode(seed, id)));
            uint256 kind = (id < SAM ? 0 : draw % 2 * 2) + ((draw >> 8) % 4 == 0 ? 0 : 1);
            uint256 limit = kind % 2 * (FLOOR + (draw >> 16) % 5 * 111);
            offer(DAY, id, order(40, kind, 1 + (draw >> 24) % 4, limit));
        }
        load(DAY);
        SlowAuction.Outcome memory honest = SlowAuction.clear(bookOf(DAY, 40), REFERENCE, 0);
        bytes memory call = settling(DAY, 40, honest.price + 1, honest.book, honest.trades);
        refuses(ORACLE, call, err(Settlement.WrongPrice.selector, 40, honest.price));
        settle(DAY, 40);
    }

    function testFuzz_TheLockCoversAnyTradeAndNoUnitIsLost(
        uint24 wh,
        uint32[2] memory prices,
        uint32 rate,
        uint16 share,
        uint8 flags
    ) public {
        (uint32 low, uint32 high) =
            prices[0] < prices[1] ? (prices[0], prices[1]) : (prices[1], prices[0]);
        Terms memory terms = usualTerms(0);
        (terms.floor, terms.maxRate, terms.buyerShareBps) = (low, rate, share % 10_001);
        terms.payAsBid = flags & 1 == 1;
        for (uint256 i = 0; i < 2; ++i) {
            (terms.periods[i].cap, terms.periods[i].referencePrice) = (high, high);
        }
        open(terms);
        _largeOffer(
            5, flags & 2 == 0 ? order(40, BUY, wh | 1, high) : order(40, BUY_ATO, wh | 1, 0)
        );
        _largeOffer(
            6, flags & 4 == 0 ? order(40, SELL, wh | 1, low) : order(40, SELL_ATO, wh | 1, 0)
        );
        load(DAY);
        settle(DAY, 40);
        close(DAY);
        vm.assertEq(free(UTILITY), uint256(wh | 1) * rate);
        vm.assertEq(free(5) + free(6) + free(UTILITY) + free(OPERATOR), 2 * 2 ** 64);
    }

    function _largeOffer(uint16 id, bytes memory orders) private {
        Accounts.Registration memory large = form(id, true);
        large.limitWatts = type(uint32).max;
        register(large);
        fund(id, 2 ** 64);
        offer(DAY, id, orders);
    }

    /// @param orders Those of ANN, BEN, SAM and SUE.
    function _book(bytes[4] memory orders) private {
        open(usualTerms(0));
        for (uint16 id = ANN; id <= SUE; ++id) {
            offer(DAY, id, orders[id - 1]);
        }
        load(DAY);
    }

    function _clearsAt(uint256 slot, uint256 price, bytes memory trades) private {
        bytes memory book = SlowAuction.clear(bookOf(DAY, slot), 0, 0).book;
        send(ORACLE, settling(DAY, slot, price, book, trades));
    }
}
