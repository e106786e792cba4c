"""Figures are by hand: retail 5.7982, feed-in 1.68, wheeling 0.198 and a reference of 3.7391."""

from decimal import Decimal
from operator import itemgetter
from unittest.mock import Mock

import pytest

from ledger.chains.embedded import EmbeddedChain
from ledger.folder import open_ledger
from peerwatt.reports import run as reports
from tests.peerwatt.studies.helpers import DAY, HEADER, parsed, snapshot, total, write

READINGS = "participant,slot,import_kwh,export_kwh"
THREE_HOMES = ["A,12:00,3,0", "B,12:00,1,0", "S,12:00,0,2"]
FORECAST = ["S,12:00,sell,2,ATO", "B,12:00,buy,2,ATO"]
CLOUD = ["S,12:00,0,0.5", "B,12:00,0.5,0"]
NEXT_DAY = "2031-01-07"


@pytest.fixture
def run(peerwatt, tmp_path):
    def play(orders, readings, *flags, date=DAY, rules="community", ledger="ledger"):
        if readings is not None:
            flags += ("--meters", write(tmp_path, "meters.csv", READINGS, *readings))
        file = write(tmp_path, "orders.csv", HEADER, *orders)
        place = ["--ledger", tmp_path / ledger, "--date", date]
        return peerwatt("run", file, "--rules", rules, *place, *flags)

    return play


def each(result, *keys):
    return {row["participant"]: itemgetter(*keys)(row) for row in result["participants"]}


def assert_three_homes_shared(result):
    assert result["sharing"] == [{"slot": "12:00", "price": "3.7391", "kwh": "2"}]
    assert each(result, "shared_in_kwh", "shared_out_kwh", "benefit", "planned_benefit") == {
        "A": ("1.5", "0", "2.94015", "0"),
        "B": ("0.5", "0", "0.98005", "0"),
        "S": ("0", "2", "3.9202", "0"),
    }


def test_whoever_is_in_the_readings_is_a_member_even_if_they_come_later(run):
    assert "waits for its readings" in run([], None).out
    assert "with --meters first" in run([], THREE_HOMES, date=NEXT_DAY).err
    result = parsed(run([], THREE_HOMES, "--json"))
    assert_three_homes_shared(result)
    assert not result["waits_for_readings"]
    assert result["connection_fees"] == [{"participant": "S", "paid": "1.9601"}]
    text = run([], THREE_HOMES).out
    assert "benefit against the utility 7.84" in text
    assert "for A, B, S at 00:00 to 11:45, 12:15 to 23:45" in text


def test_a_file_of_format_2_keeps_its_contract_and_its_fee(run, tmp_path):
    market = write(tmp_path, "market.toml", "format = 2", 'rules = "community"')
    result = parsed(run([], THREE_HOMES, "--market", market, "--json"))
    assert_three_homes_shared(result)
    # A tenth of 2 × (3.7391 − 0.099).
    assert result["connection_fees"] == [{"participant": "S", "paid": "0.72802"}]


def test_a_missing_reading_can_be_supplied_and_each_carries_the_standing_charge(run, tmp_path):
    lines = "format = 3", 'rules = "community"', "standing_charge = 0.96"
    market = "--market", write(tmp_path, "market.toml", *lines)
    text = run(FORECAST, CLOUD[1:], *market).out
    assert "proceeds wait for that reading" in text and "at 0.01 for each reading" in text
    assert "other readings" in run(FORECAST, ["B,12:00,1,0"], *market).err
    result = parsed(run(FORECAST, CLOUD, *market, "--json"))
    assert result["delivery_verified"]
    assert each(result, "benefit") == dict.fromkeys("SB", "0.68305")
    assert [row["owed"] for row in result["standing_charges"]] == ["0.01", "0.01"]


def test_a_seller_who_imports_more_is_given_the_money_for_its_fee_too(run, tmp_path):
    run([], [*THREE_HOMES, "S,13:00,5,0"])
    with open_ledger(tmp_path / "ledger") as ledger:
        assert [(it.free, it.debt) for it in ledger.market.participants()] == [(0, 0)] * 3


