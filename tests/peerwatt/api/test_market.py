"""`peerwatt.connect`, and the examples on its page."""

import json
import shutil
from datetime import date, datetime

import pytest
import requests
from web3.exceptions import ContractCustomError

from peerwatt import PeerwattError, audit_ledger, connect
from tests.anvil import running_anvil
from tests.paths import ROOT
from tests.pilot import NODE_START, PASSWORD
from tests.processes import serving
from tests.project.test_docs import blocks, run_in_bash

DAY = "2027-03-02"


def offer(pilot, market, who, *rows, password=PASSWORD):
    return market.submit_offer(pilot.orders(*rows), keystore=pilot.keystore(who), password=password)


def test_the_page_goes_through_a_whole_day(tmp_path, monkeypatch, capsys):
    """Its figures: 2 kWh at 4, 0.198 a kWh in wheeling with half of it Mali's, and 0.5 to share."""
    page = ROOT / "docs" / "python.md"
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    run_in_bash("".join(blocks(page, "sh")), tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PEERWATT_PASSWORD", "only-a-rehearsal")
    with serving(tmp_path / "ledger") as server:
        monkeypatch.setenv("LEDGER_URL", server.url)
        exec("\n".join(blocks(page, "python")), {})
    printed, (promised,) = iter(capsys.readouterr().out.splitlines()), blocks(page, "text")
    assert [line for line in promised.splitlines() if line not in printed] == []


def test_a_served_day_from_offers_to_its_outcome(pilot):
    with pilot.served() as server, connect(server.url) as market:
        assert market.day(DAY)["offers"] == 0
        offer(pilot, market, "Sun", "12:00,sell,3,3")
        assert offer(pilot, market, "Baan", "12:00,buy,2,3")["arrival"] == 2
        pilot.clock("2027-03-01T18:00")
        assert market.trades(DAY).empty and market.readings(DAY).import_kwh.sum() == 0
        market.settle(DAY, keystore=pilot.keystore("oracle"), password=PASSWORD)
        # 2 kWh at 3, and half of 0.2 a kWh in wheeling from each side.
        trade = ["12:00", "Baan", "Sun", 2, 6.2, 5.8, 0.4, 0.2, 0.2, 0]
        assert market.trades(DAY).to_numpy().tolist() == [trade]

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
    def settle(who):
        market.settle(DAY, keystore=pilot.keystore(who), password=PASSWORD)

    with connect(pilot.ledger) as market:
        for words, slip in {
            "has not opened 2027-03-09": lambda: market.day("2027-03-09"),
            "not a date": lambda: market.day(datetime(2027, 3, 2)),
            "serve the folder": lambda: market.web3,
            "is not the oracle's": lambda: settle("Baan"),
            "takes offers until": lambda: settle("oracle"),
            "there is no": lambda: audit_ledger(pilot.folder / "none"),
            "not a Peerwatt export": lambda: audit_ledger(pilot.password),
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


def test_an_audit_returns_its_findings(pilot):
    export = pilot.folder / "export.jsonl"
    pilot.peerwatt("export", pilot.ledger, export)
    assert audit_ledger(pilot.ledger)["counts"]["participants"] == 2
    export.write_bytes(b"".join(export.read_bytes().splitlines(keepends=True)[:2]))
    report = audit_ledger(export, stock_evm=True)
    assert not report["passed"] and "cut short" in report["findings"][0]["message"]


def test_on_a_node(blank):
    with running_anvil("--timestamp", NODE_START) as node:
        blank.at += ["--rpc", node.url]
        blank.create().admit("Baan", deposit=100)
        blank.do("operator", "market", "open")
        as_baan = {"keystore": blank.keystore("Baan"), "password": PASSWORD}
        inputs = blank.ledger / "inputs"
        with connect(rpc=node.url, address=blank.address, inputs=inputs, **as_baan) as market:
            assert offer(blank, market, "Baan", "12:00,buy,2,3")["locked"] == "6.2"
            assert market.day(DAY)["offers"] == 1
            assert market.statement("Baan")["free"] == "93.8"
            withdraw = market.contract.functions.withdraw
            with pytest.raises(ContractCustomError):
                withdraw(94 * 10**9).transact()
            market.web3.eth.wait_for_transaction_receipt(withdraw(10**9).transact())
            assert market.statement("Baan")["free"] == "92.8"
            assert audit_ledger(market)["passed"]
