"""The slow rules, the numpy code and the contract give the same result, to the unit."""

import json
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import pytest

from clearing.readings import settle_readings
from clearing.tables import Readings
from clearing.terms import Period
from clearing.units import MAX_PRICE, MAX_WH
from ledger.market.market import OPERATOR, UTILITY
from ledger.market.refusals import Stage
from tests.ledger.market import slow_rules
from tests.ledger.market.random_days import PEOPLE, as_table, period_of, random_day
from tests.ledger.market.stand import Stand, embedded_chain, terms_of, usual_period

FUNDS = 2**70
TWO_PERIODS = (usual_period(0), Period(37, 9_100_001, 1_680_000, 9, 1_680_000, 1_680_000))
WIDEST = (Period(0, MAX_PRICE, MAX_PRICE // 2, MAX_PRICE, floor=0, feed_in=MAX_PRICE),)
EXTREME = {"max_rate": MAX_PRICE, "periods": WIDEST}
NARROW = {"max_rate": 7, "periods": (Period(0, 6, 3, 5, floor=0, feed_in=1),)}
LONG = {"slot_count": 100, "window_end": 100, "clock_change": 12}
SHORT = {"slot_count": 92, "window_end": 92, "clock_change": 8}
# The terms of each day, and its largest order.
DAYS = {
    "usual": (terms_of(), 5_000),
    "pay-as-bid": (terms_of(pricing="pay-as-bid", periods=TWO_PERIODS, **LONG), 5_000),
    "uneven shares": (terms_of(buyer_share_bps=3_333, periods=TWO_PERIODS, **SHORT), 777),
    "prices a unit apart": (terms_of(buyer_share_bps=1, **NARROW), 9),
    "buyer bears all": (terms_of(buyer_share_bps=10_000, pricing="pay-as-bid", **NARROW), 9),
    "extreme": (terms_of(buyer_share_bps=9_999, **EXTREME), MAX_WH),
    "extreme, seller bears all": (
        terms_of(buyer_share_bps=0, pricing="pay-as-bid", **EXTREME),
        MAX_WH,
    ),
}
KINDS = {
    "empty",
    "only buys",
    "only sells",
    "no cross",
    "only ATO",
    "ATO buys",
    "ATO sells",
    "ATO on both sides",
    "reference price beside limits",
    "tie in priority",
    "tie broken by imbalance",
    "mean of tied prices",
    "1 Wh order",
}


@pytest.fixture
def stand(tmp_path):
    with embedded_chain(tmp_path) as chain:
        stand = Stand(chain, metered=True)
        stand.register(len(PEOPLE))
        stand.fund(dict.fromkeys([*PEOPLE, UTILITY], FUNDS))
        yield stand


def slow_result(day, terms):
    """Prices by slot, and rows as `Trades` has them."""
    prices, trades = {}, []
    for slot, signed in sorted(slow_rules.books(day.offers).items()):
        book = day.capped(signed, slot)
        price, volume = slow_rules.price_and_volume(book, period_of(terms, slot).reference)
        prices[slot] = price
        for buy, sell, wh in slow_rules.pairs(book, volume):
            rate = day.rate(slot, buy.owner, sell.owner)
            share = Fraction(terms.buyer_share_bps, 10_000)
            money = slow_rules.payments(buy, sell, wh, price, terms.pricing, rate, share)
            trades.append((slot, buy.owner, sell.owner, wh, *money))
    return prices, trades


def slow_deviations(day, terms, trades):
    """(Wh, amount owed) by (owner, slot)."""
    bought, sold = Counter(), Counter()
    for slot, buyer, seller, wh, *_ in trades:
        bought[buyer, slot] += wh
        sold[seller, slot] += wh
    return {
        (owner, slot): slow_rules.deviation(
            *metered,
            bought[owner, slot],
            sold[owner, slot],
            period_of(terms, slot).retail,
            period_of(terms, slot).feed_in,
        )
        for owner, slot, *metered in day.readings
    }


def slow_balances(trades, deviated):
    balances = Counter(dict.fromkeys([*PEOPLE, UTILITY], FUNDS))
    for _, buyer, seller, _, pays, receives, wheeling in trades:
        balances[buyer] -= pays
        balances[seller] += receives
        balances[UTILITY] += wheeling
        balances[OPERATOR] += pays - receives - wheeling
    for (owner, _), (_, owed) in deviated.items():
        balances[owner] -= owed
        balances[UTILITY] += owed
    return balances


def kinds_of(book):
    price, volume = slow_rules.price_and_volume(book, reference="reference")
    sides = {order.side for order in book}
    ato = {order.side for order in book if order.limit is None}
    greatest, tied = slow_rules.best_prices(book)
    by_limits = price not in (None, "reference")
    filled = Counter()
    for buy, sell, wh in slow_rules.pairs(book, volume):
        filled.update({buy.owner: wh, sell.owner: wh})
    found = {
        "empty": not book,
        "only buys": sides == {"buy"},
        "only sells": sides == {"sell"},
        "no cross": len(sides) == 2 and not volume,
        "only ATO": volume and not greatest,
        "ATO buys": volume and ato == {"buy"},
        "ATO sells": volume and ato == {"sell"},
        "ATO on both sides": by_limits and len(ato) == 2,
        "reference price beside limits": price == "reference" and greatest,
        "tie in priority": any(
            (a.side, a.limit) == (b.side, b.limit) and filled[a.owner] and not filled[b.owner]
            for a in book
            for b in book
        ),
        "tie broken by imbalance": by_limits and len(tied) < len(greatest),
        "mean of tied prices": by_limits and len(tied) > 1,
        "1 Wh order": any(order.wh == filled[order.owner] == 1 for order in book),
    }
    return {kind for kind, occurs in found.items() if occurs}


def assert_all_three_agree(stand, day, terms):
    prices, trades = slow_result(day, terms)
    deviated = slow_deviations(day, terms, trades)

    stand.open(terms)
    stand.offer(terms, day.tables())
    by_numpy = stand.settle(terms, day.allow, day.rate)
    readings = Readings.from_rows(day.readings)
    stand.meter(terms, readings)
    record = stand.record(terms)

    for result in (by_numpy, record.result):
        assert result.prices == prices
        assert list(result.trades.rows()) == trades
    for read in (settle_readings(readings, by_numpy, terms).deviations, record.deviations):
        assert {row[:2]: row[4:6] for row in read.rows()} == deviated
    assert stand.market.day(terms.day).stage == Stage.CLOSED
    balances = {owner: stand.market.account(owner).free for owner in [*PEOPLE, UTILITY, OPERATOR]}
    assert balances == slow_balances(trades, deviated)


@pytest.mark.parametrize("name", DAYS)
def test_a_random_day(stand, name):
    terms, most_wh = DAYS[name]
    day = random_day(name, terms, most_wh)
    assert_all_three_agree(stand, day, terms)

    books = slow_rules.books(day.offers)
    capped = [day.capped(books.get(slot, []), slot) for slot in range(terms.slot_count)]
    assert set().union(*map(kinds_of, capped)) == KINDS
    record = stand.record(terms)
    assert {bool(cap.wh) for cap in record.caps} == {False, True}
    late = [offer for offer in record.offers.values() if offer.arrival > len(PEOPLE)]
    assert [bool(offer.orders) for offer in late] == [False, True, True], "cancelled and replaced"


def test_the_published_books(stand, reference):
    published = json.loads((reference / "books.json").read_text(), parse_float=Decimal)
    assert len(published) == 5
    for later, book in enumerate(published):
        band = (Period(0, cap=200_000_000, reference=1, retail=1, floor=0, feed_in=1),)
        pricing = "pay-as-bid" if "pay_as_bid_prices" in book else "uniform"
        terms = terms_of(later, max_rate=0, periods=band, pricing=pricing)
        number = {row["participant"]: owner for owner, row in enumerate(book["orders"], 1)}
        orders = [
            slow_rules.Order(
                number[row["participant"]],
                row["side"],
                int(row["kwh"] * 1000),
                None if row["price"] == "ATO" else int(row["price"] * 10**6),
            )
            for row in book["orders"]
        ]
        stand.open(terms)
        stand.offer(terms, [(order.owner, as_table({0: order})) for order in orders])
        stand.settle(terms)

        price = book["price"] and book["price"] * 10**6
        assert slow_rules.price_and_volume(orders, 1) == (price, book["kwh"] * 1000)
        settled = stand.record(terms).settled[0]
        assert (settled.price, settled.wh) == (price, book["kwh"] * 1000)
        paid = book.get("pay_as_bid_prices") or dict.fromkeys(number, book["price"])
        assert [row[1:6] for row in settled.trades.rows()] == [
            (number[b], number[s], kwh * 1000, kwh * paid[b] * 10**9, kwh * paid[s] * 10**9)
            for b, s, kwh in book["trades"]
        ]
