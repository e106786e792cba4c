"""A ledger whose slots are restated, with every kind of event that only such a ledger has.

By hand: retail is 5.7982, feed-in 1.68 and the sharing price 3.7391. Each side bears 0.099 of
wheeling, and so gains 1.9601 a kWh. Each reading carries 0.01 of the standing charge.
"""

from dataclasses import replace

from clearing.tables import MarkedReadings
from ledger.market import actions, members, money
from ledger.market.days import close_day, publish_settings, replace_rates
from ledger.market.layouts import day_number
from ledger.market.market import OPERATOR, UTILITY
from ledger.market.postings import plan_posting, post
from ledger.market.refusals import AdjustmentKind
from ledger.market.signatures import FeeTerms
from oracle.settings.published import Published
from tests.peerwatt.audit.community import DAY, enrol, relay
from tests.peerwatt.audit.ledgers import ANN, BAHT, BOB, DAYS, NOON, SUN, buy, key, sell

LATE = 4
MONDAY, TUESDAY, WEDNESDAY, APRIL = *DAYS[:3], DAYS[29]
SETTINGS = {"format": 3, "rules": "community", "connection_fee": "10", "standing_charge": "0.96"}
MARKUP = "<b>=1+1</b> {x}"


def restate(hands, day, slot, nets, estimated=()):
    rows = [(who, slot, max(wh, 0), max(-wh, 0), who in estimated) for who, wh in nets.items()]
    post_rows(hands, day, rows, [slot])


def post_rows(hands, day, rows, slots):
    market = hands.market
    plan = plan_posting(market, market.day(day), MarkedReadings.from_rows(rows), slots)
    post(market, hands.keys[UTILITY], plan)


def reach_back(hands, member, days, watts, sells=False, fee=None):
    numbers = [day_number(day) if day else 0 for day in days]
    fee = FeeTerms() if fee is None else FeeTerms(fee, share_bps=5_000)
    relay(hands, member, actions.ReachBack(hands.keys[member].address, *numbers, watts, sells, fee))


def adjust(hands, account, kind, amount, reason, reference=bytes(32)):
    relay(hands, UTILITY, actions.Adjustment(account, kind, amount, reference, reason))


def play_march(hands):
    """Sun sells 2 kWh to Ann on Monday and delivers a quarter. The other days are opened late."""
    market, operator = hands.market, hands.keys[OPERATOR]
    enrol(hands, key("Ann"), "Ann", watts=20_000)
    enrol(hands, key("Bob"), "Bob")
    enrol(hands, key("Sun"), "Sun", watts=40_000, sells=True)
    members.note_held_keys(market, operator, [ANN, BOB])
    hands.deposit({ANN: 50 * BAHT, SUN: 50 * BAHT, UTILITY: 50 * BAHT})
    hands.open(MONDAY)
    hands.offer(MONDAY, {ANN: [buy(NOON, 2_000, 5_000_000)], SUN: [sell(NOON, 2_000)]})
    hands.settle(MONDAY)
    hands.chain.set_time(market.day(MONDAY).terms.start + DAY + 60)
    members.suspend(market, operator, SUN, True)
    restate(hands, MONDAY, NOON, {ANN: 2_000})
    close_day(market, operator, MONDAY)
    restate(hands, MONDAY, NOON, {ANN: 2_000, SUN: -500})
    close_day(market, operator, MONDAY)
    restate(hands, MONDAY, 60, {ANN: 3_000, SUN: -2_000})

    hands.chain.set_time(hands.settings.terms(APRIL).start - 60)
    members.suspend(market, operator, SUN, False)
    hands.open(TUESDAY)
    hands.open(WEDNESDAY)
    for day, slot in ((TUESDAY, 60), (TUESDAY, 61), (WEDNESDAY, 60)):
        restate(hands, day, slot, {ANN: 1_000, SUN: -1_000})


def play_april(hands):
    """All of April's first day is read, and then March's mistakes are put right."""
    market, operator = hands.market, hands.keys[OPERATOR]
    hands.chain.set_time(hands.settings.terms(APRIL).end)
    hands.open(APRIL)
    rows = [(ANN, NOON, 4_000, 0, 0), (BOB, NOON, 2_500, 0, 0), (SUN, NOON, 0, 8_000, 0)]
    post_rows(hands, APRIL, rows, range(96))

    restate(hands, MONDAY, 60, {ANN: 3_000, BOB: 1_000, SUN: -2_000}, estimated=[BOB])
    enrol(hands, key("Late"), "Late")
    reach_back(hands, LATE, (WEDNESDAY, WEDNESDAY), 8_000, sells=True, fee=BAHT)
    restate(hands, WEDNESDAY, 60, {ANN: 1_000, SUN: -1_000, LATE: -400})
    reach_back(hands, BOB, (APRIL, APRIL), 12_000)
    reach_back(hands, SUN, (None, None), 0, fee=6 * BAHT)

    dearer = Published(replace(hands.settings, retail=6_000_000))
    publish_settings(market, operator, dearer.to_bytes(), dearer.fee)
    replace_rates(market, operator, dearer.settings.terms(TUESDAY))
    restate(hands, TUESDAY, 60, {ANN: 1_000, SUN: -1_000})

    adjust(hands, BOB, AdjustmentKind.GOODWILL, 3 * BAHT, MARKUP)
    adjust(hands, BOB, AdjustmentKind.CREDIT_TAKEN_BACK, BAHT, "Too much", b"1" * 32)
    adjust(hands, ANN, AdjustmentKind.PAYMENT_REVERSED, 45 * BAHT, "It was 5.00", b"2" * 32)
    adjust(hands, UTILITY, AdjustmentKind.PAYMENT_REVERSED, 2 * BAHT, "It was 48.00")
    money.collect(market, operator, [ANN, SUN, OPERATOR])
    new = actions.accept(market, key("Ann 2"), ANN)
    relay(hands, ANN, actions.KeyChange(hands.keys[ANN].address, new))
