"""Caps under audit: the tolerance, faults in the code that the auditor shares, and phases."""

import json
from dataclasses import replace

import numpy as np
import pytest

from clearing.tables import ATO, BUY, SELL, Orders
from oracle.grid import bounds, check, day
from oracle.grid.background import Background
from oracle.grid.builtin import STUDY_BUSES, builtin_feeder
from oracle.grid.caps import DaySearch
from oracle.grid.limits import GridLimits
from oracle.plan import Grid
from peerwatt.audit.grid_caps import PostedCaps, check_caps
from peerwatt.audit.location import Location
from peerwatt.audit.report import AuditReport
from peerwatt.audit.sources import audit_folder
from tests.peerwatt.audit.ledgers import ANN, BOB, MONDAY, NOON, SUN, buy, neighbours, sell
from tests.peerwatt.server.markets import client_of, page

FEEDER, LIMITS = builtin_feeder(), GridLimits()
# Bus 20 ends North street, 34 and 29 are on East street, and 3 is near the transformer.
BUS_OF = {1: 20, 2: 18, 3: 34, 4: 3}
ORDERS = Orders.from_rows(
    [
        *[(1, 0, SELL, 10_000, ATO), (2, 0, SELL, 12_000, ATO)],
        *[(3, 0, SELL, 500, ATO), (4, 0, BUY, 500, ATO), (1, 1, SELL, 500, ATO)],
    ]
)


def audited(change=lambda wh: wh, limits=LIMITS, background=None, phases=(), registered=None):
    """The report on the caps that today's code gives for ORDERS, after `change`."""
    phases = dict(phases)
    found = check.check_grid(FEEDER, ORDERS, BUS_OF, 2, limits, background, phase_of=phases)
    posted = PostedCaps(ORDERS, change(found.allowed_wh), BUS_OF, registered, 2, limits)
    here = Location(AuditReport())
    grid = Grid(FEEDER, background, phases)
    tolerated = check_caps(posted, grid, lambda slot, who: here.at(slot=slot, participant=who))
    return here.report, tolerated


def who_and_why(report):
    return {(finding.participant, finding.message.split(":")[0]) for finding in report.findings}


@pytest.mark.parametrize("cut_wh", [0, 1])
def test_one_wh_cut_on_an_idle_feeder_to_move_the_price(tmp_path, monkeypatch, cut_wh):
    honest = check.check_grid

    def cheating(feeder, orders, *rest, **named):
        allowed = orders.wh - cut_wh * (orders.side == SELL)
        return replace(honest(feeder, orders, *rest, **named), allowed_wh=allowed)

    buses = [STUDY_BUSES[name] for name in ("B1", "B5", "S3")]
    with neighbours(tmp_path, Grid(FEEDER), buses=buses) as hands, monkeypatch.context() as patch:
        patch.setattr(check, "check_grid", cheating)
        offers = {ANN: [buy(NOON, 2_000, 5_500_000)], BOB: [buy(NOON, 1, 2_000_000)]}
        hands.offer(MONDAY, offers | {SUN: [sell(NOON, 2_001, 2_000_000)]})
        hands.settle(MONDAY)
    report = audit_folder(tmp_path)
    assert who_and_why(report) == ({("Sun", "a needless cap")} if cut_wh else set())
    assert any("only each day's capped slots and its heaviest" in note for note in report.notes)
    assert not any("tolerance" in note for note in report.notes)


def test_a_difference_is_tolerated_in_an_order_that_a_limit_holds():
    report, tolerated = audited(lambda wh: wh - [2, 0, 0, 0, 0])
    assert report.passed and tolerated


def test_a_limit_that_binds_others_excuses_no_cut():
    report, tolerated = audited(lambda wh: wh - [0, 0, 1, 1, 0])
    assert who_and_why(report) == {(f"number {who}", "a needless cap") for who in (3, 4)}
    assert not tolerated


def test_a_cut_is_tolerated_where_a_limit_nearly_binds():
    free = check.check_grid(FEEDER, ORDERS, BUS_OF, 2, GridLimits(500, 500, 0.5, 1.5))
    for room, passes in ((0.01, True), (1, False)):
        limits = GridLimits(free.slots[0].line_percent + room, 500, 0.5, 1.5)
        report, tolerated = audited(lambda wh: wh - [1, 0, 0, 0, 0], limits)
        assert report.passed == tolerated == passes


