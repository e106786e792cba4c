"""Each check of the auditor can fail: a node reports one event that the contract never would."""

from dataclasses import replace

import numpy as np
import pytest

from ledger.folder import open_ledger
from ledger.market import events
from ledger.market.market import UTILITY
from ledger.market.refusals import Stage
from ledger.market.signatures import FeeTerms
from ledger.market.versions import decode_event
from peerwatt.audit import auditor, contract_state
from peerwatt.audit.sources import audit_node
from tests.peerwatt.audit.falsehoods import given, inner, more, unheard
from tests.peerwatt.audit.ledgers import (
    ANN,
    BAHT,
    BOB,
    MONDAY,
    NOON,
    SUN,
    key,
    neighbours,
    play_monday,
)

pytestmark = pytest.mark.usefixtures("remembered_signers")


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    """Sun delivers nothing at noon and pays the debt. Bob exports, and gets a credit."""
    path = tmp_path_factory.mktemp("metered")
    with neighbours(path, metered=True) as hands:
        play_monday(hands)
        hands.meter(MONDAY, [(BOB, NOON, 0, 1_000), (SUN, NOON, 0, 1_000)])
        hands.market.withdraw(hands.keys[ANN], BAHT)
    with open_ledger(path) as opened:
        yield opened


def audit(ledger):
    return audit_node(ledger.market.chain, ledger.market.address, ledger.documents)


def described(report):
    return {(one.message, one.participant, one.expected, one.found) for one in report.findings}


def falsify_first(monkeypatch, kind, change):
    pending = [change]

    def decode(log):
        event = decode_event(log)
        return pending.pop()(event) if pending and type(event) is kind else event

    monkeypatch.setattr(auditor, "decode_event", decode)


def capped(event):
    return events.OrderCapped(event.log, event.day, BOB, NOON, 2_000)


def suspension(event):
    return events.Suspended(event.log, SUN, True)


E = events
FALSEHOODS = [
    (E.Registered, inner("registration", more("limit_watts")), "the signer of a registration"),
    (E.Registered, inner("registration", given(fee=FeeTerms(1))), "the connection fee registered"),
    (E.DayOpened, lambda one: replace(one, terms_hash=bytes(32)), "the hash of the terms"),
    (E.DayOpened, inner("terms", more("gate", -7_200)), "an offer was accepted too late"),
    (E.DayOpened, inner("terms", more("gate")), "a slot was settled too early"),
    (E.DayOpened, inner("terms", more("settle_by", -86_400)), "a slot was settled too late"),
    (E.DayOpened, inner("terms", more("read_by", -900_000)), "readings were taken too late"),
    (E.OfferAccepted, inner("orders", more("wh")), "the signer of an offer"),
    (E.OfferAccepted, inner("orders", more("wh", 100_000)), "is above the connection limit"),
    (E.OfferAccepted, inner("orders", more("price", 10**6)), "is outside the price band"),
    (E.OfferAccepted, inner("orders", more("side")), "sells for one who may not"),
    (E.OfferAccepted, inner("orders", lambda rows: rows.take(np.array([0, 0]))), "is repeated"),
    (E.OfferAccepted, suspension, "an order sells for one who may not"),
    (E.Advanced, suspension, "the suspension is wrong"),
    (E.OfferAccepted, more("nonce", -1), "an old offer was accepted again"),
    (E.OfferAccepted, more("arrival"), "place in the queue"),
    (E.OfferAccepted, more("locked"), "the lock of an offer"),
    (E.OfferAccepted, more("locked", 100 * BAHT), "an offer locks more than is there"),
    (E.OfferAccepted, unheard, "a trade is wrong"),
    (E.OfferAccepted, more("participant", 9), "an event makes no sense"),
    (E.Advanced, capped, "a cap cuts no signed order"),
    (E.Advanced, lambda one: E.DayVoided(one.log, one.day), "voided too early"),
    (E.StageChanged, unheard, "the day's stage at SlotSettled"),
    (E.StageChanged, lambda one: replace(one, stage=Stage.OPEN), "went back a stage"),
    (E.SlotSettled, more("wh"), "the volume"),
    (E.SlotSettled, more("slot"), "settled twice"),
    (E.SlotSettled, unheard, "never settled"),
    (E.SlotSettled, inner("trades", more("seller_receives")), "what the seller receives"),
    (E.SlotSettled, inner("trades", more("wheeling")), "the wheeling charge"),
    (E.SlotSettled, inner("trades", more("buyer_pays", 50 * BAHT)), "trades cost more than"),
    (E.SlotMetered, more("slot"), "the signer of the readings"),
    (E.SlotMetered, unheard, "the number of the slot read"),
    (E.SlotMetered, unheard, "readings were given up too early"),
    (E.LockReleased, more("amount"), "the lock released"),
    (E.LockReleased, unheard, "the day closed and kept its lock"),
    (E.ProceedsPaid, more("amount"), "the payment of proceeds"),
    (E.ProceedsPaid, unheard, "the day closed and kept its proceeds"),
    (E.FeeCollected, more("amount"), "the connection fee collected"),
    (E.FeeCollected, unheard, "the connection fee collected"),
    (E.DebtPaid, more("amount", -1), "the debt paid"),
    (E.CreditPaid, more("amount"), "the credit paid"),
    (E.Deposited, more("amount"), "the free balance"),
    (E.Withdrawn, more("amount", 100 * BAHT), "a withdrawal takes more than is there"),
    (E.KeyChanged, lambda one: replace(one, key=key("x").address), "the account's key"),
]


