"""Figures are by hand: retail 5.7982, feed-in 1.68, wheeling 0.198 and a reference of 3.7391."""

import csv
from datetime import date
from decimal import Decimal

import pytest

from clearing.tables import Readings
from clearing.units import format_money
from ledger.folder import open_ledger
from ledger.market import actions
from ledger.market.readings import correct_readings
from ledger.market.records import day_record
from peerwatt import connect, main
from peerwatt.studies.run.keys import SimulationKeys
from tests.peerwatt.books.readers import bills_of
from tests.peerwatt.studies.helpers import HEADER, parsed, total, utility_alone, write

FIRST, SECOND = date(2031, 1, 31), date(2031, 2, 1)
ELSEWHERE = "0x" + "11" * 20


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    """On both days X sells 2 kWh at 5 to B. The second day waits for its readings.

    On the first, X delivers nothing and S exports 10. At 13:00 L imports 3 with a limit of 1, and
    the reading of S is missing. In February that is supplied, S withdraws twice, and a recovery of
    B's account begins.
    """
    folder = tmp_path_factory.mktemp("statement")
    orders = write(folder, "orders.csv", HEADER, "X,12:00,sell,2,5", "B,12:00,buy,2,ATO")
    rows = ["X,12:00,0,0", "B,12:00,2,0", "S,12:00,0,10", "L,13:00,3,0"]
    meters = write(folder, "meters.csv", "participant,slot,import_kwh,export_kwh", *rows)
    people = write(folder, "p.csv", "participant,bus,limit_kw", "X,1,", "B,1,", "S,1,", "L,1,4")
    market_file = write(folder, "market.toml", "format = 2", 'rules = "community"')
    run = ["run", orders, "--market", market_file, "--ledger", folder / "ledger"]
    for flags in (["--date", FIRST, "--meters", meters], ["--date", SECOND]):
        assert main([*map(str, [*run, "--participants", people, *flags])]) == 0

    keys = SimulationKeys.read(folder / "ledger")
    with open_ledger(folder / "ledger", write=True) as opened:
        market, seller = opened.market, keys.participant("S")
        market.chain.set_time(market.day(SECOND).terms.start + 36 * 3600)
        state = market.day(FIRST)
        record = day_record(market.day_events(state))
        for exported in (400, 1000):
            late = Readings.from_rows([(3, 52, 0, exported)])
            correct_readings(market, keys.utility, state, record, late)
        for to, amount in ((keys.operator.address, 5), (ELSEWHERE, 1)):
            relay(market, keys, seller, actions.Withdrawal(seller.address, to, amount * 10**9))
        accepted = actions.accept(market, keys.participant("new"), 2)
        relay(market, keys, keys.utility, actions.BeginRecovery(2, accepted))
    return folder / "ledger"


def relay(market, keys, signer, action):
    actions.relay(market, keys.operator, action, actions.agree(market, signer, action))


@pytest.fixture
def statement(peerwatt, ledger):
    return lambda *arguments: peerwatt("statement", *arguments, "--ledger", ledger)


@pytest.fixture(scope="module")
def bills(ledger):
    with open_ledger(ledger) as opened:
        months = [bills_of(opened.market, day).values() for day in (FIRST, SECOND)]
        assert bills_of(opened.market, date(2030, 12, 1)) == {}
    return [{bill.name: bill for bill in month} for month in months]


def owed(found):
    """The lines that only change the debt."""
    lines = (line for line in found["lines"] if line["amount"] == "0")
    return [(line["kind"], line["kwh"], line["owed"]) for line in lines]


def listed(bill):
    return {key: format_money(amount) for key, amount in bill.lines.items() if amount}


def test_buying_back_shows_the_difference_apart(statement):
    found = parsed(statement("X", "--json", "--to", FIRST))
    assert owed(found) == [
        ("shared in", "2", "7.4782"),
        ("sharing wheeling", None, "0.198"),
        ("undoing a trade", None, "2.5218"),
    ]
    assert (found["benefit"], found["planned_benefit"]) == ("-0.396", "6.442")


def test_sharing_the_rest_corrections_and_payouts(statement):
    found = parsed(statement("S", "--json"))
    assert owed(found) == [
        ("shared out", "-2", "-7.4782"),
        ("sharing wheeling", None, "0.198"),
        ("deviation", "-8", "-13.44"),
        ("correction", "-0.4", "-0.672"),
        ("correction", "-0.6", "-1.008"),
    ]
    day = found["days"][0]
    assert (day["benefit"], day["connection_fee"]) == ("3.9202", "0.72802")
    assert (day["lost_sharing_kwh"], day["lost_sharing"]) == ("1", "1.9601")
    assert len(day["missing_readings"]) == 94 and "13:00" not in day["missing_readings"]
    bank, wallet = found["lines"][-2:]
    assert (bank["counterparty"], wallet["destination"]) == ("operator", ELSEWHERE)
    text = statement("S").out
    assert "a bank, through the operator" in text and "for a credit of 1.68" in text


