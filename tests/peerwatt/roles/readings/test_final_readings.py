"""Readings under the study's rules, where they are final."""

import json
from datetime import date

import pytest

from clearing.tables import Readings
from ledger.folder import open_ledger
from ledger.market.readings import post_readings, sign_readings
from ledger.market.records import day_record
from tests.pilot import signer

DAY = "2027-03-02"
QUARTERS = [f"{hour:02}:{minute:02}" for hour in range(24) for minute in (0, 15, 30, 45)]


@pytest.fixture
def sold(pilot):
    """Sun has sold 2 kWh to Baan at noon, for 7.8, and the day is over."""
    pilot.offer("Sun", "12:00,sell,2,3")
    pilot.offer("Baan", "12:00,buy,2,5")
    pilot.clock("2027-03-01T18:00")
    pilot.do("oracle", "oracle", "settle")
    pilot.clock("2027-03-03T00:00")
    return pilot


def submit(pilot, *rows):
    return ["meter", "submit", pilot.readings(*rows), "--date", DAY]


def test_nobody_can_sell_withdraw_and_deliver_nothing(sold):
    assert "Nothing is free" in sold.do("Sun", "wallet", "withdraw", "all").out
    shown = sold.meter(DAY, "Sun,12:00,0,0", "Baan,12:00,0.5,0").err
    assert "charge 12.00 THB, at a retail rate of 6." in shown
    assert "credit 3.00 THB, at a feed-in rate of 2." in shown
    # 7.8, less 0.78 towards the fee, against 12 at the retail rate.
    balance = sold.balance("Sun")
    assert (balance["withdrawable"], balance["held"], balance["debt"]) == ("0", "0", "4.98")


def test_a_negative_deviation_is_shown_as_it_is(sold):
    shown = sold.meter(DAY, "Sun,12:00,0,2", "Baan,12:00,1.7,0").out
    assert ["Baan", "-0.300", "-0.60"] in [line.split()[:3] for line in shown.splitlines()]


def test_every_row_is_checked_before_anything_is_sent(sold):
    sold.admit("Late")
    block = sold.show()["block"]
    rows = ["Sun,00:00,0,1", "Sun,23:45,0,5.001", "Ghost,12:00,1,0", "Late,12:00,1,0"]
    faults = sold.refused("utility", *submit(sold, *rows), "--allow-gaps")
    assert faults.splitlines()[1:] == [
        "  row 3: 'Sun' has a reading above the connection limit, 5 kWh a slot",
        "  row 4: 'Ghost' is not a participant",
        "  row 5: 'Late' joined after 2027-03-02 was settled",
    ]
    assert "is not the utility's" in sold.refused("operator", *submit(sold, rows[0]))
    assert sold.show()["block"] == block


def test_a_gap_is_refused_and_a_full_day_is_not(sold):
    rows = [f"{who},{slot},0,0" for who in ("Sun", "Baan") for slot in QUARTERS]
    assert "no reading for 'Baan' at 23:45." in sold.refused("utility", *submit(sold, *rows[:-1]))
    assert "closed" in sold.do("utility", *submit(sold, *rows)).out


def test_readings_resume_and_are_final(sold):
    with open_ledger(sold.ledger, write=True) as ledger:
        market, utility = ledger.market, signer("utility")
        state = market.day(date.fromisoformat(DAY))
        signed = sign_readings(utility, market, state, Readings.from_rows([(2, 4, 1000, 0)]))
        result = day_record(market.day_events(state)).result
        post_readings(market, utility, state, result, signed[:10])
    changed = submit(sold, "Baan,01:00,2,0")
    assert "differs at 01:00" in sold.refused("utility", *changed, "--allow-gaps")
    rows = ["Baan,20:00,1,0", "Baan,01:00,1,0"]
    sold.meter(DAY, *rows)
    assert "settled already" in sold.meter(DAY, *rows).err
    assert sold.balance("Baan")["free"] == "79.8"


def test_the_utilitys_deposit_pays_the_credits_that_it_owes(sold):
    # 5 kWh more than it sold earns 10. The utility has 0.4 of wheeling and 0.78 of fee.
    sold.meter(DAY, "Sun,13:00,0,5")
    status = json.loads(sold.do(None, "meter", "status", "--json").out)
    assert status["debts"] == [{"participant": "Sun", "debt": "-8.82"}]
    assert sold.balance("Sun")["withdrawable"] == "8.2"
    assert "Paid 8.82 THB of credits" in sold.fund("utility", 10).out
    assert [sold.balance(who)["free"] for who in ("Sun", "utility")] == ["17.02", "1.18"]


def test_readings_after_their_deadline_are_refused(sold):
    assert DAY in sold.do(None, "meter", "status").out
    assert "No day is ready" in sold.do("Sun", "market", "close").out
    sold.clock("2027-03-05T00:01")
    assert "were due by 2027-03-05 00:00" in sold.refused("utility", *submit(sold))
    sold.do("Sun", "market", "close")
    assert sold.balance("Sun")["free"] == "7.02"


def test_a_reading_from_before_a_membership_or_a_raised_limit_is_refused(blank):
    pilot = blank.create(metered=True, settlement_hours=20)
    pilot.admit("Baan")
    pilot.do("operator", "market", "open")
    pilot.clock("2027-03-02T12:05")
    late, raised = pilot.form("Late"), pilot.form("Baan", limit_kw=40)
    pilot.do("operator", "market", "register", late, raised)
    pilot.do("oracle", "oracle", "settle")
    pilot.clock("2027-03-03T06:00")
    early = pilot.readings("Late,12:00,1,0", "Baan,12:00,6,0")
    refusal = pilot.refused("utility", "meter", "submit", early, "--date", "2027-03-02")
    assert "row 2: 'Late' has a reading from before it joined" in refusal
    assert "row 3: 'Baan' has a reading above the connection limit, 5 kWh" in refusal
    # Baan lacks 95 readings, and Late the 46 from 12:30 on.
    assert "and 140 more" in pilot.meter("2027-03-02", "Late,12:15,1,0", "Baan,12:15,6,0").err
    assert pilot.balance("Baan")["debt"] == "36"
