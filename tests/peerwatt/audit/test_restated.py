"""The audit of a ledger whose slots are restated. `restated` has its story."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from clearing.day import DayResult
from clearing.postings import settle_posting
from clearing.tables import MarkedReadings, Rights, Trades
from clearing.units import parse_money
from ledger.folder import open_ledger
from oracle.settings.settings import Settings
from peerwatt.audit.balances import BilledBalance
from peerwatt.audit.community.arithmetic import settle
from peerwatt.audit.history import Expected
from peerwatt.audit.sources import audit_folder, audit_node
from peerwatt.books.bills import Cutoff, closing_bills
from peerwatt.books.cache import read_books
from peerwatt.reports.audit_page import AuditPeriod, Source, audit_page
from peerwatt.wording import rounded_money, to_cents
from tests.peerwatt.audit.ledgers import BAHT, DAYS, SUN
from tests.peerwatt.audit.restated import APRIL, MARKUP, MONDAY, SETTINGS, TUESDAY
from tests.peerwatt.books.readers import bills_of
from tests.project.format_fixtures import unpack

pytestmark = pytest.mark.usefixtures("remembered_signers")
MARCH = MONDAY.replace(day=1)


@pytest.fixture(scope="module")
def ledger(restated_ledger):
    with open_ledger(restated_ledger) as opened:
        yield opened


@pytest.fixture(scope="module")
def blocks(ledger):
    return sorted({event.log.block for event in ledger.market.events()})


@pytest.fixture(scope="module")
def closings(ledger, blocks):
    """Every member's balance at every block, by the contract, as if each were a bill."""
    found = {}
    for block in blocks:
        block_hash = ledger.market.chain.block(block).hash
        for it in ledger.market.at(block).participants():
            due = it.free + it.locked + it.held - it.debt
            found[f"{it.name} at {block}"] = BilledBalance(it.id, block, block_hash, date.max, due)
    return found


@pytest.fixture(scope="module")
def report(restated_ledger, closings):
    return audit_folder(restated_ledger, Expected(bills=closings))


def assert_both_months(found):
    assert (found["findings"], found["contract"]) == ([], "v3")
    assert found["held_keys"] == ["Bob"]
    assert found["late_rates"] == [str(TUESDAY)]
    assert found["stale_slots"] == {str(TUESDAY): ["15:15"], str(APRIL): ["12:00"]}
    assert [(it["participant"], it["kind"], it["amount"]) for it in found["adjustments"]] == [
        ("Bob", "goodwill", "3"),
        ("Bob", "credit taken back", "-1"),
        ("Ann", "payment reversed", "-45"),
        ("utility", "payment reversed", "-2"),
    ]
    assert (found["readings"]["estimated"], found["readings"]["restated_slots"]) == (1, 4)
    assert found["warning_count"] == 3


def test_it_passes_and_lists_what_rests_on_the_operators_word(report):
    assert_both_months(json.loads(json.dumps(report.to_dict())))
    assert MARKUP in report.to_text()
    page = audit_page(report, Source("here"), AuditPeriod(), "now").decode()
    assert "&lt;b&gt;=1+1" in page and MARKUP not in page


def test_a_stored_ledger_passes_and_exports_the_same_bytes(peerwatt, tmp_path):
    ledger = unpack("restated-1", tmp_path) / "ledger"
    assert_both_months(json.loads(peerwatt("audit", ledger, "--json").out))
    assert peerwatt("export", ledger, tmp_path / "again.jsonl").status == 0
    assert (tmp_path / "again.jsonl").read_bytes() == (tmp_path / "export.jsonl").read_bytes()


def test_totals_count_only_what_stands(report):
    total = report.total()
    assert (total.imported_wh, total.exported_wh) == (15_500, 13_900)
    assert (total.standing_charges, report.counts["readings"]) == (150_000_000, 15)
    assert total.fees == 6 * BAHT + parse_money("0.39202")


def test_balances_at_each_block_are_the_contracts(report, closings):
    assert f"The closing balance of {len(closings)} issued bills was checked." in report.notes
    assert report.findings == []


@pytest.mark.parametrize("name", ["community_ledger", "restated_ledger"])
def test_unpaid_debts_are_those_of_the_months_bills(request, name):
    with open_ledger(request.getfixturevalue(name)) as ledger:
        market = ledger.market
        report = audit_node(market.chain, market.address, ledger.documents)
        for month, end in ((MARCH, DAYS[28]), (APRIL, APRIL.replace(day=30))):
            closing = [to_cents(bill.closing) for bill in bills_of(market, month).values()]
            owed = -sum(min(balance, 0) for balance in closing)
            assert report.unpaid_on(end) == (owed, sum(closing) + owed)
    page = audit_page(report, Source("here"), AuditPeriod(), "now").decode()
    assert owed > 0 and f"<th>2031-04</th><td>{rounded_money(owed)}</td>" in page


def test_issued_bills_are_checked_against_their_blocks(ledger, blocks):
    market, block = ledger.market, blocks[-12]
    issued = read_books(market, None, lambda it: closing_bills(it, Cutoff(block, MARCH), {}, 0))
    bills = {
        f"bill {who}": BilledBalance(who, block, market.chain.block(block).hash, MARCH, it.closing)
        for who, it in issued.items()
    }
    true = bills[f"bill {SUN}"]
    bills["dearer"] = replace(true, closing=true.closing - 1)
    bills["moved"] = replace(true, block_hash=bytes(32))
    bills["ahead"] = replace(true, block=10**6)
    report = audit_node(market.chain, market.address, ledger.documents, Expected(bills=bills))
    assert sorted(finding.message for finding in report.findings) == [
        "ahead: its block is not in this history",
        "dearer: its closing balance is wrong",
        "moved: its block is not in this history",
    ]


@pytest.mark.parametrize("seed", range(12))
def test_its_own_arithmetic_agrees_with_clearing(seed):
    random = np.random.default_rng(seed)
    keys = {"sharing_price": ("reference", "ratio")[seed % 2], "buyer_share_percent": "33"}
    keys |= [{}, {"feed_in": "-0.5"}, {"feed_in": "5.7"}][seed % 3 if seed > 2 else 0]
    terms = Settings.from_dict(SETTINGS | keys).terms(DAYS[seed])
    count, most = (1_200, 4_000_000) if seed == 0 else (9, 3_000)
    members, sells = np.arange(1, count + 1), random.integers(0, 2, count)
    limits = random.integers(most // 2, most, count)
    rights = Rights(members, limits, sells * (random.random(count) < 0.8), sells)
    slots = [0, 47, 95]
    rows = [
        (who, slot, *random.integers(0, most, 2) * random.integers(0, 2, 2), who % 2)
        for slot in slots
        for who in members[random.random(count) < 0.9]
    ]
    if seed == 0:
        rows = [(who, slot, most * (who > 20), most * (who <= 20), 0) for who, slot, *_ in rows]
    read = MarkedReadings.from_rows(rows)
    trades = Trades.from_rows([(47, 1, 2, 900, 0, 0, 0), (47, 3, 2, 50, 0, 0, 0)])
    prices = {47: int(random.integers(2_000_000, 5_000_000))}
    own = settle(slots, read, trades, prices, terms, rights).readings
    assert own == settle_posting(read, DayResult(prices, trades), terms, rights)
