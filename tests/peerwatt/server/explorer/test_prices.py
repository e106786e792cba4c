"""Expected prices, and pages on a market whose rates vary. Figures are worked out by hand."""

from datetime import datetime
from itertools import pairwise

import pytest

from ledger.market.market import UTILITY
from peerwatt.server.explorer.views.reasons import Level, why_by_levels
from tests.peerwatt.audit.community import DAY, enrol
from tests.peerwatt.audit.ledgers import ANN, BAHT, BOB, DAYS, NOON, SUN, buy, key, new_market, sell
from tests.peerwatt.server.markets import client_of, copy_of, page
from tests.signing_in import sign_in

LATE = 4
SUNNY, CLOUDY, COMING, OPEN = DAYS[0], DAYS[1], DAYS[3], DAYS[4]
# The band is 1.1 to 5.9, so sharing is at 3.5 with 0.1 of wheeling on each side. From 02:00 to
# 03:00 both rates are negative, and there is no band.
SETTINGS = {
    "rules": "community",
    "wheeling": "0.2",
    "retail": {"00:00": "6", "02:00": "-1", "03:00": "6"},
    "feed_in": {"00:00": "1", "02:00": "-2", "03:00": "1"},
}


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    """At noon Ann took 1 kWh on two days, and Sun had 3 kWh to spare on one of them."""
    path = tmp_path_factory.mktemp("prices")
    with new_market(path, **SETTINGS) as hands:
        for name in ("Ann", "Bob", "Sun"):
            enrol(hands, key(name), name, watts=20_000, sells=name == "Sun")
        hands.deposit(dict.fromkeys((ANN, BOB, SUN), 100 * BAHT))
        for day, spare in [(SUNNY, 3_000), (CLOUDY, 0)]:
            hands.open(day)
            hands.settle(day)
            rows = [(ANN, NOON, 1_000, 0), (SUN, NOON, 0, spare), (SUN, 8, 0, 5_000)]
            hands.meter(day, rows)
        hands.open(COMING)
        orders = {BOB: [buy(NOON, 500, 3_000_000)], SUN: [sell(NOON, 500, 2_000_000)]}
        hands.offer(COMING, orders)
        hands.settle(COMING)
        enrol(hands, key("Late"), "Late")
        hands.open(OPEN)
        enrol(hands, key("Ann"), "Ann", watts=40_000)
        hands.chain.set_time(hands.market.day(COMING).terms.start + 20 * 60)
    return path


@pytest.fixture(scope="module")
def varied(ledger, tmp_path_factory):
    with client_of(copy_of(ledger, tmp_path_factory.mktemp("varied"))) as client:
        sign_in(client, key("operator"))
        yield client


def prices(client, account, direction, **query):
    path = f"/api/v1/participants/{account}/expected-prices/{direction}"
    return client.get(path, params=query).json()


@pytest.mark.parametrize(
    ("account", "direction", "query", "day", "time", "value"),
    [
        (ANN, "import", {}, COMING, "12:00", (3.6 + 6) / 2),
        # With 5 kWh more, 3 kWh would have covered half of the sunny day's shortfall.
        (ANN, "import", {"kw": 20}, COMING, "12:00", ((3.6 + 6) / 2 + 6) / 2),
        (ANN, "import", {"outlook": "worst"}, COMING, "12:00", 6),
        (ANN, "import", {}, COMING, "20:00", 6),
        (ANN, "import", {}, COMING, "02:00", -1),
        (ANN, "export", {}, COMING, "12:00", 1),  # She may not sell.
        (BOB, "import", {}, COMING, "12:00", 3.1),
        (BOB, "import", {"kw": 4}, COMING, "12:00", (3.1 + 4.8) / 2),
        (BOB, "import", {"kw": 4, "outlook": "worst"}, COMING, "12:00", (3.1 + 6) / 2),
        (SUN, "export", {}, COMING, "12:00", 2.9),
        # Of 1 kWh more, a quarter would have been shared in the sun, and all of it under cloud.
        (SUN, "export", {"kw": 4}, OPEN, "12:00", (1 + 2.4 / 4 + 3.4) / 2),
        (SUN, "export", {}, OPEN, "02:00", -2),
        (LATE, "import", {}, COMING, "12:00", 6),
        (LATE, "import", {}, OPEN, "12:00", 4.8),
    ],
)
def test_an_expected_price(varied, account, direction, query, day, time, value):
    found = prices(varied, account, direction, **query)
    by_start = {datetime.fromisoformat(it["start"]): it["value"] for it in found}
    start = datetime.fromisoformat(f"{day}T{time}+07:00")
    assert by_start[start] == pytest.approx(value, abs=1e-6)


