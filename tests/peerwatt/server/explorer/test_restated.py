"""The explorer and the member's page where slots are restated. Figures are worked out by hand."""

import csv
from decimal import Decimal

import pytest

from clearing.day import DayResult
from clearing.postings import settle_posting
from clearing.tables import Readings, Rights, Trades
from ledger.hex import to_hex
from oracle.settings.settings import Settings
from peerwatt.books.flows import local_beyond_trades
from tests.peerwatt.audit.ledgers import ANN, BOB, NOON, SUN, key
from tests.peerwatt.audit.restated import APRIL, LATE, MARKUP, MONDAY, SETTINGS, TUESDAY, WEDNESDAY
from tests.peerwatt.server.explorer.test_community import get
from tests.peerwatt.server.markets import client_of, copy_of, page
from tests.signing_in import sign_in


@pytest.fixture(scope="module")
def served(restated_ledger, tmp_path_factory):
    with client_of(copy_of(restated_ledger, tmp_path_factory.mktemp("restated"))) as client:
        yield client


@pytest.fixture
def client(served):
    sign_in(served, key("operator"))
    return served


def test_every_page_and_event_opens(client):
    events = client.site.ledger.market.events()
    sent = {type(event): to_hex(event.log.transaction) for event in events}.values()
    paths = ["/", "/days", "/participants", "/ledger", "/events", "/audit", "/participants/65535"]
    paths += [f"/days/{day}" for day in (MONDAY, WEDNESDAY, APRIL)]
    paths += [f"/days/{MONDAY}/slots/15:00", f"/participants/{LATE}?date={WEDNESDAY}"]
    for path in paths + [f"/transactions/{each}" for each in set(sent)]:
        page(client, path)
    for each in set(sent):
        assert get(client, f"transactions/{each}")["events"]
    (posted, *_) = get(client, f"events?kind=SlotPosted&date={MONDAY}")["items"]
    assert [it["estimated"] for it in posted["fields"]["deviations"]] == ["no", "yes", "no"]


def test_a_day_shows_what_stands_and_says_what_came_late(client):
    monday = get(client, f"days/{MONDAY}")
    # Of the 2 kWh that Sun sold it delivered 0.5, and it shared 2 more.
    assert (monday["kwh"], monday["shared_kwh"], monday["local_kwh"]) == ("2", "2", "2.5")
    metering = monday["metering"]
    assert (metering["readings"], metering["estimated"], metering["restated_slots"]) == (5, 1, 2)
    assert [get(client, f"days/{it}")["late_rates"] for it in (TUESDAY, WEDNESDAY)] == [True, False]
    assert "published after it began" in page(client, f"/days/{TUESDAY}")["late_rates"].text
    assert get(client, f"days/{WEDNESDAY}")["metering"]["members"] == 4


def test_an_undone_trade_is_not_energy_between_neighbours():
    """Three homes export 12 kWh, the others use 8.8, and the first has sold 8 to the fourth."""
    terms = Settings.from_dict(SETTINGS).terms(MONDAY)
    nets = {1: -4_000, 2: -4_000, 3: -4_000, 4: 3_200, 5: 5_600}
    read = Readings.from_rows((who, NOON, max(wh, 0), max(-wh, 0)) for who, wh in nets.items())
    result = DayResult({NOON: 3_739_100}, Trades.from_rows([(NOON, 4, 1, 8_000, 0, 0, 0)]))
    rights = Rights.from_rows((who, 10_000, 1, 1) for who in nets)
    assert 8_000 + local_beyond_trades(settle_posting(read, result, terms, rights)) == 8_800


def test_an_account_lists_its_adjustments_as_text(client):
    bob = get(client, f"participants/{BOB}")
    assert [(it["amount"], it["reason"]) for it in bob["adjustments"]] == [
        ("3", MARKUP),
        ("-1", "Too much"),
    ]
    assert bob["membership"]["key_held"]
    assert MARKUP in page(client, f"/participants/{BOB}")["adjustments"].text
    sign_in(client, key("Bob"))
    assert MARKUP in page(client, "/me")["adjustments"].text
    notes = page(client, "/me?month=2031-03")["notes"].text
    assert "3 March are estimates" in notes and "The operator holds the key" in notes


def test_a_members_page_names_its_loss_and_late_rates(client):
    sign_in(client, key("Sun"))
    march = page(client, "/me?month=2031-03")
    # It sold 1.5 kWh at 3.7391 less 0.099, and bought that back at 5.7982.
    assert "You lost 3.24" in march["loss"].text and "1.5 kWh" in march["loss"].text
    assert "Energy in" not in march["energy"].text and "5.5 kWh" in march["energy"].text
    assert "The rates for 4 March were published after" in march["notes"].text


@pytest.mark.parametrize(("account", "kwh"), [(ANN, "9.9"), (SUN, "12")])
def test_a_statements_own_wheeling_adds_up_to_what_it_paid(client, account, kwh):
    text = client.get(f"/api/v1/participants/{account}/statement?format=csv").text
    paid = sum(Decimal(row["own_wheeling"] or 0) for row in csv.DictReader(text.splitlines()))
    assert paid == Decimal(kwh) * Decimal("0.099")
