// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../src/v1/Types.sol";
import {Trades} from "../../src/v1/libraries/Trades.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Calendar} from "../../src/v3/base/Calendar.sol";
import {Levels} from "../../src/v3/libraries/Levels.sol";
import {Settlement} from "../../src/v3/parts/Settlement.sol";
import {BUY, BUY_ATO, SELL, err, order, trade} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";
import {SlowAuction, entry} from "./support/SlowAuction.sol";

/// @notice In slot 40, 500 Wh trade, and SUE's level, filled in part, sets the price at 300.
/// Slots 41 and 42 have only buyers.
abstract contract OfferedDay is Fixture {
    uint16 constant ZOE = 5;
    bytes replaced = order(40, SELL, 400, 250);

    function setUp() public virtual {
        deploy();
        populate();
        register(ZOE, false);
        fund(ZOE, FUNDS);
        open(usualTerms(0));
        offer(DAY, SUE, replaced);
        bytes memory tied = order(41, BUY, 10, 400);
        offer(DAY, BEN, bytes.concat(order(40, BUY, 200, 400), tied, order(42, BUY, 10, CAP)));
        offer(DAY, ANN, bytes.concat(order(40, BUY, 300, 500), tied, order(42, BUY_ATO, 10, 0)));
        offer(DAY, SAM, order(40, SELL, 250, 200));
        offer(DAY, SUE, order(40, SELL, 400, 300));
        offer(DAY, ZOE, order(40, BUY, 100, 190));
    }

    function _settling(
        uint256 slot,
        uint256 price,
        uint256 wh,
        bytes memory book,
        bytes memory trades
    ) internal view returns (bytes memory) {
        return settling(DAY, slot, SlowAuction.Outcome(price, wh, book, trades));
    }
}

contract DishonestLoadingTest is OfferedDay {
    function test_RefusesACallerWithoutTheRole() public {
        vm.warp(GATE);
        refuses(OPERATOR, loading(DAY, 1, 5), err(Accounts.NotOracle.selector));
        refuses(STRANGER, loading(DAY, 1, 5), err(Accounts.NotOracle.selector));
    }

    function test_RefusesASlotSettledBeforeTheGate() public {
        vm.warp(GATE - 1);
        refuses(ORACLE, loading(DAY, 1, 5), err(Settlement.GateStillOpen.selector));
        refuses(ORACLE, _settling(40, 0, 0, "", ""), wrongStage(Stage.Open));
        vm.warp(GATE);
        post(ORACLE, loading(DAY, 1, 5));
    }

    function test_RefusesLoadingAfterTheDeadline() public {
        vm.warp(SETTLE_BY + 1);
        refuses(ORACLE, loading(DAY, 1, 5), err(Calendar.DeadlinePassed.selector));
        vm.warp(SETTLE_BY);
        post(ORACLE, loading(DAY, 1, 5));
    }

    function test_RefusesAnOfferLeftOut() public {
        _refusesOrders(BEN, "");
    }

    function test_RefusesAnOfferWithAnOrderLeftOut() public {
        _refusesOrders(BEN, order(40, BUY, 200, 400));
    }

    function test_RefusesAnOfferChanged() public {
        _refusesOrders(SAM, order(40, SELL, 250, 201));
    }

    function test_RefusesAnOfferRevivedAfterReplacement() public {
        _refusesOrders(SUE, replaced);
    }

    function test_RefusesAnOfferRevivedAfterCancelling() public {
        offer(DAY, SAM, "");
        _refusesOrders(SAM, order(40, SELL, 250, 200));
    }

    function test_RefusesAnOfferInvented() public {
        register(6, false);
        _refusesOrders(6, order(40, BUY, 1, 400));
    }

    function test_RefusesAParticipantSkippedOrRepeated() public {
        vm.warp(GATE);
        post(ORACLE, loading(DAY, 1, 2));
        refuses(ORACLE, loading(DAY, 4, 5), err(Settlement.WrongParticipant.selector, 3));
        refuses(ORACLE, loading(DAY, 2, 5), err(Settlement.WrongParticipant.selector, 3));
    }

    function test_RefusesAParticipantWhoDoesNotExist() public {
        vm.warp(GATE);
        refuses(ORACLE, loading(DAY, 1, 6), err(Accounts.UnknownAccount.selector));
    }

    function test_NothingSettlesUntilEveryOfferIsLoaded() public {
        vm.warp(GATE);
        post(ORACLE, loading(DAY, 1, 4));
        refuses(ORACLE, _settling(40, 0, 0, "", ""), wrongStage(Stage.Open));
        post(ORACLE, loading(DAY, 5, 5));
        settle(DAY, 40);
    }

    function test_RefusesHashesThatHideOrInventABook() public {
        vm.warp(GATE);
        hashes[DAY][99] = 1;
        refuses(ORACLE, loading(DAY, 1, 2), err(Calendar.NotTheSlotHashes.selector));
        hashes[DAY][99] = 0;
        post(ORACLE, loading(DAY, 1, 2));
        delete hashes[DAY];
        refuses(ORACLE, loading(DAY, 3, 5), err(Calendar.NotTheSlotHashes.selector));
    }

    function test_RefusesLoadingTwice() public {
        load(DAY);
        refuses(ORACLE, loading(DAY, 1, 5), wrongStage(Stage.Clearing));
    }

    function _refusesOrders(uint16 id, bytes memory orders) private {
        vm.warp(GATE);
        liveOrders[DAY][id] = orders;
        bytes memory call = loading(DAY, 1, market.participantCount());
        refuses(ORACLE, call, err(Settlement.NotTheLiveOffer.selector, id));
    }
}