def test_members_are_numbered_as_in_the_readings(run):
    result = parsed(run(FORECAST, THREE_HOMES, "--json"))
    assert list(each(result, "benefit")) == ["A", "B", "S"]


def test_an_order_above_any_connection_limit_makes_no_ledger(run, tmp_path):
    finished = run(["B,12:00,buy,5000,ATO"], None)
    assert finished.status == 2
    assert "row 2: 5000 kWh in 15 minutes is above the connection limit" in finished.err
    assert not (tmp_path / "ledger").exists()


def test_on_a_node(run, anvil):
    assert_three_homes_shared(parsed(run([], THREE_HOMES, "--json", "--rpc", anvil.url)))


@pytest.mark.parametrize(("rules", "benefit"), [("study", "-2.2571"), ("community", "0.68305")])
def test_benefit_follows_the_meters(run, peerwatt, tmp_path, rules, benefit):
    market = ["--market", write(tmp_path, "market.toml", "metered = true"), "--json"]

    def stated():
        found = parsed(peerwatt("statement", "S", "--ledger", tmp_path / "ledger", "--json"))
        return found["benefit"], found["planned_benefit"], found["days"][0]["benefit"]

    waiting = parsed(run(FORECAST, None, *market, rules=rules))
    assert waiting["waits_for_readings"] and not waiting["delivery_verified"]
    assert each(waiting, "benefit", "planned_benefit")["S"] == ("3.9202", "3.9202")
    assert stated() == ("3.9202",) * 3
    text = peerwatt("statement", "S", "--ledger", tmp_path / "ledger").out
    assert "Planned benefit against the utility 3.92" in text

    result = parsed(run(FORECAST, CLOUD, *market, rules=rules))
    assert result["delivery_verified"]
    assert each(result, "benefit", "planned_benefit") == dict.fromkeys("SB", (benefit, "3.9202"))
    assert stated() == (benefit, "3.9202", benefit)


@pytest.mark.parametrize("rules", ["study", "community"])
def test_a_traded_slot_with_no_reading_is_named_and_not_verified(run, rules):
    result = parsed(run(FORECAST, ["B,12:00,2,0"], "--json", rules=rules))
    assert not result["delivery_verified"]
    assert result["unread_trades"] == [{"participant": "S", "slots": ["12:00"]}]
    text = run(FORECAST, ["B,12:00,2,0"], rules=rules).out
    assert "not verified for S, who traded at 12:00" in text


def test_a_net_beyond_a_stated_limit_is_flagged_and_connections_can_change(run, tmp_path):
    def listed(*rows):
        return write(tmp_path, "people.csv", "participant,bus,limit_kw,phase", *rows)

    flags = ["--json", "--participants", listed("A,4,4,", "B,6,,", "S,8,,B")]
    result = parsed(run([], THREE_HOMES, *flags))
    assert result["excessive_readings"] == [
        {"participant": "A", "slot": "12:00", "excess_kwh": "2"}
    ]
    assert each(result, "shared_in_kwh") == {"A": "1", "B": "1", "S": "0"}
    assert "A imported 2.000 kWh beyond" in run([], THREE_HOMES, *flags[1:]).out

    # The next day A has a higher limit, S another bus and phase, and B panels.
    listed("A,4,12,", "B,6,,", "S,7,,C")
    assert "another bus, phase or limit for 'A'" in run([], THREE_HOMES, *flags).err
    later = parsed(run([], ["A,12:00,3,0", "B,12:00,0,1", "S,12:00,0,2"], *flags, date=NEXT_DAY))
    assert later["excessive_readings"] == []
    assert each(later, "shared_out_kwh") == {"A": "0", "B": "1", "S": "2"}
    with open_ledger(tmp_path / "ledger") as ledger:
        seller = ledger.market.participants()[2]
    assert (seller.name, seller.bus, seller.phase) == ("S", 7, 3)

    listed("A,4,4,", "B,6,,", "S,8,,B")
    before = snapshot(tmp_path / "ledger")
    assert parsed(run([], THREE_HOMES, *flags)) == result
    assert snapshot(tmp_path / "ledger") == before


