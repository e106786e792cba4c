import json
from decimal import Decimal

import numpy as np
import pytest

from clearing import ATO, BUY, SELL, clear
from tests.paths import DATA

BOOKS = json.loads((DATA / "reference/books.json").read_text(), parse_float=Decimal)


def trades(auction):
    return list(
        zip(auction.buys.tolist(), auction.sells.tolist(), auction.wh.tolist(), strict=True)
    )


def cleared(*orders, reference=35):
    auction = clear(*(zip(*orders, strict=True) if orders else ([], [], [])), reference)
    return auction.price, trades(auction)


@pytest.mark.parametrize("book", BOOKS, ids=lambda book: book["name"])
def test_published_books(book):
    orders = book["orders"]
    auction = clear(
        [SELL if order["side"] == "sell" else BUY for order in orders],
        [int(order["kwh"] * 1000) for order in orders],
        [ATO if order["price"] == "ATO" else int(order["price"] * 10**6) for order in orders],
        reference=0,
    )
    names = [order["participant"] for order in orders]
    assert auction.price == (book["price"] and book["price"] * 10**6)
    assert auction.wh.sum() == book["kwh"] * 1000
    found = [[names[buy], names[sell], Decimal(wh) / 1000] for buy, sell, wh in trades(auction)]
    assert found == book["trades"]


def test_ato_orders_alone_trade_at_the_reference_price():
    assert cleared((BUY, 5, ATO), (SELL, 3, ATO)) == (35, [(0, 1, 3)])


def test_limits_that_do_not_trade_leave_the_reference_price():
    book = (BUY, 4, ATO), (SELL, 4, ATO), (BUY, 9, 20), (SELL, 9, 50)
    assert cleared(*book) == (35, [(0, 1, 4)])


def test_the_mean_of_tied_limits_is_rounded_down():
    assert cleared((BUY, 1, 40), (SELL, 1, 21)) == (30, [(0, 1, 1)])


def test_a_repeated_limit_counts_once_in_the_mean():
    assert cleared((BUY, 1, 40), (BUY, 1, 40), (SELL, 2, 10))[0] == 25


def test_earlier_arrival_wins_at_the_same_limit():
    assert cleared((SELL, 2, 20), (SELL, 2, 20), (BUY, 3, 20))[1] == [(2, 0, 2), (2, 1, 1)]


def test_an_order_of_nothing_sets_no_price():
    assert cleared((BUY, 1, 40), (SELL, 1, 20), (SELL, 0, 21))[0] == 30


@pytest.mark.parametrize("book", [[], [(BUY, 1, ATO)], [(SELL, 1, 9)], [(BUY, 1, 8), (SELL, 1, 9)]])
def test_nothing_crosses(book):
    assert cleared(*book) == (None, [])


def test_input_is_not_changed():
    columns = [np.array(values) for values in ([SELL, BUY, BUY], [5, 2, 9], [10, ATO, 30])]
    for column in columns:
        column.flags.writeable = False
    assert trades(clear(*columns, 0)) == [(1, 0, 2), (2, 0, 3)]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (([BUY], [1.5], [3]), "wh must be a flat sequence of integers"),
        (([BUY], [-1], [3]), "wh must lie between"),
        (([2], [1], [3]), "side must lie between"),
        (([BUY], [1], [2**32]), "price must lie between"),
        (([BUY, SELL], [1], [3]), "same length"),
    ],
)
def test_bad_columns_are_refused(columns, cause):
    with pytest.raises(ValueError, match=cause):
        clear(*columns, 0)
