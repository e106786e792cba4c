"""What contract v1 lets through, each beside its honest twin."""

import numpy as np
import pytest

from clearing.units import MAX_PRICE
from ledger.market.market import OPERATOR
from ledger.market.members import LimitHistory, suspend
from ledger.market.money import recent_arrears
from oracle.settings.published import Published
from oracle.settings.settings import Settings
from peerwatt.audit.sources import audit_node
from tests.peerwatt.audit.ledgers import (
    ANN,
    BAHT,
    BOB,
    DAYS,
    MONDAY,
    NOON,
    SUN,
    buy,
    neighbours,
    new_market,
    play_monday,
    sell,
)

LATE = 4


def audit(hands):
    return audit_node(hands.chain, hands.market.address, hands.documents)


def said(findings):
    return [(one.participant, one.slot, one.message, one.expected) for one in findings]


def at_noon(hands):
    hands.chain.set_time(hands.settings.terms(MONDAY).start + NOON * 900)


@pytest.mark.parametrize(
    ("slot", "wh", "honest"), [(NOON - 1, 1, False), (NOON, 1_000, True), (NOON - 1, 0, True)]
)
def test_a_reading_from_before_the_membership(tmp_path, slot, wh, honest):
    with neighbours(tmp_path, metered=True, settlement_hours=24) as hands:
        at_noon(hands)
        hands.join("Late")
        hands.settle(MONDAY)
        hands.meter(MONDAY, [(LATE, slot, wh, 0)])
        found = said(audit(hands).findings)
    message = "the day's readings include one from before it joined"
    assert found == ([] if honest else [("Late", "11:45", message, "at most 0 kWh")])


def test_a_reading_above_the_limit_that_held_in_its_slot(tmp_path):
    with new_market(tmp_path, metered=True) as hands:
        for name in ("Ann", "Bob"):
            hands.join(name, limit_watts=4_000)
        hands.open(MONDAY)
        hands.settle(MONDAY)
        at_noon(hands)
        for name in ("Ann", "Bob"):
            hands.join(name, limit_watts=8_000)
        early = [(ANN, NOON - 2, 0, 1_001), (ANN, NOON - 1, 2_000, 0), (BOB, NOON - 1, 1_000, 0)]
        hands.meter(MONDAY, [*early, (BOB, NOON, 2_000, 0)])
        found = said(audit(hands).findings)
        read = hands.market.day(MONDAY).terms
        limits = LimitHistory.of(hands.market).limits_wh(
            np.array([1, 1, 3]), np.array([47, 48, 48]), read
        )
    message = "the day's readings include one from before its limit was raised"
    assert found == [("Ann", "11:30", message, "at most 1 kWh")]
    assert limits.tolist() == [1_000, 2_000, 0]


@pytest.mark.parametrize("rules", ["study", "community"])
@pytest.mark.parametrize("seller_is_read", [False, True])
def test_traded_slots_with_no_reading_are_named(tmp_path, rules, seller_is_read):
    buyers = [(ANN, NOON, 2_000, 0), (ANN, NOON + 1, 1_000, 0), (BOB, NOON, 1_000, 0)]
    seller = [(SUN, NOON, 0, 3_000), (SUN, NOON + 1, 0, 1_000)]
    with neighbours(tmp_path, metered=True, rules=rules) as hands:
        hands.deposit({SUN: 100 * BAHT})
        play_monday(hands)
        hands.meter(MONDAY, buyers + seller * seller_is_read)
        report = audit(hands)
    message = "delivery is not verified in 2 traded slots with no reading: 12:00, 12:15"
    assert report.passed
    assert said(report.warnings) == ([] if seller_is_read else [("Sun", None, message, None)])
    assert ("with 1 warning" in report.verdict()) != seller_is_read


@pytest.mark.parametrize(
    ("keys", "ceiling", "warned"),
    [
        ({}, 5 * 5_798_200, None),
        ({}, 5 * 5_798_200 + 1, "28.991001"),
        ({}, MAX_PRICE, "4294.967295"),
        # Settings that no day opens under are no excuse.
        ({"retail": "900"}, MAX_PRICE, "4294.967295"),
        ({"retail": "11"}, 55_000_000, None),
    ],
)
def test_a_ceiling_far_above_the_rates_is_a_warning(tmp_path, monkeypatch, keys, ceiling, warned):
    with monkeypatch.context() as patch:
        patch.setattr(Settings, "ceiling", ceiling)
        with new_market(tmp_path, metered=True, **keys) as hands:
            patch.undo()
            hands.settings = Settings(metered=True)
            Published(hands.settings).publish(hands.market, hands.keys[OPERATOR])
            hands.open(MONDAY)
            report = audit(hands)
    assert report.passed and len(report.warnings) == bool(warned)
    words = f"is {warned} per kWh, where the highest rate in use is 5.7982"
    assert (words in report.to_text()) == bool(warned)


def test_a_seller_whose_debt_grows_is_a_warning_until_it_is_suspended(tmp_path):
    """Sun and Moon each sell 1 kWh a day at 3, and only Moon delivers."""
    with neighbours(tmp_path, metered=True, connection_fee="0") as hands:
        hands.join("Moon", sells=True)
        moon, one = 4, [sell(NOON, 1_000, 3_000_000)]
        for day in DAYS[:2]:
            assert recent_arrears(hands.market) == []
            if day != MONDAY:
                hands.open(day)
            hands.offer(day, {ANN: [buy(NOON, 2_000, 3_000_000)], SUN: one, moon: one})
            hands.settle(day)
            hands.meter(day, [(ANN, NOON, 2_000, 0), (SUN, NOON, 0, 0), (moon, NOON, 0, 1_000)])
        # Each day it owes 5.7982, and has earned 3 less 0.099 of wheeling.
        words = (
            "its debt has grown to 5.7944 over the last 2 days on which it offered to sell, "
            "and its offers are still taken"
        )
        report = audit(hands)
        assert report.passed and said(report.warnings) == [("Sun", None, words, None)]
        assert [(it.account.name, it.words) for it in recent_arrears(hands.market)] == [
            ("Sun", words)
        ]
        suspend(hands.market, hands.keys[OPERATOR], SUN, True)
        assert audit(hands).warnings == recent_arrears(hands.market) == []
