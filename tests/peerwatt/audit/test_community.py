"""Honest ledgers under the community rules pass, and the audit says what it could not check."""

import json
import tarfile
from dataclasses import replace

import pytest

from clearing.rules import COMMUNITY_2
from clearing.tables import Readings
from ledger.chains.node import NodeChain
from ledger.formats.documents import DocumentFolder
from ledger.market import v2
from ledger.market.days import close_day, open_day
from ledger.market.market import OPERATOR, UTILITY
from ledger.market.readings import WINDOW
from ledger.market.signatures import FeeTerms
from oracle.settings.published import Published
from oracle.settings.rates import UtilityRates
from peerwatt.audit.sources import audit_node
from peerwatt.audit.table_store import TableStore
from tests.anvil import running_anvil
from tests.clearing.community_days import random_day
from tests.ledger.market.stand import Stand, community_terms, embedded_chain
from tests.peerwatt.audit import community
from tests.peerwatt.audit.community import DAY
from tests.peerwatt.audit.ledgers import (
    ANN,
    BAHT,
    BOB,
    DAYS,
    MONDAY,
    NOON,
    START,
    SUN,
    buy,
    key,
    neighbours,
    new_market,
    play_monday,
    sell,
)
from tests.project.format_fixtures import FORMATS


def audit(hands):
    return audit_node(hands.chain, hands.market.address, hands.documents)


def assert_weeks(result):
    report = json.loads(result.out)
    assert (result.status, report["contract"], report["findings"]) == (0, "v2", [])
    # 201 went in, and 1, 2 and 3 came out.
    assert report["funds"] == "195"
    assert report["readings"] == {
        "unread_trades": 1,
        # Five members on Monday and five on Wednesday, less six readings and one supplied.
        "missing": 10 * 96 - 7,
        "excessive": 1,
        "excess_kwh": "0.5",
        "corrected": 2,
        "lost_sharing_kwh": "1",
        # Retail less feed-in less wheeling.
        "lost_sharing": "3.9202",
        "late_cost": "0",
        "estimated": 0,
        "restated_slots": 0,
    }
    assert {
        "Left to the contract: 2 signatures that only a contract wallet's own code can check "
        "(Wal).",
        "Left to the contract: 1 unsigned call that a key sent itself (Sun).",
        "The operator asked 1 seller for less than the published connection fee.",
    } <= set(report["notes"])
    recovery, unread = report["warnings"]
    assert recovery["participant"] == "Late" and "moving its account" in recovery["message"]
    assert (unread["participant"], unread["day"]) == ("Pia", "2031-03-03")


@pytest.mark.parametrize("stored", [None, *sorted(FORMATS.glob("community-*.tar.xz"))])
def test_every_kind_of_event_passes(peerwatt, community_ledger, tmp_path, stored):
    """In today's export, and in the folder and the export that each release stored."""
    if stored:
        with tarfile.open(stored) as archive:
            archive.extractall(tmp_path, filter="data")
    else:
        assert peerwatt("export", community_ledger, tmp_path / "export.jsonl").status == 0
    for source in tmp_path.iterdir():
        assert_weeks(peerwatt("audit", source, "--json"))


def test_every_kind_of_event_passes_on_anvil(peerwatt, tmp_path):
    with running_anvil("--timestamp", START) as anvil:
        with new_market(tmp_path, node=NodeChain(anvil.url), **community.SETTINGS) as hands:
            community.play_weeks(hands)
        assert_weeks(peerwatt("audit", tmp_path, "--rpc", anvil.url, "--json"))


def test_a_part_with_other_code_is_a_finding(tmp_path, monkeypatch):
    released = v2.artifact
    with monkeypatch.context() as patch:
        swapped = {"Corrections": "Closing"}
        patch.setattr(v2, "artifact", lambda name, at: released(swapped.get(name, name), at))
        with new_market(tmp_path, rules="community") as hands:
            patch.undo()
            report = audit(hands)
    message = "the market runs a part whose code is not that of release v2"
    assert [one.message for one in report.findings] == [message] and report.contract is None