def test_an_excess_is_left_to_the_utility_and_a_neighbours_late_reading_costs_too(statement):
    assert owed(parsed(statement("L", "--json"))) == [
        ("deviation", "1", "5.7982"),
        ("beyond the limit", "2", "0"),
    ]
    text = statement("L").out
    assert "2.000 kWh beyond the connection limit at 13:00 is left to the utility" in text
    assert "you would have paid 1.96 less" in text


def test_a_pending_recovery_comes_first(statement):
    assert statement("B").out.startswith("WARNING: the operator and the utility are moving")
    assert parsed(statement("B", "--json"))["recovery"]["effective_at"].startswith("2031-02-16T12")
    assert parsed(statement("X", "--json"))["recovery"] is None


def test_the_utility(statement):
    found = parsed(statement("utility", "--json"))
    assert found["readings"] == {
        "sharing wheeling": "0.396",
        "undoing a trade": "2.5218",
        "to the utility": "-13.44",
        "from the utility": "5.7982",
        "beyond the limit": "0",
        "correction": "-1.68",
    }
    assert found["lost_sharing"] == "3.9202"
    accounts = parsed(statement("--json"))["accounts"]
    assert Decimal(found["owed_by_members"]) == total(accounts, "debt")


def test_lines_add_up_to_the_contracts_own_balances(statement, ledger):
    for account in parsed(statement("--json"))["accounts"]:
        with connect(ledger) as market:
            found = market.statement(account["participant"])
        keys = ("free", "locked", "held", "debt")
        assert [found.get(key, "0") for key in keys] == [account[key] for key in keys]
        free, locked, held, debt = (Decimal(account[key]) for key in keys)
        assert total(found["lines"], "change") == free + locked + held - debt


def test_a_range_runs_from_its_opening_to_its_closing_balance(statement, tmp_path):
    file, trades = tmp_path / "s.csv", tmp_path / "trades.csv"
    flags = ["--csv", file, "--trades-csv", trades, "--json"]
    found = parsed(statement("S", "--from", SECOND, "--to", "2031-02-28", *flags))
    # 7.2802 for sharing and 13.44 from the utility, less the fee; then 1.68 in and 6 out.
    assert (found["opening"]["balance"], found["closing"]["balance"]) == ("19.99218", "15.67218")
    assert ([day["date"] for day in found["days"]], found["benefit"]) == (["2031-02-01"], "0")
    rows = list(csv.DictReader(file.read_text().splitlines()))
    assert (rows[0]["kind"], rows[0]["change"], rows[0]["balance"]) == (
        ("correction", "0.672", "20.66418")
    )
    assert [row[:10] for row in trades.read_text().splitlines()[1:]] == ["2031-02-01"]
    assert parsed(statement("S", "--to", FIRST, "--json"))["closing"] == found["opening"]
    assert "Opening balance" in statement("S", "--from", SECOND).out
    assert "is after --to" in statement("S", "--from", SECOND, "--to", FIRST).err


def test_a_bill(bills):
    january, february = (month["S"] for month in bills)
    assert listed(january) == {
        "to_neighbours": "7.4782",
        "to_utility": "13.44",
        "wheeling": "-0.198",
        "connection_fee": "-0.72802",
    }
    assert (january.to_neighbours.wh, january.to_neighbours.price) == (2000, 3_739_100)
    assert (january.to_utility.wh, january.to_utility.price) == (8000, 1_680_000)
    assert (utility_alone(january), january.saving) == (-16_800_000_000, 3_920_200_000)
    assert (january.lost_sharing, january.missing_readings) == (0, {FIRST: 95})

    assert listed(february) == {"corrections": "1.68", "withdrawals": "-6"}
    assert [payment.amount for payment in february.payments] == [-5 * 10**9, -1 * 10**9]
    assert (february.lost_sharing, february.waiting_days) == (1_960_100_000, [SECOND])


def test_bills_flag_what_is_not_settled_by_the_meters(bills):
    january, february = bills
    assert (january["X"].undoing, utility_alone(january["X"])) == (396_000_000, 0)
    assert (january["X"].unverified_days, february["X"].unverified_days) == ([], [SECOND])
    assert (january["L"].excess_wh, january["L"].from_utility.wh) == (2000, 1000)


def test_bills_add_up_to_the_change_in_the_account(bills, ledger):
    with open_ledger(ledger) as opened:
        accounts = opened.market.participants()
    for account in accounts:
        january, february = (month[account.name] for month in bills)
        assert january.opening == 0
        assert sum(january.lines.values()) == january.closing == february.opening
        now = account.free + account.locked + account.held - account.debt
        assert february.opening + sum(february.lines.values()) == february.closing == now
