from decimal import Decimal

import pandapower
import pytest

from ledger.chains.embedded import EmbeddedChain
from ledger.folder import open_ledger
from ledger.market.members import register
from oracle.grid.builtin import STUDY_BUSES, builtin_feeder
from peerwatt.studies.run import player
from tests.peerwatt.studies.helpers import DAY, HEADER, parsed, snapshot, write

ROWS = ["Ann,12:00,buy,2,5", "Sol,12:00,sell,3,3"]
READINGS = "participant,slot,import_kwh,export_kwh"


@pytest.fixture
def run(peerwatt, tmp_path):
    def play(rows=ROWS, *flags, date=DAY, ledger="ledger"):
        orders = write(tmp_path, "orders.csv", HEADER, *rows)
        return peerwatt(
            "run", orders, "--ledger", tmp_path / ledger, "--date", date, "--json", *flags
        )

    return play


def test_a_second_run_prints_the_same_and_writes_nothing(run, tmp_path):
    first = run()
    before = snapshot(tmp_path / "ledger")
    second = run()
    assert (second.status, second.out) == (0, first.out)
    assert "already done" in second.err
    assert snapshot(tmp_path / "ledger") == before


def test_a_later_day_can_bring_newcomers_larger_orders_and_other_terms(run):
    first = run()
    rows = ["Ann,12:00,sell,9,2", "Newcomer,12:00,buy,9,4"]
    later = parsed(run(rows, "--pricing", "pay-as-bid", "--wheeling", "0", date="2031-01-07"))
    (trade,) = later["slots"][0]["trades"]
    assert (trade["buyer_pays"], trade["seller_receives"]) == ("36", "18")
    assert later["connection_fees"] == [{"participant": "Ann", "paid": "1.8"}]
    assert run().out == first.out


def test_offers_arrive_in_the_order_of_their_last_rows(run):
    rows = ["A,12:00,buy,1,4", "B,12:00,buy,1,4", "S,12:00,sell,1,4", "A,13:00,buy,1,4"]
    assert parsed(run(rows))["slots"][0]["trades"][0]["buyer"] == "B"


def test_a_day_with_no_orders_settles(run):
    assert parsed(run(["Ann,12:00,buy,0,5"]))["slots"] == []


def test_a_bad_file_makes_no_ledger(run, tmp_path):
    finished = run(["Ann,12:00,buy,2,5", "Sol,12:07,sell,3,3"])
    assert finished.status == 2
    assert "orders.csv" in finished.err and "row 3" in finished.err and "12:07" in finished.err
    assert not (tmp_path / "ledger").exists()


def test_what_a_ledger_cannot_take_leaves_it_unchanged(run, tmp_path):
    run()
    before = snapshot(tmp_path / "ledger")
    later = "2031-01-07"
    swiss = write(tmp_path, "swiss.toml", 'timezone = "Europe/Zurich"')
    dear = write(tmp_path, "dear.toml", "retail = 99")
    meters = write(tmp_path, "meters.csv", READINGS, "Ann,12:00,2,0")
    placed = write(tmp_path, "placed.csv", "participant,bus", "Ann,3", "Sol,4")
    for finished, cause in [
        (run(["Ann,12:00,buy,-2,5"], date=later), "row 2"),
        (run(["Ann,12:00,buy,2,9"], date=later), "outside the band"),
        (run(["Ann,12:00,buy,1,5"]), "other orders"),
        (run(ROWS, "--pricing", "pay-as-bid"), "other settings (pricing)"),
        (run(date="2031-01-05"), "can only be added after"),
        (run(ROWS, "--market", swiss, date=later), "timezone"),
        (run(ROWS, "--market", swiss, date=later), "pass the --market file of the first run"),
        (run(ledger="swiss.toml"), "--ledger takes a folder"),
        (run(ROWS, "--market", dear, date=later), "above the ceiling"),
        (run(ROWS, "--meters", meters), "created without meters"),
        (run(ROWS, "--participants", placed, date=later), "registered with no bus"),
        (run(ROWS, "--feeder", "builtin", date=later), "registered with no bus"),
        (run(ROWS, "--wheeling", "contract-path", date=later), "needs --feeder"),
    ]:
        assert (finished.status, finished.out) == (2, "")
        assert cause in finished.err
    assert snapshot(tmp_path / "ledger") == before


def test_orders_must_fit_the_participants_file(run, tmp_path):
    listed = write(tmp_path, "people.csv", "participant,bus,limit_kw", "Ann,3,7.999")
    finished = run(ROWS, "--participants", listed)
    assert finished.status == 2
    assert "row 2: 2 kWh in 15 minutes is above the connection limit" in finished.err
    assert "row 3" in finished.err and "is not in" in finished.err


def test_a_market_holds_1200_participants(run):
    finished = run([f"P{index},12:00,buy,1,4" for index in range(1201)])
    assert finished.status == 2
    assert "at most 1,200" in finished.err


def test_a_folder_with_other_files_is_not_taken_over(run, tmp_path):
    finished = run(ledger=".")
    assert finished.status == 2
    assert "not empty" in finished.err