contract DishonestSettlingTest is OfferedDay {
    bytes ann = entry(ANN, BUY, 300, 500, 0);
    bytes ben = entry(BEN, BUY, 200, 400, 0);
    bytes zoe = entry(ZOE, BUY, 100, 190, 0);
    bytes sam = entry(SAM, SELL, 250, 200, 0);
    bytes sue = entry(SUE, SELL, 400, 300, 0);
    bytes book = bytes.concat(ann, ben, zoe, sam, sue);
    bytes firstTrades = bytes.concat(trade(ANN, SAM, 250, 40), trade(ANN, SUE, 50, 0));
    bytes trades = bytes.concat(firstTrades, trade(BEN, SUE, 200, MAX_RATE));
    bytes mismatch = err(Levels.BookMismatch.selector, 40);

    function setUp() public override {
        super.setUp();
        register(6, false);
        load(DAY);
    }

    function test_AcceptsTheHonestResult() public {
        post(ORACLE, _settling(40, 300, 500, book, trades));
        vm.assertEq(standing(SAM).held, 250 * 280);
        vm.assertEq(standing(SUE).held, 50 * 300 + 200 * 280);
        vm.assertEq(free(UTILITY), 450 * 40);
    }

    function test_RefusesACallerWithoutTheRole() public {
        bytes memory call = _settling(40, 300, 500, book, trades);
        refuses(OPERATOR, call, err(Accounts.NotOracle.selector));
        refuses(UTILITY, call, err(Accounts.NotOracle.selector));
        refuses(ANN, call, err(Accounts.NotOracle.selector));
    }

    function test_RefusesAnOrderLeftOut() public {
        _refusesBook(bytes.concat(ann, ben, sam, sue), mismatch);
        _refusesBook("", mismatch);
    }

    function test_RefusesAnOrderInvented() public {
        // For a participant with no order, for nobody, and for one who does not exist.
        uint16[4] memory owners = [6, 0, 7, OPERATOR];
        for (uint256 i = 0; i < owners.length; ++i) {
            _refusesBook(bytes.concat(book, entry(owners[i], SELL, 1, CAP, 0)), mismatch);
        }
    }

    function test_RefusesAnOrderInventedAheadOfItsOwnersRealOne() public {
        _refusesBook(bytes.concat(entry(ZOE, BUY, 100, CAP, 0), book), mismatch);
    }

    function test_RefusesAnOrderRepeated() public {
        _refusesBook(bytes.concat(book, sue), _outOfPriority(40, 5));
    }

    function test_RefusesAnOrderChanged() public {
        bytes[4] memory changed = [
            entry(ZOE, BUY, 101, 190, 0),
            entry(ZOE, BUY, 100, 191, 0),
            entry(6, BUY, 100, 190, 0),
            entry(ZOE, SELL, 100, 190, 0)
        ];
        for (uint256 i = 0; i < changed.length; ++i) {
            _refusesBook(bytes.concat(ann, ben, changed[i], sam, sue), mismatch);
        }
    }

    function test_RefusesAnOrderRevivedAfterReplacement() public {
        _refusesBook(bytes.concat(ann, ben, zoe, sam, entry(SUE, SELL, 400, 250, 0)), mismatch);
    }

    function test_RefusesOrdersReorderedByPriceOrSide() public {
        _refusesBook(bytes.concat(ben, ann, zoe, sam, sue), _outOfPriority(40, 1));
        _refusesBook(bytes.concat(ann, ben, zoe, sue, sam), _outOfPriority(40, 4));
        _refusesBook(bytes.concat(ann, ben, sam, zoe, sue), _outOfPriority(40, 3));
    }

    function test_RefusesOrdersOfOneLevelInOrderOfArrival() public {
        settle(DAY, 40);
        bytes memory earlier = entry(BEN, BUY, 10, 400, 0);
        bytes memory later = entry(ANN, BUY, 10, 400, 0);
        refuses(
            ORACLE, _settling(41, 0, 0, bytes.concat(earlier, later), ""), _outOfPriority(41, 1)
        );
        post(ORACLE, _settling(41, 0, 0, bytes.concat(later, earlier), ""));
    }

    function test_RefusesALimitOrderAheadOfAnAtoOrder() public {
        settle(DAY, 40);
        settle(DAY, 41);
        bytes memory limit = entry(BEN, BUY, 10, CAP, 0);
        bytes memory ato = entry(ANN, BUY_ATO, 10, 0, 0);
        refuses(ORACLE, _settling(42, 0, 0, bytes.concat(limit, ato), ""), _outOfPriority(42, 1));
        post(ORACLE, _settling(42, 0, 0, bytes.concat(ato, limit), ""));
    }

    function test_RefusesStrayBytes() public {
        _refusesBook(bytes.concat(book, hex"00"), mismatch);
        _refusesTrades(bytes.concat(trades, hex"00"), 3);
    }

    function test_RefusesACutAboveTheOrder() public {
        bytes memory cut = bytes.concat(ann, ben, entry(ZOE, BUY, 100, 190, 101), sam, sue);
        _refusesBook(cut, err(Levels.CutTooLarge.selector, 40, 2));
        cut = bytes.concat(ann, ben, entry(ZOE, BUY, 100, 190, 100), sam, sue);
        Vm.Log[] memory logs = post(ORACLE, _settling(40, 300, 500, cut, trades));
        vm.assertEq(told(logs, Levels.OrderCapped.selector), abi.encode(DAY, ZOE, 40, 0));
    }

    function test_RefusesAPriceOffByOneUnit() public {
        bytes memory reason = err(Settlement.WrongPrice.selector, 40, 300);
        refuses(ORACLE, _settling(40, 299, 500, book, trades), reason);
        refuses(ORACLE, _settling(40, 301, 500, book, trades), reason);
    }

    function test_RefusesAnyVolumeButTheGreatest() public {
        uint40[8] memory wrong = [0, 300, 499, 501, 600, 601, 650, type(uint40).max];
        for (uint256 i = 0; i < wrong.length; ++i) {
            refuses(
                ORACLE,
                _settling(40, 300, wrong[i], book, trades),
                err(Levels.WrongVolume.selector, 40)
            );
        }
    }

    function test_RefusesAPriceOrATradeWhereNothingTrades() public {
        settle(DAY, 40);
        bytes memory buys = clear(DAY, 41).book;
        refuses(ORACLE, _settling(41, 1, 0, buys, ""), err(Settlement.WrongPrice.selector, 41, 0));
        refuses(
            ORACLE,
            _settling(41, 400, 1, buys, trade(ANN, BEN, 1, 0)),
            err(Levels.WrongVolume.selector, 41)
        );
        refuses(
            ORACLE,
            _settling(41, 0, 0, buys, trade(ANN, BEN, 1, 0)),
            err(Trades.WrongFill.selector, 0)
        );
    }

    function test_RefusesABookUnderAHashOfItsOwnMaking() public {
        hashes[DAY][40] = 0;
        refuses(ORACLE, _settling(40, 0, 0, "", ""), err(Calendar.NotTheSlotHashes.selector));
    }

    function test_RefusesAFillOffByOneUnit() public {
        _refusesTrades(bytes.concat(firstTrades, trade(BEN, SUE, 199, 0)), 2);
        _refusesTrades(bytes.concat(firstTrades, trade(BEN, SUE, 201, 0)), 2);
    }

    function test_RefusesAFillGivenToAnother() public {
        _refusesTrades(bytes.concat(firstTrades, trade(ZOE, SUE, 200, 0)), 2);
        _refusesTrades(bytes.concat(firstTrades, trade(BEN, SAM, 200, 0)), 2);
    }

    function test_RefusesATradeLeftOut() public {
        _refusesTrades(firstTrades, 2);
        _refusesTrades("", 0);
    }

    function test_RefusesATradeThatLiesPastTheStatedLength() public {
        bytes memory call = _settling(40, 300, 500, book, trades);
        // The call ends with the length of the trades, 33, and their two words.
        call[call.length - 65] = bytes1(uint8(22));
        refuses(ORACLE, call, err(Trades.WrongFill.selector, 2));
        call[call.length - 65] = bytes1(uint8(32));
        refuses(ORACLE, call, err(Trades.WrongFill.selector, 2));
    }

    function test_WhatIsHiddenInThePaddingCountsForNothing() public {
        bytes memory call = _settling(40, 300, 500, book, trades);
        pad(call, book, entry(6, SELL, 1, CAP, 0));
        pad(call, trades, trade(ZOE, SAM, 1, 0));
        post(ORACLE, call);
        vm.assertEq(standing(SAM).held, 250 * 280);
    }

    function test_RefusesATradeBeyondTheVolume() public {
        _refusesTrades(bytes.concat(trades, trade(ZOE, SUE, 100, 0)), 3);
    }

    function test_RefusesARateAboveTheMaximum() public {
        bytes memory dear = bytes.concat(firstTrades, trade(BEN, SUE, 200, MAX_RATE + 1));
        refuses(
            ORACLE, _settling(40, 300, 500, book, dear), err(Trades.RateAboveMaximum.selector, 2)
        );
    }

    function test_RefusesASlotSettledTwice() public {
        bytes memory call = _settling(40, 300, 500, book, trades);
        post(ORACLE, call);
        refuses(ORACLE, call, err(Calendar.NotTheSlotHashes.selector));
        refuses(
            ORACLE, _settling(40, 300, 500, book, trades), err(Settlement.WrongSlot.selector, 40)
        );
        settle(DAY, 41);
        settle(DAY, 42);
        refuses(ORACLE, call, wrongStage(Stage.Metering));
    }

    function test_RefusesASlotSettledTwiceInOneCall() public {
        Settlement.SlotResult[] memory results = new Settlement.SlotResult[](2);
        results[0] = results[1] = Settlement.SlotResult(40, 300, 500, book, trades);
        bytes memory call = abi.encodeCall(Settlement.settle, (DAY, "inputs", results, hashes[DAY]));
        refuses(ORACLE, call, err(Settlement.WrongSlot.selector, 40));
    }

    function test_RefusesASlotOutOfTurnOrWithoutABook() public {
        SlowAuction.Outcome memory next = clear(DAY, 41);
        refuses(ORACLE, _settling(41, 0, 0, next.book, ""), err(Settlement.WrongSlot.selector, 41));
        refuses(ORACLE, _settling(39, 0, 0, "", ""), err(Settlement.WrongSlot.selector, 39));
        refuses(ORACLE, _settling(255, 0, 0, "", ""), err(Settlement.WrongSlot.selector, 255));
    }

    function test_RefusesSettlingAfterTheDeadline() public {
        vm.warp(SETTLE_BY + 1);
        refuses(
            ORACLE, _settling(40, 300, 500, book, trades), err(Calendar.DeadlinePassed.selector)
        );
        vm.warp(SETTLE_BY);
        settle(DAY, 40);
    }

    /// @dev Only a cut and a rate are the oracle's to choose.
    function testFuzz_RefusesAnyOtherByteChanged(uint8 row, uint8 column, uint8 bits) public {
        (bytes memory posted, bytes memory fills) = (book, trades);
        if (row % 8 < 5) posted[uint256(row % 8) * 13 + column % 10] ^= bytes1(bits);
        else fills[uint256(row % 8 - 5) * 11 + column % 7] ^= bytes1(bits);
        bytes memory call = _settling(40, 300, 500, posted, fills);
        vm.prank(key(ORACLE));
        (bool accepted,) = address(market).call(call);
        vm.assertTrue(accepted == (bits == 0), "only the honest result is accepted");
    }

    function _refusesBook(bytes memory posted, bytes memory reason) private {
        refuses(ORACLE, _settling(40, 300, 500, posted, trades), reason);
    }

    function _refusesTrades(bytes memory posted, uint256 position) private {
        refuses(
            ORACLE, _settling(40, 300, 500, book, posted), err(Trades.WrongFill.selector, position)
        );
    }

    function _outOfPriority(uint256 slot, uint256 position) private pure returns (bytes memory) {
        return err(Levels.OutOfPriority.selector, slot, position);
    }
}