def test_rates_that_come_by_day_are_the_operators_word(tmp_path):
    with new_market(tmp_path, rules="community", dynamic_rates=True) as hands:
        rates = UtilityRates(tuple(range(-(10**6), 86 * 10**5, 10**5)), (-500_000,) * 96)
        open_day(hands.market, hands.keys[OPERATOR], hands.settings.terms(MONDAY, rates))
        honest = audit(hands)
        terms = hands.settings.terms(DAYS[1], rates)
        narrower = replace(terms.periods[-1], cap=terms.periods[-1].cap - 1)
        terms = replace(terms, periods=(*terms.periods[:-1], narrower))
        open_day(hands.market, hands.keys[OPERATOR], terms)
        (finding,) = audit(hands).findings
    assert (
        honest.passed and "came by day, which are the operator's word: 1 day." in honest.to_text()
    )
    assert finding.expected.startswith("from slot 95: cap 8.401,")


def test_a_stated_ceiling_must_be_the_contracts_and_is_no_excuse(tmp_path):
    with new_market(tmp_path, rules="community", rate_ceiling="4000") as hands:
        Published(replace(hands.settings, rate_ceiling=30 * 10**6)).publish(
            hands.market, hands.keys[OPERATOR]
        )
        report = audit(hands)
    assert [(one.expected, one.found) for one in report.findings] == [("4000", "30")]
    assert "is 4000 per kWh" in report.warnings[0].message


def test_a_day_is_kept_until_its_last_second_for_corrections_and_no_longer(tmp_path, monkeypatch):
    dropped, drop = [], TableStore.drop

    def watched(tables, day, kind=None):
        dropped.extend([day] * (kind is None))
        drop(tables, day, kind)

    with neighbours(tmp_path, rules="community") as hands:
        hands.deposit({SUN: 100 * BAHT})
        play_monday(hands)
        hands.meter(MONDAY, [])
        hands.chain.set_time(hands.market.day(MONDAY).terms.start + DAY + WINDOW)
        hands.deposit({UTILITY: BAHT})
        community.correct(hands, MONDAY, [(ANN, NOON, 2_500, 0)])
        hands.chain.set_time(hands.chain.now() + 1)
        hands.deposit({UTILITY: BAHT})
        monkeypatch.setattr(TableStore, "drop", watched)
        monkeypatch.setattr("peerwatt.audit.auditor.CorrectingRulebook.finish", lambda *_: None)
        report = audit(hands)
    # Ann had bought 2 kWh, so 0.5 more is charged at retail.
    assert report.passed and report.total().corrections == 2_899_100_000
    assert dropped == [MONDAY] and report.total().unread_trades == 4


def test_a_random_days_money_agrees_with_the_contracts(tmp_path):
    """Its terms follow no settings and its caps no feeder, so those checks are set aside."""
    day = random_day(1, community_terms(), people=6, scale=(6_000_000, 5_000))
    with embedded_chain(tmp_path) as chain:
        stand = Stand(chain, rules=COMMUNITY_2, fee=FeeTerms(20 * BAHT, share_bps=3_333))
        for member in day.members.values():
            stand.register(1, 4 * member.limit_wh, member.may_sell)
        stand.fund(dict.fromkeys(day.members, 1_000 * BAHT))
        stand.open(day.terms)
        stand.offer(day.terms, day.offers())
        stand.settle(day.terms, day.allow, day.rate)
        stand.meter(day.terms, Readings.from_rows(day.readings))
        for revision in day.revisions:
            stand.correct(day.terms, Readings.from_rows(revision))
        report = audit_node(chain, stand.market.address, DocumentFolder(tmp_path))
    assert [report.status(check) for check in ("signatures", "clearing", "funds")] == ["passed"] * 3
    assert report.total().corrected_readings == sum(map(len, day.revisions)) > 0


def test_it_says_where_late_readings_cost_the_utility(tmp_path):
    with new_market(tmp_path, **community.SETTINGS) as hands:
        community.enrol(hands, key("Ann"), "Ann", sells=True)
        community.enrol(hands, key("Bob"), "Bob")
        hands.deposit({ANN: 20 * BAHT, BOB: 20 * BAHT})
        hands.open(MONDAY)
        hands.offer(MONDAY, {ANN: [sell(NOON, 1_000)], BOB: [buy(NOON, 1_000)]})
        hands.settle(MONDAY)
        hands.chain.set_time(hands.market.day(MONDAY).terms.read_by + 1)
        close_day(hands.market, hands.keys[OPERATOR], MONDAY)
        community.correct(hands, MONDAY, [(ANN, NOON, 0, 0), (BOB, NOON, 0, 0)])
        report = audit(hands)
    # They keep 5.7982 - 1.68 - 0.198, where on time they would have lost 0.198 twice.
    (warning,) = report.warnings
    assert (report.passed, warning.day) == (True, MONDAY)
    assert "cost the utility 4.3162" in warning.message and "at 12:00" in warning.message
