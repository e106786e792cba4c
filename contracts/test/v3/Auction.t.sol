// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage} from "../../src/v1/Types.sol";
import {Trades} from "../../src/v1/libraries/Trades.sol";
import {Views} from "../../src/v3/Views.sol";
import {Levels} from "../../src/v3/libraries/Levels.sol";
import {Settlement} from "../../src/v3/parts/Settlement.sol";
import {
    BUY,
    BUY_ATO,
    SELL,
    SELL_ATO,
    err,
    field,
    order,
    reading,
    trade
} from "../shared/Packing.sol";
import {Vm, vm} from "../shared/Vm.sol";
import {Fixture} from "./support/Fixture.sol";
import {SlowAuction, entry} from "./support/SlowAuction.sol";

/// @dev Books are given by participant, from 1, and everyone may sell.
contract AuctionTest is Fixture {
    uint16 constant PEOPLE = 6;

    function setUp() public {
        deploy();
        for (uint16 id = 1; id <= PEOPLE; ++id) {
            register(id, true);
            fund(id, FUNDS);
        }
        open(usualTerms(0));
    }

    function test_ABookThatBalancesTradesAtTheReferencePrice() public {
        _book(bytes.concat(_buy(20, 500), _sell(20, 200)));
        _clearsAt(REFERENCE, 20, trade(1, 2, 20, 0));
    }

    function test_TheReferencePriceRisesToTheLastSell() public {
        _book(bytes.concat(_buy(20, 500), _sell(10, 200), _sell(10, 450)));
        _clearsAt(450, 20, bytes.concat(trade(1, 2, 10, 0), trade(1, 3, 10, 0)));
    }

    function test_TheReferencePriceFallsToTheLastBuy() public {
        _book(bytes.concat(_buy(20, 300), _sell(20, 200)));
        _clearsAt(300, 20, trade(1, 2, 20, 0));
    }

    function test_ABuyThatIsLeftOutHoldsThePriceUp() public {
        _book(bytes.concat(_buy(20, 500), _buy(1, 420), _sell(20, 200), _sell(1, 421)));
        _clearsAt(420, 20, trade(1, 3, 20, 0));
    }

    function test_ASellThatIsLeftOutHoldsThePriceDown() public {
        _book(bytes.concat(_buy(20, 500), _sell(20, 200), _sell(1, 250)));
        _clearsAt(250, 20, trade(1, 2, 20, 0));
    }

    function test_ALevelFilledInPartSetsThePrice() public {
        _book(bytes.concat(_buy(10, 500), _buy(10, 300), _sell(15, 200)));
        _clearsAt(300, 15, bytes.concat(trade(1, 3, 10, 0), trade(2, 3, 5, 0)));
    }

    function test_AGlutOfAtoSellsTradesAtTheFloor() public {
        _book(bytes.concat(order(0, BUY_ATO, 10, 0), order(0, SELL_ATO, 20, 0), _buy(1, CAP)));
        _clearsAt(FLOOR, 11, bytes.concat(trade(1, 2, 10, 0), trade(3, 2, 1, 0)));
    }

    function test_AtoComesBeforeALimitAtTheCap() public {
        _book(bytes.concat(_buy(10, CAP), order(0, BUY_ATO, 10, 0), _sell(9, 200)));
        _clearsAt(CAP, 9, trade(2, 3, 9, 0));
    }

    function test_AtoBuysAreOneLevel() public {
        _book(bytes.concat(order(0, BUY_ATO, 10, 0), order(0, BUY_ATO, 10, 0), _sell(9, 200)));
        _clearsAt(CAP, 9, bytes.concat(trade(1, 3, 4, 0), trade(2, 3, 5, 0)));
    }

    function test_ASellIsNeverCountedAmongTheBuys() public {
        _book(bytes.concat(_buy(10, 500), _sell(5, 200), _sell(10, 200)));
        _wrongVolume(200, 15, bytes.concat(trade(1, 2, 5, 0), trade(1, 3, 5, 0), trade(2, 3, 5, 0)));
    }

    function test_NothingCrossesByOneUnit() public {
        _book(bytes.concat(_buy(10, 299), _sell(10, 300)));
        _wrongVolume(300, 10, trade(1, 2, 10, 0));
        _clearsAt(0, 0, "");
    }

    function test_EqualLimitsMustTradeInFull() public {
        _book(bytes.concat(_buy(10, 300), _sell(10, 300)));
        _wrongVolume(0, 0, "");
        _wrongVolume(300, 9, trade(1, 2, 9, 0));
        _wrongVolume(300, 11, trade(1, 2, 11, 0));
        _clearsAt(300, 10, trade(1, 2, 10, 0));
    }

    function test_SellsAloneTradeNothing() public {
        _book(bytes.concat(_sell(10, 300), order(0, SELL_ATO, 10, 0)));
        _clearsAt(0, 0, "");
    }

    /// @dev 10 Wh among 10, 10 and 10 are 3, 3 and 4.
    function test_RefusesAnUnequalProRataShare() public {
        _book(
            bytes.concat(
                _buy(10, 400), _sell(10, 300), _sell(10, 300), _sell(10, 300), _sell(10, 301)
            )
        );
        _wrongFill(trade(1, 2, 10, 0), 0);
        _wrongFill(bytes.concat(trade(1, 2, 4, 0), trade(1, 3, 3, 0), trade(1, 4, 3, 0)), 0);
        _wrongFill(bytes.concat(trade(1, 2, 3, 0), trade(1, 3, 4, 0), trade(1, 4, 3, 0)), 1);
        _wrongFill(bytes.concat(trade(1, 2, 3, 0), trade(1, 4, 4, 0), trade(1, 3, 3, 0)), 1);
        _clearsAt(300, 10, bytes.concat(trade(1, 2, 3, 0), trade(1, 3, 3, 0), trade(1, 4, 4, 0)));
    }

    /// @dev 2 Wh among 1, 1, 1 and 1 are 0, 1, 0 and 1.
    function test_AShareOfNothingMakesNoTrade() public {
        _book(bytes.concat(_buy(1, 400), _buy(1, 400), _buy(1, 400), _buy(1, 400), _sell(2, 300)));
        _wrongFill(bytes.concat(trade(1, 5, 0, 0), trade(2, 5, 1, 0), trade(4, 5, 1, 0)), 0);
        _clearsAt(400, 2, bytes.concat(trade(2, 5, 1, 0), trade(4, 5, 1, 0)));
    }

    function test_SellersTooMayGetAShareOfNothing() public {
        _book(bytes.concat(_buy(1, 400), _sell(1, 300), _sell(1, 300), _sell(1, 300)));
        _clearsAt(300, 1, trade(1, 4, 1, 0));
    }

    /// @dev What is left behind the entries that a cut moves up must not be taken for one.
    function test_SharesFollowTheCapsAndAnOrderCappedToNothingSetsNoPrice() public {
        _book(bytes.concat(_buy(10, 250), _buy(20, 500), _sell(30, 200), _sell(30, 200)));
        bytes memory book = bytes.concat(
            entry(2, BUY, 20, 500, 0),
            entry(1, BUY, 10, 250, 10),
            entry(3, SELL, 30, 200, 20),
            entry(4, SELL, 30, 200, 0)
        );
        bytes memory trades = bytes.concat(trade(2, 3, 5, 0), trade(2, 4, 15, 0));
        Vm.Log[] memory logs = settle(DAY, 0, SlowAuction.Outcome(200, 20, book, trades));
        vm.assertEq(
            told(logs, Levels.OrderCapped.selector), abi.encode(DAY, 1, 0, 0, DAY, 3, 0, 10)
        );
    }

    function test_ABookWhoseSellsAreAllCappedTradesNothing() public {
        _book(bytes.concat(_buy(10, 500), _buy(10, 400), _sell(10, 200)));
        bytes memory book = bytes.concat(
            entry(1, BUY, 10, 500, 10), entry(2, BUY, 10, 400, 0), entry(3, SELL, 10, 200, 10)
        );
        settle(DAY, 0, SlowAuction.Outcome(0, 0, book, ""));
        assertStage(DAY, Stage.Metering);
    }

    function test_TheBuyerBearsTheOddUnit() public {
        _book(bytes.concat(_buy(3, 300), _sell(3, 300)));
        SlowAuction.Outcome memory outcome = clear(DAY, 0);
        outcome.trades = trade(1, 2, 3, 39);
        vm.assertEq(tradesIn(settle(DAY, 0, outcome)), _settled(3, 900 + 59, 900 - 58, 117));
        vm.assertEq(
            abi.encode(standing(1).locked, standing(2).held, free(UTILITY)), abi.encode(1, 842, 117)
        );
    }

    function test_ASellerPaysWhereWheelingOutweighsItsPrice() public {
        _book(bytes.concat(order(GLUT, BUY, 10, 5), order(GLUT, SELL, 10, 5)));
        vm.assertEq(tradesIn(settle(DAY, GLUT)), _settled(10, 250, -150, 400));
        (Views.StakeView memory buyer, Views.StakeView memory seller) =
            (market.stakeOf(DAY, 1), market.stakeOf(DAY, 2));
        vm.assertEq(abi.encode(buyer.locked, buyer.held, buyer.atRisk), abi.encode(1000, 0, 1000));
        vm.assertEq(
            abi.encode(seller.locked, seller.held, seller.atRisk), abi.encode(9000, 0, 9000)
        );
    }

    function test_SlotsSettledTogetherAddUp() public {
        offer(DAY, 1, bytes.concat(_buy(10, 300), order(1, BUY, 20, 400)));
        offer(DAY, 2, bytes.concat(_sell(10, 300), order(1, SELL, 20, 400)));
        load(DAY);
        Settlement.SlotResult[] memory results = new Settlement.SlotResult[](2);
        results[0] = Settlement.SlotResult(0, 300, 10, clear(DAY, 0).book, trade(1, 2, 10, 40));
        results[1] = Settlement.SlotResult(1, 400, 20, clear(DAY, 1).book, trade(1, 2, 20, 0));
        send(ORACLE, abi.encodeCall(Settlement.settle, (DAY, "inputs", results, hashes[DAY])));
        vm.assertEq(
            abi.encode(standing(1).locked, standing(2).held, free(UTILITY)),
            abi.encode(400, 2800 + 8000, 400)
        );
    }

    function test_ASlotsHashIsItsBookThenItsTradesThenThoseWithItsPosting() public {
        vm.roll(9);
        _book(bytes.concat(_sell(10, 300), _buy(10, 300)));
        bytes32 hash = keccak256(abi.encode(0, field(entry(1, SELL, 10, 300, 0), 0, 10)));
        hash = keccak256(abi.encode(hash, field(entry(2, BUY, 10, 300, 0), 0, 10)));
        vm.assertEq(abi.encode(hashes[DAY][0], market.slotHashesAt(DAY)), abi.encode(hash, 9));
        settle(DAY, 0);
        hash = keccak256(abi.encode(300, keccak256(trade(2, 1, 10, MAX_RATE))));
        vm.assertEq(hashes[DAY][0], uint256(hash));
        read(DAY, 0, reading(1, 0, 10));
        hash = keccak256(abi.encode(keccak256(lastPosted[DAY][0].previous), hash));
        vm.assertEq(hashes[DAY][0], uint256(hash));
    }

    /// forge-config: default.fuzz.runs = 96
    function testFuzz_OnlyTheSlowAuctionsResultIsAccepted(uint256 seed) public {
        bytes memory orders;
        for (uint256 i = 0; i < PEOPLE; ++i) {
            bytes32 dice = keccak256(abi.encode(seed, i));
            uint256 kind = uint8(dice[0]) % 4;
            uint256 limit = kind % 2 * (FLOOR + uint256(uint8(dice[1])) % 5 * 100);
            orders = bytes.concat(orders, order(0, kind, 1 + uint8(dice[2]) % 6, limit));
        }
        _book(orders);
        SlowAuction.Order[] memory book = bookOf(DAY, 0);
        book[seed % PEOPLE].cut = book[seed % PEOPLE].wh >> seed / 8 % 4;
        SlowAuction.Outcome memory honest = SlowAuction.clear(book, usualTerms(0).periods[0], 1);
        SlowAuction.Outcome memory other =
            SlowAuction.Outcome(honest.price + 1, honest.wh, honest.book, honest.trades);
        refuses(
            ORACLE, settling(DAY, 0, other), err(Settlement.WrongPrice.selector, 0, honest.price)
        );
        other.wh = seed % 2 == 0 || honest.wh == 0 ? honest.wh + 1 : honest.wh - 1;
        refuses(ORACLE, settling(DAY, 0, other), err(Levels.WrongVolume.selector, 0));
        settle(DAY, 0, honest);
    }

    function _buy(uint256 wh, uint256 limit) private pure returns (bytes memory) {
        return order(0, BUY, wh, limit);
    }

    function _sell(uint256 wh, uint256 limit) private pure returns (bytes memory) {
        return order(0, SELL, wh, limit);
    }

    /// @dev They arrive last first.
    function _book(bytes memory orders) private {
        for (uint256 id = orders.length / 9; id > 0; --id) {
            offer(DAY, uint16(id), abi.encodePacked(uint72(field(orders, 9 * (id - 1), 9))));
        }
        load(DAY);
    }

    function _settled(uint32 wh, uint64 pays, int64 receives, uint64 wheeling)
        private
        pure
        returns (bytes memory)
    {
        return abi.encodePacked(uint16(1), uint16(2), wh, pays, receives, wheeling);
    }

    function _posting(uint256 price, uint256 wh, bytes memory trades)
        private
        view
        returns (bytes memory)
    {
        return settling(DAY, 0, SlowAuction.Outcome(price, wh, clear(DAY, 0).book, trades));
    }

    function _clearsAt(uint256 price, uint256 wh, bytes memory trades) private {
        refuses(
            ORACLE, _posting(price + 1, wh, trades), err(Settlement.WrongPrice.selector, 0, price)
        );
        send(ORACLE, _posting(price, wh, trades));
    }

    function _wrongVolume(uint256 price, uint256 wh, bytes memory trades) private {
        refuses(ORACLE, _posting(price, wh, trades), err(Levels.WrongVolume.selector, 0));
    }

    function _wrongFill(bytes memory trades, uint256 position) private {
        SlowAuction.Outcome memory honest = clear(DAY, 0);
        refuses(
            ORACLE,
            _posting(honest.price, honest.wh, trades),
            err(Trades.WrongFill.selector, position)
        );
    }
}