def test_phases_reach_the_grid_check_and_the_day_passes_its_audit(run, peerwatt, tmp_path):
    people = write(tmp_path, "people.csv", "participant,bus,phase", "B,12,A", "S,20,C")
    flags = ["--participants", people, "--feeder", "builtin", "--json"]
    first = parsed(run(["S,12:00,sell,6,ATO", "B,12:00,buy,1,ATO"], CLOUD, *flags))
    assert [cap["participant"] for cap in first["caps"]] == ["S"]
    assert peerwatt("audit", tmp_path / "ledger").status == 0
    assert parsed(run(["S,12:00,sell,6,ATO", "B,12:00,buy,1,ATO"], CLOUD, *flags)) == first


def test_late_readings_cannot_change_who_was_a_member_or_a_seller(run, tmp_path):
    run(FORECAST, None)
    before = snapshot(tmp_path / "ledger")
    assert "no participant 'A'" in run(FORECAST, THREE_HOMES).err
    assert snapshot(tmp_path / "ledger") == before
    text = run(FORECAST, ["S,12:00,0,2", "B,12:00,0,9"]).out
    assert "B exported, but was not registered to sell" in text and "beyond" not in text


def test_each_day_takes_its_rates_from_the_table(run, tmp_path):
    def rates(second):
        rows = [
            f"{day} {hour:02}:00,{rates}"
            for day, rates in ((DAY, "5.7982,1.68"), (NEXT_DAY, second))
            for hour in range(24)
        ]
        return ["--json", "--rates", write(tmp_path, "rates.csv", "start,retail,feed_in", *rows)]

    assert_three_homes_shared(parsed(run([], THREE_HOMES, *rates("4.099,-1"))))
    later = parsed(run([], THREE_HOMES, *rates("4.099,-1"), date=NEXT_DAY))
    # The band is 0 to 4. S gets 2 − 0.099 for each kWh, where it would have paid 1.
    assert later["sharing"] == [{"slot": "12:00", "price": "2", "kwh": "2"}]
    assert each(later, "benefit") == {"A": "3", "B": "1", "S": "5.802"}
    assert "other rates" in run([], THREE_HOMES, *rates("4,-1"), date=NEXT_DAY).err


def test_stopped_after_any_transaction_a_second_day_finishes_the_same(
    run, peerwatt, tmp_path, monkeypatch
):
    run([], ["S,12:00,1,0"])
    send, sent = EmbeddedChain.send, []

    def send_then_stop(*arguments):
        sent.append(send(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(EmbeddedChain, "send", send_then_stop)
    while (finished := run(FORECAST, CLOUD, "--json", date=NEXT_DAY)).status == 130:
        assert len(sent) < 30
    assert len(sent) > 10
    assert each(parsed(finished), "benefit") == {"S": "0.68305", "B": "0.68305"}
    accounts = parsed(peerwatt("statement", "--ledger", tmp_path / "ledger", "--json"))["accounts"]
    assert {account[key] for account in accounts for key in ("locked", "held", "debt")} == {"0"}


def test_in_the_demo_every_home_gains_though_most_do_nothing(peerwatt, monkeypatch):
    monkeypatch.setattr(reports, "write_demo_json", write := Mock(wraps=reports.write_demo_json))
    result = parsed(peerwatt("demo", "--rules", "community", "--json"))
    assert result["audit"]["passed"] and result["delivery_verified"]
    homes, days = result["homes"], result["days"]
    assert sum(row["planned_benefit"] == "0" for row in result["participants"]) == 4
    for home in homes:
        assert (
            Decimal(home["utility_alone"]) - Decimal(home["paid"]) == Decimal(home["benefit"]) > 0
        )
    assert total(homes, "benefit") == total(days, "benefit")
    benefits = [Decimal(day["benefit"]) for day in days]
    assert [day["sky"] for day in days] == ["sun", "broken cloud", "overcast"]
    assert benefits == sorted(benefits, reverse=True)
    assert "fee, which is taken bit by bit as a share of its gain" in reports.demo_text(
        write.call_args.args[0]
    )
