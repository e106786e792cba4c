"""What the pages say. Expected figures are from `peerwatt statement` or worked out by hand."""

import csv
import io
import json
from decimal import Decimal
from urllib.parse import quote

import pytest

from ledger.market.events import EVENT_TYPES
from ledger.market.market import OPERATOR, UTILITY
from peerwatt.books.posting import BOOKKEEPING
from peerwatt.language import Words
from peerwatt.server.explorer import rendering
from peerwatt.server.explorer.views import events, grid
from tests.peerwatt.server.markets import (
    FARM,
    FORMULA,
    HTML,
    NAMES,
    OPEN,
    SETTLED,
    THAI,
    VOIDED,
    crawl,
    page,
)


@pytest.fixture(scope="module")
def pages(client):
    return crawl(client)


@pytest.fixture
def statement(peerwatt, eventful):
    return lambda name: json.loads(peerwatt("statement", name, "--ledger", eventful, "--json").out)


def test_every_link_leads_to_a_page(pages):
    sections = {path.split("?")[0].split("/")[1] for path in pages}
    assert sections >= {"days", "participants", "grid", "ledger", "events", "blocks"}
    assert sections >= {"transactions", "audit", "offer", "api"}


def test_pages_load_nothing_from_elsewhere_and_need_no_inline_code(client, pages):
    for root in pages.values():
        for element in root.all():
            assert not any(key == "style" or key.startswith("on") for key in element.attributes)
            for key in ("src", "href", "action"):
                assert "//" not in (element.attributes.get(key) or "")
        assert all(not script.children for script in root.all("script"))
    assert "default-src 'none'" in client.get("/").headers["content-security-policy"]


@pytest.mark.parametrize("name", NAMES)
def test_a_participants_figures_equal_its_statement(client, ids, statement, name):
    expected = statement(name)
    root = page(client, f"/participants/{ids[name]}?date={SETTLED}")
    served = client.get(f"/api/v1/participants/{ids[name]}").json()
    for key in ("free", "locked", "held", "debt", "benefit"):
        assert root[key].values[0] == served[key] == expected[key]
    assert root["connection_fee_paid"].values[0] == expected["connection_fee_paid"]
    assert served["connection_fee_due"] == expected["connection_fee_due"]

    trades = [line for line in expected["lines"] if line["kind"] in ("bought", "sold")]
    assert trades
    for row, line in zip(root["trades"].rows, trades, strict=True):
        assert row.values[:2] == [line["kwh"], line["amount"]]
        assert line["counterparty"] in row.text
        assert row.links[2].startswith(f"/transactions/{line['transaction']}")

    (day,) = (day for day in expected["days"] if day["date"] == str(SETTLED))
    keys = [
        "benefit",
        "planned_benefit",
        "bought_kwh",
        "paid",
        "sold_kwh",
        "received",
        "connection_fee",
    ]
    keys += ["deviation_kwh", "deviation_owed"]
    assert root["days"].rows[-1].values == [day[key] for key in keys]
    assert client.get(f"/api/v1/participants/{ids[name]}/statement").json() == expected


def test_the_ledger_exercises_locks_debts_and_fees(statement):
    assert Decimal(statement(THAI)["locked"]) == 2 * Decimal("4.099")
    assert Decimal(statement(HTML)["debt"]) > 0
    assert Decimal(statement(FARM)["connection_fee_paid"]) > 0


@pytest.mark.parametrize(("name", "account"), [("utility", UTILITY), ("operator", OPERATOR)])
def test_a_roles_figures_equal_its_statement(client, statement, name, account):
    expected = statement(name)
    assert Decimal(expected["free"]) > 0
    assert page(client, f"/participants/{account}")["free"].values == [expected["free"]]
    assert client.get(f"/api/v1/participants/{account}/statement").json() == expected


def test_the_day_adds_up(client, statement):
    root = page(client, "/days/2031-03-01")
    assert root["traded"].values == ["4.5"]
    assert root["wheeling"].values == ["0.891"]  # 4.5 kWh at 0.198
    benefits = sum(Decimal(statement(name)["benefit"]) for name in NAMES)
    assert Decimal(root["benefit"].values[0]) == benefits
    prices = [next(row.all("td")).text for row in root["slots"].rows]
    assert prices == ["4.00", "4.00", "3.7391", "no trade", "no trade", "3.50"]


