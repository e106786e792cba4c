"""The worked cases of docs/community.md, as contract v2's events give them."""

from collections import Counter
from itertools import count

import pytest

from clearing.rules import COMMUNITY_2
from clearing.tables import ATO, BUY, SELL, Orders, Readings
from clearing.units import format_kwh, format_money, format_price
from ledger.market.market import UTILITY
from tests.ledger.market.stand import Stand, community_terms, embedded_chain

NOON, RETAIL, FEED_IN = 48, 5_798_200, 1_680_000


@pytest.fixture(scope="module")
def play(tmp_path_factory):
    """Orders are (member, side, Wh, limit) and nets are Wh by member, all at noon of a new day."""
    with embedded_chain(tmp_path_factory.mktemp("cases")) as chain:
        stand, days = Stand(chain, rules=COMMUNITY_2), count()
        stand.register(6)
        stand.fund(dict.fromkeys([*range(1, 7), UTILITY], 10**12))

        def play(orders=(), nets=None, **changes):
            terms = community_terms(next(days), **changes)
            stand.open(terms)
            offers = [(who, Orders.from_rows([(who, NOON, *rest)])) for who, *rest in orders]
            stand.offer(terms, offers)
            stand.settle(terms)
            if nets:
                rows = [(who, NOON, max(net, 0), max(-net, 0)) for who, net in nets.items()]
                stand.meter(terms, Readings.from_rows(rows))
            return stand.record(terms)

        yield play


def benefits(record):
    gains = Counter()
    for _, buyer, seller, _, pays, receives, _ in record.result.trades.rows():
        gains[buyer] -= pays
        gains[seller] += receives
    read = record.deviations
    for who, net, owed in zip(read.participant, read.net_wh, read.owed, strict=True):
        gains[who] += net * (RETAIL if net > 0 else FEED_IN) - owed
    return [format_money(gains[who]) for who in sorted(gains)]


@pytest.mark.parametrize(
    ("orders", "price", "fills"),
    [
        ([(1, BUY, 2000, 5_000_000), (2, SELL, 2000, 2_000_000)], "3.7391", ["2", "2"]),
        (
            [(1, BUY, 1000, 5_000_000), (2, BUY, 1000, 3_000_000), (3, SELL, 1500, 2_000_000)],
            "3",
            ["1", "0.5", "1.5"],
        ),
        (
            [(1, BUY, 2000, 4_000_000), *((who, SELL, 1000, 3_000_000) for who in range(2, 7))],
            "3",
            ["2", *["0.4"] * 5],
        ),
        ([(1, BUY, 10_000, ATO), (2, SELL, 20_000, ATO)], "1.779", ["10", "10"]),
        (
            [(1, BUY, 10_000, ATO), (2, SELL, 20_000, ATO), (3, BUY, 1, 5_699_200)],
            "1.779",
            ["10", "10.001", "0.001"],
        ),
    ],
)
def test_books(play, orders, price, fills):
    settled, filled = play(orders).settled[NOON], Counter()
    for _, buyer, seller, wh, *_ in settled.trades.rows():
        filled.update({buyer: wh, seller: wh})
    assert format_price(settled.price) == price
    assert [format_kwh(filled[who]) for who in sorted(filled)] == fills


def test_sharing_with_no_orders(play):
    record = play(nets={1: 3000, 2: 1000, 3: -2000})
    assert record.deviations.shared_wh.tolist() == [1500, 500, -2000]
    assert benefits(record) == ["2.94015", "0.98005", "3.9202"]
    assert format_money(record.deviations.shared_amount.sum()) == "0.396"
    assert record.sharing_prices == {NOON: 3_739_100}


def test_the_ratio_price(play):
    record = play(nets={1: 3000, 2: 1000, 3: -2000}, sharing_price="ratio")
    assert record.sharing_prices == {NOON: 2_711_582}


def test_a_wrong_forecast_is_shared_back(play):
    record = play([(1, SELL, 2000, ATO), (2, BUY, 2000, ATO)], {1: -500, 2: 500})
    assert record.deviations.shared_wh.tolist() == [1500, -1500]
    assert benefits(record) == ["0.68305", "0.68305"]


def test_selling_dear_and_buying_back_cheap_gains_nothing(play):
    record = play([(1, SELL, 2000, 5_000_000), (2, BUY, 2000, ATO)], {1: 0, 2: 2000, 3: -10_000})
    assert benefits(record) == ["-0.396", "1.3984", "3.9202"]
