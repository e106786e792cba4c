"""Opening and voiding days, and the oracle that stays running."""

import json
import time
from dataclasses import replace
from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from ledger.folder import open_ledger
from ledger.market.days import open_day
from ledger.market.events import OfferAccepted, SlotSettled
from oracle.settings.published import Published
from tests.anvil import running_anvil
from tests.paths import ROOT
from tests.pilot import NODE_START, signer
from tests.processes import started
from tests.proxy import proxied

BACKGROUND = ROOT / "examples" / "background.csv"


def test_opening_is_safe_to_repeat_and_hard_to_mistype(pilot):
    opened = pilot.do("operator", "market", "open", "--days", 2).out
    assert opened.splitlines() == [
        "2027-03-02 was opened already.",
        "Opened 2027-03-03; offers close at 2027-03-02 18:00 +07.",
    ]
    assert "at most 62 days" in pilot.refused("operator", "market", "open", "--date", "2072-03-04")
    assert "is not the operator's" in pilot.refused("Baan", "market", "open")
    pilot.do("operator", "market", "open", "--date", "2027-03-05")
    assert "was skipped" in pilot.refused("operator", "market", "open", "--days", 5)
    assert [day["day"][-2:] for day in pilot.show()["days"]] == ["02", "03", "05"]


def test_a_day_is_voided_only_after_its_deadline(pilot):
    void = ["market", "void", "--date", "2027-03-02"]
    pilot.offer("Baan", "12:00,buy,1,5")
    pilot.clock("2027-03-02T00:00")
    assert "the oracle has until 2027-03-02 00:00" in pilot.refused("Baan", *void)
    pilot.clock("2027-03-02T00:00:01")
    assert "`market void`" in pilot.refused("oracle", "oracle", "settle", "--date", "2027-03-02")
    assert "abandoned" in pilot.do(None, "market", "show").out
    pilot.do("Baan", *void)
    assert pilot.balance("Baan")["free"] == "100"


@pytest.mark.parametrize(
    ("day", "eve", "after", "count", "slots"),
    [
        ("2027-03-28", "2027-03-27", "2027-03-29", 92, {"01:45": 7, "03:00": 8, "23:45": 91}),
        (
            "2027-10-31",
            "2027-10-30",
            "2027-11-01",
            100,
            {"02:15+02:00": 9, "02:15+01:00": 13, "23:45": 99},
        ),
    ],
)
def test_days_when_zurich_changes_its_clocks(blank, day, eve, after, count, slots):
    pilot = blank.create(start=f"{eve}T09:00", timezone="Europe/Zurich", metered=True)
    pilot.admit("Sun", "--sells")
    pilot.admit("Baan", deposit=100)
    pilot.do("operator", "market", "open")
    kwh = dict(zip(slots, (1, 2, 3), strict=True))
    pilot.offer("Sun", *(f"{slot},sell,{kwh[slot]},3" for slot in slots))
    pilot.offer("Baan", *(f"{slot},buy,{kwh[slot]},5" for slot in slots))
    unclear = pilot.refused("Baan", "wallet", "submit", pilot.orders("02:15,buy,1,5"))
    assert ("occurs twice" if count == 100 else "no 15-minute slot") in unclear
    pilot.clock(f"{eve}T18:00")
    pilot.do("oracle", "oracle", "settle")

    rows = [f"Baan,{slot},{kwh[slot]},0" for slot in slots]
    rows += [f"Sun,{slot},0,{min(kwh[slot], 2)}" for slot in slots]
    submit = ["meter", "submit", pilot.readings(*rows), "--date", day, "--allow-gaps", "--json"]
    pilot.clock(f"{day}T23:59")
    assert f"does not end until {after} 00:00" in pilot.refused("utility", *submit)
    pilot.clock(f"{after}T00:00")
    assert json.loads(pilot.do("utility", *submit).out)["stage"] == "closed"

    with open_ledger(pilot.ledger) as ledger:
        state = ledger.market.day(date.fromisoformat(day))
        events = list(ledger.market.day_events(state))
    assert (state.terms.slot_count, state.slots_read) == (count, count)
    traded = {event.slot: event.wh for event in events if hasattr(event, "trades")}
    assert traded == {slots[label]: 1000 * kwh[label] for label in slots}
    # 6 kWh at 4.1 and 3.9. Sun pays 10% towards its fee, and 6 for the kWh that it was short.
    assert [pilot.balance(who)["free"] for who in ("Baan", "Sun")] == ["75.4", "15.06"]
    assert pilot.peerwatt("audit", pilot.ledger).status == 0


def watching(pilot, *flags, at=None):
    watch = ["oracle", "watch", "--poll", 0.2, *flags]
    return started(*watch, *pilot.key("oracle"), *(at or pilot.at))


def with_traders(pilot):
    pilot.admit("Sun", "--sells")
    pilot.admit("Baan", deposit=100)
    return pilot


def trade(pilot):
    pilot.offer("Sun", "12:00,sell,2,3")
    pilot.offer("Baan", "12:00,buy,2,5")


