"""Offers that a delegate makes from the member's readings."""

import shutil
from datetime import date

import pytest

from clearing.tables import ATO, BUY, SELL
from ledger.folder import open_ledger
from tests.pilot import Pilot
from tests.processes import here, started

AUTOBID = ["wallet", "autobid", "--for"]


@pytest.fixture(scope="module")
def _read(tmp_path_factory, _community):
    pilot = Pilot(tmp_path_factory.mktemp("read"), here)
    shutil.copytree(_community, pilot.ledger)
    pilot.do("operator", "market", "open", "--days", 7)
    pilot.delegate("Baan")
    assert "no readings of Baan yet" in pilot.do("bot", *AUTOBID, "Baan").out
    for day in (2, 3, 4):
        pilot.clock(f"2027-03-0{day - 1}T18:00")
        pilot.do("oracle", "oracle", "settle")
    pilot.clock("2027-03-05T00:00")
    for day, kwh in ((2, 1), (3, 2), (4, 4)):
        rows = f"Baan,12:00,{kwh},0", "Baan,13:00,0,1", "Sun,12:00,0,3"
        pilot.meter(f"2027-03-0{day}", *rows, *["Baan,19:00,1,0"] * (day == 2))
    return pilot


@pytest.fixture
def read(blank, _read):
    """Baan has 100 − 6 × 4.1 − 2 × 6 + 3 × 2 = 69.4, and the next gate is that of 2027-03-06."""
    shutil.copytree(_read.ledger, blank.ledger)
    return blank


def live(pilot, participant=2, day=6):
    with open_ledger(pilot.ledger) as ledger:
        state = ledger.market.day(date(2027, 3, day))
        *_, offer = ledger.market.offers_of(state, participant)
        return [row[1:] for row in offer.orders.rows()]


def test_it_offers_the_median_at_the_reference_price_and_follows_corrections(read):
    assert "3 days of readings" in read.do("bot", *AUTOBID, "Baan").out
    # Baan may not sell, and 19:00 was read on one day alone.
    assert live(read) == [(48, BUY, 2000, 4_000_000), (76, BUY, 1000, 4_000_000)]
    assert "up to date" in read.do("bot", *AUTOBID, "Baan").out
    read.correct("2027-03-02", "Baan,12:00,3,0")
    read.do("bot", *AUTOBID, "Baan", "--ato")
    assert live(read) == [(48, BUY, 3000, ATO), (76, BUY, 1000, ATO)]
    read.do("Baan", "wallet", "cancel")
    assert "its own offer" in read.do("bot", *AUTOBID, "Baan").out


def test_it_keeps_within_the_daily_lock_and_the_funds(read):
    read.delegate("Baan", lock=6.15)
    assert "would lock 12.30 THB" in read.do("bot", *AUTOBID, "Baan").out
    assert [wh for _, _, wh, _ in live(read)] == [1000, 500]

    read.delegate("Sun")
    read.do("Sun", "wallet", "withdraw", "all")
    assert "too little to lock" in read.do("bot", *AUTOBID, "Sun").out
    read.fund("Sun", 3.1)
    read.do("bot", *AUTOBID, "Sun", "--sell-limit", 3)
    # A kWh that is not delivered costs 6 + 0.1 − 3.
    assert live(read, participant=1) == [(48, SELL, 1000, 3_000_000)]


def test_it_stays_running_until_it_is_revoked(read):
    with read.served():
        watch = [*AUTOBID, "Baan", "--watch", "--poll", 1, *read.key("bot"), *read.at]
        with started(*watch) as bot:
            bot.wait_for("Accepted for 2027-03-06")
            read.clock("2027-03-05T18:00")
            bot.wait_for("Accepted for 2027-03-07")
            read.do("Baan", "wallet", "revoke")
            assert bot.status == 2 and "has no delegate" in bot.err
            assert bot.out.count("Accepted") == 2
