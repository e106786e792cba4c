"""Tariffs as the contract settles them, with every figure read back from the chain."""

import json
from datetime import date
from itertools import count

import pytest
from pytest import approx

from clearing.tables import SELL, Orders, Trades
from ledger.errors import Reverted
from ledger.folder import open_ledger
from ledger.market.days import open_day
from ledger.market.events import FeeCollected, SlotSettled
from ledger.market.offers import sign_offer, submit_offer
from ledger.market.records import day_record
from oracle.settings.published import Published
from oracle.tariff.earnings import earnings_so_far
from peerwatt.studies.run.keys import SimulationKeys

CRITICAL_DAY = "2027-04-14"
CALENDAR = f"""
metered = true
connection_fee = 0
wheeling = 0.2
[time_of_use]
[critical_peak]
rate = 9
days = [{CRITICAL_DAY}]
"""
ORDERS = """participant,slot,side,kwh,price
B,08:00,buy,1,ATO
S,08:00,sell,1,ATO
B,10:00,buy,1,ATO
S,10:00,sell,1,ATO
B,14:00,buy,1,9
S,14:00,sell,1,8
"""
READINGS = """participant,slot,import_kwh,export_kwh
B,08:00,2,0
S,08:00,0,1
B,10:00,2,0
S,10:00,0,1
B,14:00,2,0
S,14:00,0,3
"""


@pytest.fixture
def run(peerwatt, tmp_path):
    """Settle a day from files given as text. Returns the JSON that `run` prints."""

    def settle(orders, day, *flags, **files):
        for name, text in {"orders": orders, **files}.items():
            (tmp_path / name).write_text(text)
        flags += tuple(part for name in files for part in (f"--{name}", tmp_path / name))
        where = ["--ledger", tmp_path / "ledger", "--date", day]
        finished = peerwatt("run", tmp_path / "orders", *where, *flags, "--json")
        assert finished.status == 0, finished.err
        return json.loads(finished.out)

    return settle


def earned(path):
    """The market's settings, its wheeling revenue, the Wh traded and the fees collected."""
    with open_ledger(path) as ledger:
        market = ledger.market
        trades = Trades.join([event.trades for event in market.events([SlotSettled])])
        fees = sum(event.amount for event in market.events([FeeCollected]))
        totals = int(trades.wheeling.sum()), int(trades.wh.sum())
        return Published.read(market).settings, *totals, fees


@pytest.mark.parametrize(
    ("market", "annual_cost", "fees"),
    [
        ("connection_fee = 0", 14_667.34, 0),
        ("connection_fee = 3\nfee_share_percent = 50", 1.02 * 13_963.08, 3),
        ("connection_fee = 8500\nfee_from_deposit = true", 1.02 * 13_963.08, 8_500),
    ],
)
def test_cost_recovery_earns_the_wacc_and_the_connection_is_paid_once(
    run, tmp_path, market, annual_cost, fees
):
    orders = "participant,slot,side,kwh,price\nB,12:00,buy,1.237,4\nS,12:00,sell,2,4\n"
    for day in ("2027-01-04", "2027-01-05", "2027-01-06"):
        run(orders, day, "--wheeling", "cost-recovery", market=market)
    settings, revenue, traded_wh, collected = earned(tmp_path / "ledger")

    # The published annual cost holds the connection only where no fee was taken for it.
    assert (traded_wh, collected) == (3 * 1237, fees * 10**9)
    cost = annual_cost * (traded_wh / 1000) / (840.16 / 4 * 365)
    assert (revenue / 10**9 - cost) * 0.7 / cost == approx(0.0473, abs=1e-5)
    earnings = earnings_so_far(settings, revenue, traded_wh, 3)
    assert earnings.roic == approx(0.0473, abs=1e-5)
    assert earnings.roic >= earnings.wacc
    assert earnings.yearly_revenue == revenue // 3 * 365


