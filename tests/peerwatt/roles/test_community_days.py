"""What a market on `v1` can do, done under the community rules: served, and with a feeder."""

import json
from contextlib import closing
from datetime import date

import httpx
import pytest

from ledger.folder import open_ledger
from peerwatt import connect
from peerwatt.books.bills import month_bill
from peerwatt.books.cache import Index
from tests.peerwatt.books.slow_bills import slow_bills
from tests.pilot import PASSWORD, signer
from tests.processes import started
from tests.signing_in import bearer

DAY = "2027-03-02"


def audited(pilot):
    finished = pilot.peerwatt("audit", pilot.ledger, "--json")
    assert finished.status == 0, finished.out + finished.err
    return json.loads(finished.out)


def test_new_terms_wait_for_a_new_day_and_a_suspended_member_shares_nothing(community):
    def publish(**settings):
        file = community.market_file(**{"rules": "community"} | settings)
        return community.attempt("operator", "market", "publish", file)

    assert "rules" in publish(rules="study", metered=True).err
    assert "new values for: wheeling" in publish(wheeling=0.4).out
    community.do("operator", "market", "suspend", "Sun")
    sale = community.orders("12:00,sell,1,3")
    assert "suspended" in community.refused("Sun", "wallet", "submit", sale)
    community.settle(2)
    community.meter(DAY, "Sun,12:00,0,2", "Baan,12:00,2,0")
    community.do("operator", "market", "resume", "Sun")
    community.do("operator", "market", "open")
    with connect(community.ledger) as market:
        as_baan = {"keystore": community.keystore("Baan"), "password": PASSWORD}
        rows = [{"slot": "09:00", "side": "buy", "kwh": 1, "price": 4}]
        assert market.submit_offer(rows, **as_baan)["locked"] == "4.2"
        community.settle(4)
        community.meter("2027-03-04", "Sun,12:00,0,2", "Baan,12:00,2,0")
        # Nothing on the first day. Then 2 kWh at 4 and half of 0.4, in place of 6.
        assert market.statement("Baan")["benefit"] == "3.6"
        assert [market.day(day)["benefit"] for day in (DAY, "2027-03-04")] == ["0", "7.2"]
    assert audited(community)["passed"]


def test_only_a_days_members_wait_for_its_readings(community):
    community.do("Dao", "wallet", "leave")
    community.do("operator", "market", "open", "--days", 2)
    community.clock("2027-03-01T18:00")
    community.admit("Late")
    community.clock("2027-03-03T06:00")
    with open_ledger(community.ledger) as ledger:
        market, month = ledger.market, date(2027, 3, 1)
        bills = slow_bills(market, month)
        with closing(Index(community.folder / "index", market)) as index:
            index.catch_up()
            with index.snapshot() as snapshot:
                now = market.chain.now()
                assert bills == {who: month_bill(snapshot, who, month, now) for who in bills}
    waiting = {bill.name: [day.day for day in bill.waiting_days] for bill in bills.values()}
    assert waiting == {"Sun": [2, 3], "Baan": [2, 3], "Dao": [2], "Late": [3]}


def test_a_comparison_follows_corrections(earlier):
    earlier.settle(2)
    earlier.meter(DAY, "Sun,12:00,0,2", "Baan,12:00,1,0")
    earlier.correct(DAY, "Baan,12:00,2,0", "Dao,19:00,1,0")
    result = json.loads(earlier.do(None, "compare", "--json").out)
    saved = {row["scheme"]: row["saving"] for row in result["schemes"]}
    # 1 kWh was shared, and 2 would have been. Each saves 6 - 2 - 0.2.
    assert (saved["settled"], saved["ideal"]) == ("3.8", "7.6")


def test_a_served_day_with_a_feeder_phases_and_dynamic_rates(blank):
    pilot = blank.create(
        *("--feeder", "builtin"), rules="community", dynamic_rates=True, sharing_price="ratio"
    )
    forms = pilot.form("Sun", "--sells", "--phase", "a", limit_kw=400), pilot.form("Baan")
    pilot.do("operator", "market", "register", *forms)
    for who in ("Sun", "Baan"):
        pilot.fund(who, 500)
    hours = [(day, hour) for day in (2, 3) for hour in range(24)]
    rows = (f"2027-03-0{day} {hour:02}:00,{8 if hour == 12 else 6},2\n" for day, hour in hours)
    rates = pilot.file("rates.csv", "start,retail,feed_in\n" + "".join(rows))

    with pilot.served() as server, httpx.Client(base_url=server.url, timeout=60) as web:
        pilot.do("operator", "market", "open", "--days", 2, "--rates", rates)
        # 360 kW on one phase is far more than the feeder carries.
        pilot.offer("Sun", "12:00,sell,1,3", "13:00,sell,90,3")
        pilot.offer("Baan", "12:00,buy,1,7")
        with started("oracle", "watch", "--poll", 0.2, *pilot.key("oracle"), *pilot.at) as oracle:
            pilot.clock("2027-03-01T18:00")
            oracle.wait_for(f"{DAY} is settled")
        pilot.clock("2027-03-03T06:00")
        pilot.meter(DAY, "Sun,12:00,0,2", "Baan,12:00,3,0")
        web.headers.update(bearer(web, signer("operator")))
        grid = web.get(f"/api/v1/days/{DAY}/slots/13:00/grid").json()
        assert (grid["capped_slots"], grid["phases"]) == (["13:00"], {"1": "A"})

        def at_noon(route):
            prices = web.get(f"/api/v1/participants/{route}?kw=4").json()
            return next(it["value"] for it in prices if it["start"] == "2027-03-03T05:00:00Z")

        # The band is 2.1 to 7.9. A third of another kWh taken would have been shared, at
        # 2.1 × 7.9 × 4 ÷ (5.8 × 2 + 2.1 × 4) = 3.318, and all of one given, at the floor.
        assert at_noon("2/expected-prices/import") == pytest.approx(8 + (3.418 - 8) / 3, abs=1e-6)
        assert at_noon("1/expected-prices/export") == 2

    with connect(pilot.ledger) as market:
        # 1 kWh traded at 5, and 1 shared at 2.1 × 7.9 × 3 ÷ (5.8 × 2 + 2.1 × 3) = 2.780446.
        assert market.statement("Baan")["benefit"] == "8.019554"
    assert audited(pilot)["counts"]["caps"] == 1