def test_the_true_events_pass(ledger):
    assert audit(ledger).findings == []


@pytest.mark.parametrize(
    ("kind", "change", "words"), FALSEHOODS, ids=[words for *_, words in FALSEHOODS]
)
def test_a_false_event_is_a_finding(ledger, monkeypatch, kind, change, words):
    falsify_first(monkeypatch, kind, change)
    assert any(words in finding.message for finding in audit(ledger).findings)


def test_a_price_off_by_one_unit_is_one_finding(ledger, monkeypatch):
    falsify_first(monkeypatch, E.SlotSettled, more("price"))
    assert described(audit(ledger)) == {("the price is wrong", None, "3.5", "3.500001")}


def test_a_payment_off_by_one_unit_names_the_buyer(ledger, monkeypatch):
    falsify_first(monkeypatch, E.SlotSettled, inner("trades", more("buyer_pays")))
    # 2 kWh at 3.5, and half of 0.198 on each.
    assert ("what the buyer pays is wrong", "Ann", "7.198", "7.198000001") in described(
        audit(ledger)
    )


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        # Bob bought 1 kWh and exported 1 more, so 2 are credited at 1.68.
        (more("owed"), ("a deviation's charge is wrong", "Bob", "-3.36", "-3.359999999")),
        (more("deviation_wh"), ("a deviation in kWh is wrong", "Bob", "-2", "-1.999")),
        (
            more("import_wh", 100_001),
            ("a reading is above the connection limit", "Bob", "at most 100 kWh", "100.001 kWh"),
        ),
    ],
)
def test_a_false_deviation(ledger, monkeypatch, change, finding):
    def decode(log):
        event = decode_event(log)
        return inner("deviations", change)(event) if isinstance(event, E.SlotMetered) else event

    monkeypatch.setattr(auditor, "decode_event", decode)
    assert finding in described(audit(ledger))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("free", "the free balance"),
        ("locked", "the amount locked"),
        ("held", "the amount held"),
        ("debt", "the debt"),
        ("fee_due", "the connection fee due"),
        ("total_funds", "the contract's total"),
        ("credits_owed", "the sum of credits owed"),
        ("tokens", "the contract holds fewer tokens than it owes"),
    ],
)
def test_a_false_balance(ledger, monkeypatch, name, words):
    def falsified(*fields):
        true, less = type_of_holdings(*fields), more(name, -1)
        if hasattr(true, name):
            return less(true)
        accounts = [less(one) if one.id == UTILITY else one for one in true.accounts]
        return replace(true, accounts=accounts)

    type_of_holdings = contract_state.Holdings
    monkeypatch.setattr(contract_state, "Holdings", falsified)
    assert audit(ledger).findings[0].message.startswith(words)
