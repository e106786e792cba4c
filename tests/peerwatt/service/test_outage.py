"""What the service makes up for under rules that restate: missed days, and a late tariff."""

import re
from datetime import timedelta

import pytest

from tests.peerwatt.roles.test_mending import balances, publish
from tests.peerwatt.service.test_jobs import DAY, HOMES, once
from tests.peerwatt.service.utility import ROLES, drop, hourly


@pytest.fixture
def listed(community):
    community.do(None, "roster", "load", community.file("homes.csv", HOMES))
    return community


def send_days(pilot, *days):
    """Dao takes 1 kWh in each hour of these days."""
    for day in (DAY + timedelta(days=after) for after in days):
        meters = {"70000001": (0, 0), "70000002": (0, 0), "70000003": (1, 0)}
        drop(pilot.folder / "inbox", f"{day}.csv", hourly(day, **meters))


def test_after_five_days_it_opens_and_bills_those_that_it_missed(listed):
    listed.offer("Baan", "12:00,buy,1,5")
    listed.clock("2027-03-06T09:00")
    send_days(listed, 0, 1, 2, 3)
    log = once(listed, *ROLES)
    assert re.findall(r"Opened 2027-03-(\d+), for readings", log) == ["03", "04", "05", "06"]
    assert re.findall(r"Opened 2027-03-(\d+); offers", log) == ["07", "08", "09"]
    assert "2027-03-02 is void" in log
    assert listed.balance("Baan")["free"] == "100"
    assert balances(listed)["Dao"] == str(-4 * 24 * 6)


def test_a_tariff_published_on_its_eve_holds_from_its_first_day(listed):
    once(listed, *ROLES)
    assert "until the auction" in publish(listed, "[[changes]]\nfrom = 2027-03-03\nretail = 7").out
    listed.clock("2027-03-04T09:00")
    send_days(listed, 0, 1)
    assert "Replaced the rates of 2027-03-03 to 2027-03-04" in once(listed, *ROLES)
    assert balances(listed)["Dao"] == str(-24 * (6 + 7))

    publish(listed, retail=5)
    once(listed, "utility")
    assert balances(listed)["Dao"] == str(-24 * (5 + 5))