def test_it_settles_at_the_gate_on_the_real_clock(blank):
    began = time.monotonic()
    pilot = with_traders(blank.create(start=None))
    # A market file sets its gate to the minute, which is long to wait. This one is as far off as
    # setting up took, which is several times what two offers take on the same machine.
    gate = int(time.time() + time.monotonic() - began) + 3
    with open_ledger(pilot.ledger, write=True) as ledger:
        day = datetime.fromtimestamp(gate + 25 * 3600, ZoneInfo("Asia/Bangkok")).date()
        terms = Published.read(ledger.market).settings.terms(day)
        open_day(ledger.market, signer("operator"), replace(terms, gate=gate))
    trade(pilot)
    with pilot.served(), watching(pilot) as oracle:
        oracle.wait_for("is settled and closed")
        assert "trying again" not in oracle.err
    with open_ledger(pilot.ledger) as ledger:
        offered, _, settled = ledger.market.events([OfferAccepted, SlotSettled])
        times = [ledger.market.chain.block(one.log.block).timestamp for one in (offered, settled)]
    assert times[0] < gate <= times[1] <= time.time()
    assert pilot.balance("Baan")["free"] == "91.8"


def test_it_outlives_an_outage_and_a_bad_file_and_tidies_what_is_overdue(blank):
    loads = blank.folder / "loads"
    loads.mkdir()
    (loads / "2027-03-02.csv").write_text("bus,slot,load_kw\n13,00:00,lots\n")
    with running_anvil("--timestamp", NODE_START) as node, proxied(node.url) as proxy:
        blank.at += ["--rpc", node.url]
        pilot = with_traders(blank.create("--feeder", "builtin", metered=True))
        pilot.do("operator", "market", "open", "--days", 2)
        trade(pilot)
        inputs = blank.folder / "inputs"
        at = ["--rpc", proxy.url, "--address", pilot.address, "--inputs", inputs]
        with watching(pilot, "--background", loads, "--feeder", "builtin", at=at) as oracle:
            oracle.wait_for("Watching")
            pilot.clock("2027-03-01T18:00")
            oracle.wait_for("2027-03-02.csv, row 2")
            (loads / "2027-03-02.csv").write_bytes(BACKGROUND.read_bytes())
            oracle.wait_for("2027-03-02 is settled, and waits for readings")

            pilot.offer("Baan", "12:00,buy,2,5")
            proxy.down = True
            oracle.wait_for("cannot reach the node")
            pilot.clock("2027-03-05T01:00")
            proxy.down = False
            oracle.wait_for("2027-03-02 is settled and closed")
            oracle.wait_for("2027-03-03 is void")
            assert [pilot.balance(who)["free"] for who in ("Baan", "Sun")] == ["91.8", "7.02"]

            pilot.do("operator", "market", "replace-oracle", signer("oracle2").address)
            assert oracle.status == 2 and "role has passed to" in oracle.err
    published = [json.loads(file.read_bytes()) for file in inputs.iterdir()]
    (day,) = [document for document in published if "background" in document]
    assert day["background"]["buses"][0]["kw"][0] == "0.7"


def test_with_confirmations_it_waits_for_the_last_offer_to_be_final(blank):
    with running_anvil("--timestamp", NODE_START) as node:
        blank.at += ["--rpc", node.url]
        pilot = with_traders(blank.create())
        pilot.do("operator", "market", "open")
        trade(pilot)
        pilot.clock("2027-03-01T18:00")
        settle = ["oracle", "settle", "--date", "2027-03-02", "--confirmations", 2]
        assert "not confirmed yet" in pilot.refused("oracle", *settle)
        node.rpc("anvil_mine", "0x2")
        node.rpc("evm_setIntervalMining", 1)
        assert "Trades: 1, 2 kWh" in pilot.do("oracle", *settle).out


def test_it_says_what_stops_it(pilot):
    assert "No day is waiting" in pilot.do("oracle", "oracle", "settle").out
    assert "takes offers until" in pilot.refused(
        "oracle", "oracle", "settle", "--date", "2027-03-02"
    )
    assert "lock the wallets out" in pilot.refused("oracle", "oracle", "watch")


def test_the_operator_is_warned_of_a_seller_whose_debt_keeps_growing(pilot):
    pilot.do("operator", "market", "open", "--days", 4)
    for day in (2, 3):
        pilot.do(
            "Sun", "wallet", "submit", pilot.orders("12:00,sell,2,3"), "--date", f"2027-03-0{day}"
        )
    for day in (2, 3):
        pilot.clock(f"2027-03-0{day - 1}T18:00")
        pilot.do("oracle", "oracle", "settle")
    pilot.clock("2027-03-04T06:00")
    pilot.meter("2027-03-02", "Sun,12:00,1,0")
    assert "Warning" not in pilot.do(None, "market", "show").out
    pilot.meter("2027-03-03", "Sun,12:00,1,0")
    warning = "Warning: Sun: its debt has grown to 12 over the last 2 days"
    assert warning in pilot.do(None, "market", "show").out
    with pilot.served(), watching(pilot) as oracle:
        oracle.wait_for(warning)