def test_readings_can_follow_in_a_later_run(run, peerwatt, tmp_path):
    market = ["--market", write(tmp_path, "market.toml", "metered = true", "wheeling = 0")]
    assert not parsed(run(ROWS, *market))["delivery_verified"]
    seller = parsed(peerwatt("statement", "Sol", "--ledger", tmp_path / "ledger", "--json"))
    assert (seller["held"], seller["free"]) == ("8", "0")
    assert seller["metered"] and "delivery_verified" not in seller

    meters = write(tmp_path, "meters.csv", READINGS, "Ann,12:00,1.5,0", "Sol,12:00,0,0")
    result = parsed(run(ROWS, *market, "--meters", meters))
    assert result["delivery_verified"]
    assert result["deviations"] == [
        {"participant": "Ann", "kwh": "-0.5", "owed": "-0.84"},
        {"participant": "Sol", "kwh": "2", "owed": "11.5964"},
    ]
    seller = parsed(peerwatt("statement", "Sol", "--ledger", tmp_path / "ledger", "--json"))
    # 11.5964 owed, less proceeds of 8 after a tenth for the fee.
    assert (seller["held"], seller["free"], seller["debt"]) == ("0", "0", "4.3964")

    other = write(tmp_path, "other.csv", READINGS, "Ann,12:00,2,0", "Sol,12:00,0,0")
    assert "other readings" in run(ROWS, *market, "--meters", other).err


def test_the_fee_comes_from_the_first_deposit_where_the_market_says_so(run, peerwatt, tmp_path):
    market = ["--market", write(tmp_path, "market.toml", "fee_from_deposit = true")]
    for date in (DAY, "2031-01-07"):
        assert parsed(run(ROWS, *market, date=date))["connection_fees"] == []
    seller = parsed(peerwatt("statement", "Sol", "--ledger", tmp_path / "ledger", "--json"))
    fees = [line["amount"] for line in seller["lines"] if line["kind"] == "connection fee"]
    assert (fees, seller["connection_fee_due"]) == (["-8500"], "0")


def test_stopped_after_any_transaction_a_run_finishes_with_the_same_balances(
    run, peerwatt, tmp_path, monkeypatch
):
    meters = ["--meters", write(tmp_path, "m.csv", READINGS, "Ann,12:00,3,0", "Sol,12:00,0,2.5")]

    def balances(ledger):
        listed = parsed(peerwatt("statement", "--ledger", tmp_path / ledger, "--json"))
        return [account | {"address": ""} for account in listed["accounts"]]

    whole = parsed(run(ROWS, *meters, ledger="whole"))
    send, sent = EmbeddedChain.send, []

    def send_then_stop(*arguments):
        sent.append(receipt := send(*arguments))
        # Creating the ledger starts again if it is cut short, so let its three through.
        if len(sent) > 3:
            raise KeyboardInterrupt
        return receipt

    monkeypatch.setattr(EmbeddedChain, "send", send_then_stop)
    while (finished := run(ROWS, *meters)).status == 130:
        assert len(sent) < 30
    assert len(sent) > 12
    assert parsed(finished) | {"gas": 0} == whole | {"gas": 0}
    assert balances("ledger") == balances("whole")


def test_stopped_between_registrations_a_run_gives_the_same_buses(run, tmp_path, monkeypatch):
    rows = [f"{name},12:00,buy,1,4" for name in "CAB"]

    def buses(ledger):
        parsed(run(rows, "--feeder", "builtin", ledger=ledger))
        with open_ledger(tmp_path / ledger) as opened:
            return {account.name: account.bus for account in opened.market.participants()}

    def register_one(market, operator, signed, report):
        register(market, operator, signed[:1], report)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(player, "register", register_one)
        assert run(rows, "--feeder", "builtin").status == 130
    assert buses("ledger") == buses("whole") == {"A": 4, "B": 6, "C": 7}


def test_too_much_pv_is_capped_until_pandapower_finds_no_broken_limit(run, tmp_path):
    listed = [f"{name},{bus}" for name, bus in STUDY_BUSES.items()]
    people = write(tmp_path, "people.csv", "participant,bus", *listed)
    rows = [f"S{number},12:00,sell,15,2" for number in (1, 2, 3)] + ["B1,12:00,buy,1,5"]
    result = parsed(run(rows, "--feeder", "builtin", "--participants", people))
    allowed = {cap["participant"]: Decimal(cap["kwh"]) for cap in result["caps"]}
    assert allowed and "B1" not in allowed
    assert all(cap["cause"] for cap in result["caps"])

    def breaks_a_limit(sold):
        net = pandapower.from_json_string(builtin_feeder().document.decode())
        pandapower.create_load(net, STUDY_BUSES["B1"], 0.004)
        for name in ("S1", "S2", "S3"):
            pandapower.create_sgen(net, STUDY_BUSES[name], float(sold.get(name, 15)) * 0.004)
        pandapower.runpp(net, numba=False)
        return (
            net.res_line.loading_percent.max() > 80
            or net.res_trafo.loading_percent.max() > 85
            or not net.res_bus.vm_pu.between(0.95, 1.05).all()
        )

    assert breaks_a_limit({})
    assert not breaks_a_limit(allowed)
