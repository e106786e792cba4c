"""`peerwatt.connect`, and the examples on its page."""

import json
import shutil
from datetime import date, datetime

import pytest
import requests

from peerwatt import PeerwattError, connect
from tests.anvil import running_anvil
from tests.paths import ROOT
from tests.pilot import NODE_START, PASSWORD
from tests.project.test_docs import blocks

DAY = "2027-03-02"


def offer(pilot, market, who, *rows, password=PASSWORD):
    return market.submit_offer(pilot.orders(*rows), keystore=pilot.keystore(who), password=password)


def test_the_examples_in_the_docs(pilot, monkeypatch, capsys):
    pilot.admit("Mali", deposit=100)
    pilot.keystore("Mali").rename(pilot.folder / "mali.json")
    shutil.copytree(ROOT / "examples", pilot.folder / "examples")
    monkeypatch.chdir(pilot.folder)
    monkeypatch.setenv("PEERWATT_PASSWORD", PASSWORD)
    exec("\n".join(blocks(ROOT / "docs" / "python.md", "python")), {})
    # 2 kWh at 4.50, and the buyer's half of 0.2 in wheeling.
    assert capsys.readouterr().out.splitlines()[-2:] == ["9.2 locked; 90.8 free", "open 2 None"]


def test_a_served_day_from_offers_to_its_outcome(pilot):
    with pilot.served() as server, connect(server.url) as market:
        assert market.day(DAY)["offers"] == 0
        offer(pilot, market, "Sun", "12:00,sell,3,3")
        assert offer(pilot, market, "Baan", "12:00,buy,2,3")["arrival"] == 2
        pilot.clock("2027-03-01T18:00")
        pilot.do("oracle", "oracle", "settle")

        day = market.day(date(2027, 3, 2))
        assert (day["stage"], day["kwh"], day["slots"][48]["price"]) == ("metering", "2", "3")
        served = requests.get(f"{server.url}/api/v1/days/{DAY}", timeout=60).json()
        assert day.keys() == served.keys()
        statement = market.statement("Baan")
        assert statement["free"] == "93.8"
        assert statement == json.loads(pilot.do(None, "statement", "Baan", "--json").out)


def test_a_folder_stays_open_to_other_writers(pilot):
    with connect(pilot.ledger) as market:
        as_baan = {"keystore": pilot.keystore("Baan"), "password": PASSWORD}
        rows = [{"slot": "12:00", "side": "buy", "kwh": 1.234, "price": 2.9}]
        assert market.submit_offer(rows, **as_baan)["locked"] == "3.702"
        pilot.fund("Baan", 1)
        assert market.submit_offer([], **as_baan, date=DAY)["locked"] == "0"
        assert market.statement("Baan")["free"] == "101"


def test_slips_are_peerwatt_errors_and_print_nothing(pilot, capsys):
    with connect(pilot.ledger) as market:
        for words, slip in {
            "has not opened 2027-03-09": lambda: market.day("2027-03-09"),
            "not a date": lambda: market.day(datetime(2027, 3, 2)),
            "did you mean 'Baan'": lambda: market.statement("baan"),
            "wrong password": lambda: offer(pilot, market, "Baan", "12:00,buy,1,3", password=""),
            "deposit 3.10 THB more": lambda: offer(pilot, market, "Sun", "12:00,buy,1,3"),
            "row 2: you are not registered": lambda: offer(pilot, market, "Baan", "9:00,sell,1,3"),
        }.items():
            with pytest.raises(PeerwattError, match=words):
                slip()
    with pytest.raises(PeerwattError, match="closed"):
        market.day(DAY)
    with pytest.raises(PeerwattError, match="not a ledger folder"), connect(pilot.folder / "none"):
        pass
    assert capsys.readouterr() == ("", "")


def test_on_a_node(blank):
    with running_anvil("--timestamp", NODE_START) as node:
        blank.at += ["--rpc", node.url]
        blank.create().admit("Baan", deposit=100)
        blank.do("operator", "market", "open")
        with connect(rpc=node.url, address=blank.address) as market:
            assert offer(blank, market, "Baan", "12:00,buy,2,3")["locked"] == "6.2"
            assert market.day(DAY)["offers"] == 1
            assert market.statement("Baan")["free"] == "93.8"