def test_a_limit_that_orders_cannot_move_excuses_no_cut():
    """The external grid stands at 1 pu, which is the highest voltage allowed."""
    report, _ = audited(lambda wh: wh - [0, 0, 0, 0, 1], replace(LIMITS, max_voltage_pu=1.0))
    assert who_and_why(report) == {("number 1", "a needless cap")}


def cutting_also(row):
    honest = DaySearch.run

    def run(self, *arguments):
        honest(self, *arguments)
        self.allowed[row] = ORDERS.wh[row] * self.allowed[1] // ORDERS.wh[1]

    return run


BREAKS, NEEDLESS = "the settled orders break a limit in pandapower's flow", "a needless cap"


@pytest.mark.parametrize("phases", [{}, {1: 1, 2: 1}], ids=["balanced", "by phase"])
@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        (None, None),
        ((DaySearch, "run", lambda *_: None), BREAKS),
        ((bounds, "_MARGIN", -2), BREAKS),
        ((day, "KW_PER_WH", 0.0039), BREAKS),
        ((bounds, "_MARGIN", 12), NEEDLESS),
        ((DaySearch, "run", cutting_also(3)), NEEDLESS),
    ],
    ids=["honest", "no caps", "lax", "wrong unit", "too deep", "a buyer too"],
)
def test_a_fault_that_the_oracle_and_the_auditor_share(monkeypatch, phases, fault, finding):
    if fault:
        monkeypatch.setattr(*fault)
    report, _ = audited(phases=phases)
    assert {why for _, why in who_and_why(report)} == ({finding} if finding else set())


def test_a_shared_fault_that_cuts_a_seller_in_another_street(monkeypatch):
    monkeypatch.setattr(DaySearch, "run", cutting_also(2))
    assert who_and_why(audited()[0]) == {("number 3", NEEDLESS)}


@pytest.mark.parametrize(("phases", "kw"), [({}, 60), ({}, -90), ({}, 50_000), ({1: 1, 4: 2}, 30)])
def test_a_limit_that_the_background_breaks_is_not_the_oracles_fault(phases, kw):
    watts = np.full((2, 1), 1000 * kw)
    report, _ = audited(background=Background((33,), watts, 0 * watts), phases=phases)
    assert report.passed
    assert any("no solution" in note for note in report.notes) == (kw == 50_000)


def test_the_oracle_may_not_state_phases_where_members_register_them():
    report, _ = audited(phases={3: 2}, registered={})
    (finding,) = (it for it in report.findings if "phase" in it.message)
    assert (finding.participant, finding.expected, finding.found) == ("number 3", "all three", "B")


@pytest.mark.parametrize("rules", ["study", "community"])
def test_phases_in_a_file_reach_the_caps_the_audit_and_the_page(peerwatt, file, tmp_path, rules):
    orders = file("participant,slot,side,kwh,price", "Sun,12:00,sell,6,ATO", "Ann,12:00,buy,1,ATO")
    ledger, market = tmp_path / "ledger", file(f'rules = "{rules}"', name="market.toml")

    def run(phase):
        people = file("participant,bus,phase", f"Sun,34,{phase}", "Ann,3,", name="people.csv")
        given = ("--feeder", "builtin", "--participants", people, "--date", "2031-03-03")
        return peerwatt("run", orders, "--ledger", ledger, "--market", market, *given, "--json")

    ran = json.loads(run("B").out)
    assert " on phase " in ran["caps"][0]["cause"] and "Each phase" in ran["grid_assumed"]
    assert run("B").status == 0 and "phase" in run("C").err
    report = audit_folder(ledger)
    assert report.passed
    assert ("Each participant's phase is the oracle's word." in report.notes) == (rules == "study")
    with client_of(ledger) as client:
        grid = client.get("/api/v1/days/2031-03-03/slots/12:00/grid").json()
        assert "Sun on B" in page(client, "/grid?date=2031-03-03").text
    home = grid["buses"][34]
    # The sale lifts its own phase and, through the neutral, pulls another down to the limit.
    _, on_b, on_c = home["phase_voltages_pu"]
    assert on_b > 1.02 and home["voltage_pu"] == on_c == pytest.approx(0.95, abs=1e-4)
