"""Contract `v3` at the ends of its fields, and under postings that `ledger` would never send."""

from dataclasses import replace

import pytest

from clearing.rules import COMMUNITY_3
from clearing.tables import ATO, BUY, SELL, Orders, Readings
from clearing.terms import Period
from clearing.units import MAX_PRICE
from ledger.chains.chain import ZERO_ADDRESS
from ledger.errors import Reverted
from ledger.market import members
from ledger.market.layouts import day_number, pack_trades
from ledger.market.postings import posting_data
from ledger.market.signatures import FeeTerms, sign
from tests.ledger.market.stand import Stand, community_terms, embedded_chain

A, B, C = EVERYONE = 1, 2, 3
TERMS = community_terms(rules=COMMUNITY_3)
MOST_WH, MOST_READ = 2**22 - 1, 2**24 - 1
FUNDS, FEE = 2**66, 2**72 - 1
ESTIMATE, GAIN_COUNTS = 0x8000, 0x4000


@pytest.fixture
def stand(tmp_path):
    with embedded_chain(tmp_path) as chain:
        stand = Stand(chain, fee=FeeTerms(FEE, share_bps=10_000), rules=COMMUNITY_3)
        stand.register(len(EVERYONE))
        stand.fund(dict.fromkeys(EVERYONE, FUNDS))
        yield stand


def a_sells_to_b(stand, terms, wh, slots, limit=ATO, settled=None):
    stand.open(terms)
    offers = [
        (who, Orders.from_rows((who, slot, side, wh, limit) for slot in slots))
        for who, side in ((A, SELL), (B, BUY))
    ]
    stand.offer(terms, offers)
    stand.settle(terms, slots=settled)


def nets(by_member, slot=0):
    return Readings.from_rows(
        (who, slot, max(net, 0), max(-net, 0)) for who, net in by_member.items()
    )


def debts(stand):
    return [one.debt for one in stand.market.participants()]


def gains(stand):
    return [totals.gain for totals in members.all_totals(stand.market).values()]


def imports(*numbers):
    """1 kWh each."""
    return b"".join((number << 48 | 1000 << 24).to_bytes(8) for number in numbers)


def send(stand, slot, readings, price=0, trades=b"", previous=b""):
    """Returns the name of the refusal, if any. The utility's signature is always good."""
    market, utility, day = stand.market, stand.keys.utility, stand.market.day(TERMS.day)
    revision = day.postings.revision + 1
    signed_for = day.terms_hash, 0, revision, {slot: readings}, ZERO_ADDRESS
    signature = sign(utility, posting_data(market.domain, TERMS.day, *signed_for))
    batch = revision, [(slot, price, trades, readings, previous)], ZERO_ADDRESS, signature
    try:
        market.send_step(utility, "postReadings", day, batch)
    except Reverted as refusal:
        return refusal.name
    return None


def test_the_largest_amounts_are_posted_and_undone_to_the_unit(stand):
    """With no wheeling, sharing at 0 and the auction at the ceiling, every Wh costs all or none."""
    band = Period(0, MAX_PRICE, 0, MAX_PRICE, 0, -MAX_PRICE, 0)
    terms = replace(TERMS, max_rate=0, periods=(band,), standing_charge=10_000 * MAX_PRICE)
    a_sells_to_b(stand, terms, MOST_WH, [0], limit=MAX_PRICE)
    whole, standing = MOST_WH * MAX_PRICE, 10_000 * MAX_PRICE // 96

    # Each does the opposite of its trade. A buys back at the auction's price, and B gets nothing.
    stand.post(terms, nets({A: MOST_READ, B: -MOST_READ}))
    assert debts(stand) == [2 * whole + standing, whole + standing, 0]
    assert gains(stand) == [whole, whole, 0]

    stand.post(terms, nets({A: MOST_READ}))
    assert debts(stand) == [2 * whole + standing, 0, 0]
    stand.post(terms, nets({B: -MOST_READ}))
    assert debts(stand) == [0, 2 * whole + standing, 0]
    stand.post(terms, nets({}))
    assert (debts(stand), gains(stand)) == ([0, 0, 0], [0, 0, 0])


def test_flag_bits_neither_hide_a_second_reading_nor_name_another_member(stand):
    stand.open(TERMS)
    stand.market.chain.set_time(TERMS.end)
    assert send(stand, 0, imports(A, A | ESTIMATE)) == "BadReading"
    assert send(stand, 0, imports(B, A | ESTIMATE)) == "BadReading"
    assert send(stand, 0, imports(ESTIMATE)) == "BadReading"
    assert send(stand, 0, imports(A, A | GAIN_COUNTS)) == "NotAMember"
    assert send(stand, 0, imports(A | GAIN_COUNTS, B)) == "NotAMember"
    # Numbers just beyond the roll lead the loop into other memory.
    for beyond in (4, 5, 8):
        assert send(stand, 0, imports(beyond, A)) in {"NotAMember", "BadReading"}
    assert send(stand, 0, imports(A | ESTIMATE, B)) is None
    assert debts(stand) == [5_798_200_000, 5_798_200_000, 0]


def test_a_slot_of_a_voided_day_takes_only_its_own_trades_and_last_posting(stand):
    a_sells_to_b(stand, TERMS, 1000, [0, 1], settled=1)
    stand.market.chain.set_time(TERMS.end)
    stand.market.send(stand.keys.utility, "voidDay", day_number(TERMS.day))
    sold = stand.record(TERMS).settled[0]
    traded = {"price": sold.price, "trades": pack_trades(sold.trades)}

    assert send(stand, 0, imports(C)) == "NotTheLastPosting"
    assert send(stand, 0, imports(C), **traded | {"price": 1}) == "NotTheLastPosting"
    assert send(stand, 1, imports(C), **traded) == "NotTheLastPosting"
    assert send(stand, 1, imports(C)) is None
    first = stand.record(TERMS).postings[1].posting
    assert send(stand, 1, imports(C)) == "NotTheLastPosting"
    assert send(stand, 2, b"", previous=first) == "NotTheLastPosting"
    assert send(stand, 1, b"", previous=first) is None
    assert send(stand, 1, b"", previous=first) == "NotTheLastPosting"
    assert debts(stand)[2] == 0


def test_a_trader_waits_until_each_of_its_slots_has_once_had_its_reading(stand):
    def waiting():
        stand.market.send(stand.keys.utility, "release", day_number(TERMS.day), EVERYONE)
        return [one.id for one in stand.market.participants() if one.locked + one.held]

    # A negative feed-in rate gives the buyer something at risk too.
    terms = replace(TERMS, periods=(replace(TERMS.periods[0], feed_in=-1_000_000),))
    a_sells_to_b(stand, terms, 1000, [0, 95])
    stand.post(terms, Readings.join([nets({A: 0}), nets({C: 0}, 95)]))
    assert waiting() == [A, B]
    stand.post(terms, Readings.join([nets({C: 0}), nets({B: 0}, 95)]))
    assert waiting() == [A, B]
    stand.post(terms, nets({A: 0}, 95))
    assert waiting() == [B]
    stand.post(terms, nets({B: 0}))
    assert waiting() == []