@pytest.mark.parametrize("method", ["distance-mw-mile", "flow-mw-mile", "marginal", "study"])
def test_a_day_priced_on_the_feeder_passes_the_audit(run, peerwatt, tmp_path, method):
    # In the built-in feeder, bus 3 is 15.82 m from bus 2, and bus 4 is 13 m further.
    orders = "participant,slot,side,kwh,price\nNear,12:00,buy,1,4\nFar,12:00,buy,1,4\n"
    result = run(
        orders + "S,12:00,sell,2,4\n",
        "2027-01-04",
        *("--wheeling", method, "--feeder", "builtin"),
        participants="participant,bus\nS,2\nNear,3\nFar,4\n",
    )
    near, far = (float(trade["wheeling"]) for trade in result["slots"][0]["trades"])
    assert far >= near > 0
    if method == "distance-mw-mile":
        due = 2 * 1.02 * 13_963.08 * (1 + 0.0473 / 0.7) / (840.16 / 4 * 365)
        assert (near, far) == approx((due * 15.82 / 44.64, due * 28.82 / 44.64), abs=2e-6)
    audit = peerwatt("audit", tmp_path / "ledger")
    assert audit.status == 0, audit.out


def test_a_calendar_sets_references_caps_and_deviation_prices_on_chain(run, tmp_path):
    result = run(ORDERS, CRITICAL_DAY, market=CALENDAR, meters=READINGS)
    assert [slot["price"] for slot in result["slots"]] == ["2.15845", "3.7391", "8.5"]
    with open_ledger(tmp_path / "ledger") as ledger:
        day = ledger.market.day(date.fromisoformat(CRITICAL_DAY))
        owed = day_record(ledger.market.day_events(day)).deviations.owed
    assert day.terms.caps[[32, 40, 56]].tolist() == [2_636_900, 5_798_200, 9_000_000]
    assert sorted(owed[owed != 0] // 1000) == [-2 * 1_680_000, 2_636_900, 5_798_200, 9_000_000]


def test_the_contract_holds_each_slot_to_its_own_cap(run, tmp_path):
    run(ORDERS, CRITICAL_DAY, market=CALENDAR, meters=READINGS)
    keys, friday = SimulationKeys.read(tmp_path / "ledger"), date(2027, 4, 16)
    with open_ledger(tmp_path / "ledger", write=True) as ledger:
        market, seller, nonces = ledger.market, keys.participant("S"), count(1000)
        open_day(market, keys.operator, Published.read(market).settings.terms(friday))
        day = market.day(friday)

        def offer(slot, limit):
            orders = Orders.from_rows([(0, slot, SELL, 100, limit)])
            signed = sign_offer(
                seller, market.domain, day.terms, day.terms_hash, orders, next(nonces)
            )
            return submit_offer(market, keys.operator, friday, signed)

        for slot, cap in ((35, 2_636_900), (36, 5_798_200), (56, 5_798_200), (88, 2_636_900)):
            assert offer(slot, cap).orders.price.tolist() == [cap]
            with pytest.raises(Reverted, match=r"cap|band"):
                offer(slot, cap + 1)


def test_compare_on_a_ledgers_readings(run, peerwatt, tmp_path):
    run(ORDERS, CRITICAL_DAY, market=CALENDAR, meters=READINGS)
    result = json.loads(peerwatt("compare", "--ledger", tmp_path / "ledger", "--json").out)
    bills = {(row["participant"], row["scheme"]): float(row["bill"]) for row in result["bills"]}
    retail, prices = 2.6369 + 5.7982 + 9, 2.15845 + 3.7391 + 8.5
    assert bills["B", "grid-only"] == approx(2 * retail)
    assert bills["S", "grid-only"] == approx(-5 * 1.68)
    assert bills["B", "settled"] == approx(prices + 0.3 + retail)
    assert bills["S", "settled"] == approx(-prices + 0.3 - 2 * 1.68)
    assert (result["schemes"][-1]["wheeling"], result["schemes"][-1]["residue"]) == ("0.6", "0")

    for flags, message in (
        (["--from", "2027-05-01"], "no readings for those days"),
        (["--sweep"], "needs meter data with generation"),
        (["--timezone", "Europe/Zurich"], "time zone is Asia/Bangkok"),
    ):
        finished = peerwatt("compare", "--ledger", tmp_path / "ledger", *flags)
        assert (finished.status, message in finished.err) == (2, True)
