"""`audit --report`: one page for someone to file."""

import hashlib
import re
from dataclasses import replace
from datetime import date
from html import unescape

import pytest

from ledger.folder import open_ledger
from peerwatt.audit.report import MAX_FINDINGS, AuditReport, Finding
from peerwatt.audit.sources import audit_node
from peerwatt.reports.audit_page import AuditPeriod, Source, audit_page


def page_of(report, *period):
    return audit_page(report, Source("a node"), AuditPeriod(*period), "noon").decode()


def rows(page, month):
    """That month's cells in each table of totals."""
    found = re.findall(f"<th>{month}</th>(.*?)</tr>", page)
    return [re.findall("<td>(.*?)</td>", unescape(row)) for row in found]


@pytest.fixture(scope="module")
def community_report(community_ledger):
    with open_ledger(community_ledger) as ledger:
        return audit_node(ledger.market.chain, ledger.market.address, ledger.documents)


def test_a_report_names_its_source_and_totals_a_study_day(peerwatt, monday_export, tmp_path):
    path = tmp_path / "report.html"
    result = peerwatt("audit", monday_export, "--report", path, "--json")
    page = path.read_text()
    assert result.status == 0 and result.out.startswith("{")
    assert hashlib.sha256(monday_export.read_bytes()).hexdigest() in page
    assert f"Peerwatt {peerwatt('--version').out.strip()}" in page
    assert "<strong>Passed</strong>" in page and "Completeness was not checked" in page
    assert not re.search("<script|<link|src=|href=|url\\(", page)
    # 3 kWh at 3.5 and 1 at 3.7391, with wheeling of 0.198. The fee is a tenth of 13.8431.
    assert rows(page, "2031-03") == [
        ["1", "4.000"],
        ["3.5000", "3.5598", "3.7391"],
        ["0.79", "1.38"],
        ["0.00", "197.82"],
    ]

    failed = peerwatt("audit", monday_export, "--report", path, "--expect-head", "0" * 64)
    assert failed.status == 1 and "Failed, with 1 finding" in path.read_text()
    assert "the expected head is not in this history" in path.read_text()


def test_a_communitys_month(community_report):
    energy, prices, wheeling, rates, readings, balances = rows(page_of(community_report), "2031-03")
    assert energy == ["2", "3.000", "2.000", "5.500", "5.000"]
    assert prices == ["3.5000", "3.5000", "3.5000", "3.7391"]
    # A tenth of Sun's 10.203 and 3.6401, and of Wal's 3.6401.
    assert wheeling == ["0.59", "0.40", "0.00", "1.75"]
    # Ann's 2 kWh up to her limit; Sun's unshared 1 kWh; Bob's late 1 kWh, of which he can pay 1.
    assert (rates, balances[0]) == (["11.60", "1.68", "5.80", "0.00"], "4.80")
    assert readings == ["1", "953", "1", "2", "1.000", "3.92"]


def test_a_period_chooses_the_totals_and_counts_what_lies_outside_it(community_report):
    page = page_of(community_report, date(2031, 3, 4), date(2031, 4, 2))
    assert rows(page, "All")[0] == ["2", "0.000", "0.000", "0.700", "0.000"]
    assert "1 warning of days outside this period" in page and "Pia" not in page
    assert "moving its account" in page
    assert "no day in this period" in page_of(community_report, date(2032, 1, 1))


def test_what_the_audited_party_wrote_is_only_text():
    report = AuditReport(name="<b>\u202e", currency="{0}<i>")
    report.totals_of(date(2031, 3, 3))
    for _ in range(MAX_FINDINGS + 2):
        report.add(Finding("terms", "<script>", participant="<img>", found="\ud800"))
    page = page_of(report)
    assert not re.search("<(b|i|img|script)>|\u202e", page) and "&lt;script&gt;" in page
    assert "Not listed: 2 later findings" in page


def test_an_audit_that_stopped_claims_nothing_of_readings(community_report):
    stopped = replace(community_report, completed=set())
    assert "Readings of closed days" not in page_of(stopped)
    assert stopped.to_dict()["readings"] is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--from", "2031-03-01"], "give --report FILE"),
        (["--report", "r", "--to", "March"], "give a day such as"),
        (["--report", "r", "--from", "2031-03-02", "--to", "2031-03-01"], "is after --to"),
        (["--report", "nowhere/r"], "there is no folder nowhere"),
        (["--report", "kept"], "is not an audit report"),
        (["--report", "."], "is not an audit report"),
    ],
)
def test_a_slip_writes_nothing(peerwatt, monday_export, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept").write_text("mine")
    result = peerwatt("audit", monday_export, *arguments)
    assert result.status == 2 and words in result.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