def test_the_utility_earns_its_cost_of_capital_at_the_default_rate(client):
    root = page(client, f"/participants/{UTILITY}")
    assert root["revenue"].values == ["0.891"]
    earnings = client.get("/api/v1/market").json()["utility"]
    # 0.198 is the study's rate for a return of 4.73%, rounded to three places.
    assert earnings["roic"] == pytest.approx(0.0473, abs=0.002)
    assert f"{100 * earnings['roic']:.2f}%" in root["roic"].text


@pytest.mark.parametrize(
    ("day", "slot", "words"),
    [
        (SETTLED, "10:00", "4.00 wins because it trades the most energy: 2 kWh"),
        (SETTLED, "10:15", "3.00 and 5.00 leave equally little unmatched"),
        (SETTLED, "10:30", "the market's reference price, 3.7391"),
        (SETTLED, "10:45", "would pay, 2.00, is below the least that any seller would take, 5.00"),
        (SETTLED, "11:00", "Nobody offered to sell"),
        (SETTLED, "03:00", "Nobody placed an order"),
        (VOIDED, "12:00", "voided before this slot was settled"),
        (OPEN, "12:00", "not settled yet"),
    ],
)
def test_a_slot_says_why(client, day, slot, words):
    assert words in page(client, f"/days/{day}/slots/{slot}")["explanation"].text


def test_a_trade_shows_its_split_and_leads_to_its_event(client):
    root = page(client, f"/days/{SETTLED}/slots/10:15")
    (trade,) = root["trades"].rows
    # Pay-as-bid: 5 + 0.099 paid, 3 - 0.099 received, and the operator keeps 2.
    assert trade.values == ["1", "5.099", "2.901", "0.198", "0.099", "0.099", "2"]
    event = page(client, trade.links[-1])["chosen"]
    assert "open" in event.attributes
    assert event.rows[0].text == f"{THAI} {HTML} 1 5.099 2.901 0.198"


def test_the_grid_opens_at_a_cap_and_gives_its_cause(client):
    root = page(client, "/grid?date=2031-03-01")
    (cap,) = root["caps"].rows
    allowed, ordered = cap.values
    assert ordered == "40" and 0 < Decimal(allowed) < 40
    grid = client.get(f"/api/v1/days/{SETTLED}/slots/12:00/grid").json()
    assert grid["caps"][0]["cause"] in cap.text
    # The drawing's own power flow agrees with the oracle's, and stands at a limit.
    check = grid["checks"]["12:00"]
    lines = [it["loading_percent"] for it in grid["branches"] if not it["transformer"]]
    highest = max(bus["voltage_pu"] for bus in grid["buses"])
    assert max(lines) == pytest.approx(check["line_percent"], abs=0.01)
    assert highest == pytest.approx(check["max_voltage_pu"], abs=0.0001)
    assert max(lines) == pytest.approx(80, abs=0.1) or highest == pytest.approx(1.05, abs=0.001)


def test_a_suspension_shows_until_it_is_lifted(client, ids):
    suspended, restored = (page(client, f"/participants/{ids[it]}").text for it in (FARM, HTML))
    assert "this participant from selling" in suspended and "May buy up to" in suspended
    assert "is no longer suspended" in restored and "May buy and sell" in restored


def test_every_kind_of_event_has_a_sentence():
    assert set(events._SENTENCES) == {EVENT_TYPES[it] for it in EVENT_TYPES.keys() - BOOKKEEPING}


def test_names_stay_text(client, ids, pages):
    for path, root in pages.items():
        assert [it.attributes["src"] for it in root.all("img")] == ["/static/icon.svg"], path
    listed = [next(row.all("th")).text for row in pages["/participants"]["participants"].rows]
    assert sorted(listed) == sorted(NAMES)
    assert not list(page(client, f"/search?q={quote('<script>x</script>')}", 404).all("script"))

    download = client.get(f"/api/v1/participants/{ids[THAI]}/statement?format=csv")
    rows = list(csv.DictReader(io.StringIO(download.content.decode("utf-8-sig"))))
    assert {row["counterparty"] for row in rows} >= {HTML, f"'{FORMULA}"}