def test_prices_run_without_a_gap_from_the_present_slot(varied):
    found = prices(varied, ANN, "import")
    assert found[0] == {
        "start": "2031-03-05T17:15:00Z",
        "end": "2031-03-05T17:30:00Z",
        "value": 6,
    }
    assert len(found) == 2 * 96 - 1
    assert all(one["end"] == after["start"] for one, after in pairwise(found))
    assert "neither imports" in prices(varied, UTILITY, "import")["detail"]
    for kw in ("0", "nan", "-1"):
        assert "kw" in prices(varied, ANN, "import", kw=kw)["detail"]


def test_without_sharing_the_price_is_the_utilitys(client):
    assert {it["value"] for it in prices(client, 1, "export")} == {1.68}


def test_old_days_say_nothing_and_an_overdue_day_says_so(varied, monkeypatch):
    assert "Waiting for meter readings" in page(varied, f"/days/{COMING}").text
    with varied.site.index.snapshot() as snapshot:
        later = snapshot.timestamp + 40 * DAY
    monkeypatch.setattr(type(varied.site), "now", lambda *_: later)
    found = prices(varied, ANN, "import")
    assert {it["value"] for it in found} == {6, -1}
    assert found[0]["start"] == "2031-04-14T17:15:00Z"
    assert "readings were due by" in page(varied, f"/days/{COMING}")["overdue"].text
    assert "Anyone may now void it" in page(varied, f"/days/{OPEN}")["overdue"].text
    assert "Waiting" not in page(varied, "/days").text


def test_closed_slots_and_negative_rates_are_shown(varied):
    day = page(varied, f"/days/{SUNNY}")
    assert "Closed: 02:00 to 02:45." in day["closed"].text
    assert day["slots"].rows[8].text.startswith("02:00 closed 0.000 – 0.000 -1.00 -2.00")
    slot = page(varied, f"/days/{SUNNY}/slots/02:00")
    assert slot["explanation"].text.startswith("This slot is closed")
    assert "Exporting to it costs money" in slot["rates"].text
    assert slot["readings"].rows[0].values[-1] == "10"  # 5 kWh at −2
    offered = [it.text for it in page(varied, "/offer")["order"].all("option")]
    assert "01:45" in offered and "02:00" not in offered


def test_a_draft_locks_for_non_delivery_under_that_days_connection(varied):
    def draft(name, side, kwh):
        orders = [{"slot": "12:00", "side": side, "kwh": kwh, "price": "3"}]
        request = {"date": str(OPEN), "address": key(name).address, "orders": orders}
        return varied.post("/api/v1/drafts", json=request).json()

    sale = draft("Sun", "sell", "2")
    assert sale["most_cost"] == "6.2"  # 2 × (6 − 3 + 0.1)
    assert sale["typed_data"]["domain"]["version"] == "2"
    assert "limit of 20 kW" in draft("Ann", "buy", "6")["obstacles"][0]
    assert draft("Late", "buy", "0.001")["obstacles"][0].startswith("Deposit 0.01 more")


@pytest.mark.parametrize(
    ("book", "won", "words"),
    [
        ([("buy", 5, 2, 2), ("sell", 2, 2, 2)], 3.5, "from 2.00 to 5.00 suits every order"),
        ([("buy", 3, 2, 2), ("sell", 2, 2, 2)], 3, "3.00 is nearest to the reference price, 3.50"),
        ([("buy", 5, 2, 2), ("buy", 4, 1, 0), ("sell", 2, 2, 2)], 4, "from 4.00 to 5.00"),
        ([("buy", 5, 2, 2), ("sell", 2, 2, 2), ("sell", 3, 1, 0)], 3, "from 2.00 to 3.00"),
        ([("buy", 3, 2, 2), ("sell", 3, 2, 2)], 3, "Only 3.00"),
        ([("buy", None, 1, 1), ("sell", None, 2, 1)], 1, "down to the floor, so that sets"),
    ],
)
def test_why_a_price_won_by_levels(book, won, words):
    unit = 10**6
    levels = [
        Level(side=side, limit=limit and limit * unit, orders=1, kwh=wh, filled_kwh=filled)
        for side, limit, wh, filled in book
    ]
    assert words in why_by_levels(levels, int(won * unit), unit, 6 * unit, 3_500_000)