def test_search_finds_names_addresses_hashes_blocks_and_days(client, ids):
    def found(text):
        return client.get("/search", params={"q": text}).url.path

    account = f"/participants/{ids[THAI]}"
    address = client.get(f"/api/v1{account}").json()["address"]
    assert found("น้ำใส") == found(address) == found(f" {address.lower()} ") == account
    assert client.get(f"/participants/{address}").url.path == account
    assert found("fARM") == f"/participants/{ids[FARM]}"
    sent = client.get("/api/v1/transactions").json()["items"][3]
    block = client.get(f"/api/v1/blocks/{sent['block']}").json()
    assert found(sent["hash"]) == f"/transactions/{sent['hash']}"
    assert found(block["hash"]) == found(str(block["number"])) == f"/blocks/{block['number']}"
    assert found(str(OPEN)) == f"/days/{OPEN}"
    assert len(client.get("/api/v1/search?q=o").json()) == 3  # HTML, operator and oracle


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/participants/0x" + "12" * 20, 404, "once the operator has registered it"),
        ("/participants/77", 404, "no participant number 77"),
        ("/days/2031-04-01", 404, "has not opened 2031-04-01"),
        ("/days/2031-02-30", 422, "written like 2027-03-31"),
        (f"/days/{SETTLED}/slots/12:07", 404, "every 15 minutes"),
        ("/transactions/0x" + "00" * 32, 404, "no transaction with that hash"),
        ("/blocks/9999", 404, "no block 9999"),
        (f"/offer?date={SETTLED}", 404, "not open for offers"),
        ("/nowhere", 404, "nothing at this address"),
        ("/events?date=&participant=&kind=OfferRejected", 200, "No event matches"),
    ],
)
def test_what_is_missing_gets_a_helpful_page(client, path, status, words):
    root = page(client, path, status)
    assert words in root.text and "/participants" in root.links


def test_money_is_rounded_half_away_from_zero_and_keeps_its_exact_value():
    assert rendering.money(Words("en"), -1_234_565_000_000).striptags() == "−1,234.57"
    assert rendering.money(Words("en"), -4_999_999).striptags() == "0.00"
    assert 'value="309485009821345068.724781055"' in rendering.money(Words("en"), 2**88 - 1)


@pytest.mark.parametrize(
    "pattern",
    [
        *("/days?date={}", "/days?cursor={}", "/days/{}", f"/days/{SETTLED}/slots/{{}}"),
        *("/grid?date={}", "/grid?slot={}", "/offer?date={}", "/search?q={}", "/static/{}"),
        *("/participants/{}", "/participants/0x{}", "/participants?cursor={}"),
        *("/participants/1?date={}", "/participants/1?cursor={}", "/ledger?cursor={}"),
        *("/events?participant={}", "/events?kind={}", "/blocks/{}", "/transactions/{}"),
    ],
)
def test_no_odd_address_gets_a_server_error(client, pattern):
    odd = [
        "0",
        "-1",
        "9" * 18,
        "9" * 5000,
        "0001-01-01",
        "9999-12-31",
        "%00",
        "%ED%A0%80",
        "๑",
        "²",
    ]
    for value in odd:
        assert client.get(pattern.format(value)).status_code < 500, value


def test_the_grids_verdict_says_that_a_missing_reading_counts_as_no_load(client, monkeypatch):
    caveat = "missing, and each counts as no load"
    assert caveat in page(client, f"/days/{SETTLED}")["kept-limits"].text
    # Four homes have 96 slots each, and three readings between them.
    assert "lacks 381 readings" in page(client, f"/grid?date={SETTLED}")["basis"].text
    monkeypatch.setattr(grid, "missing_readings", lambda day: 0)
    assert caveat not in page(client, f"/days/{SETTLED}")["kept-limits"].text
