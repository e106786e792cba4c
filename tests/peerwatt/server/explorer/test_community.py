"""The explorer under the community rules. Figures are worked out by hand or are the contract's."""

import json
from contextlib import closing
from datetime import timedelta

import pytest

from clearing.units import format_money
from ledger.folder import open_ledger
from ledger.hex import to_hex
from ledger.market.events import EVENT_TYPES, SlotHashesKept
from ledger.market.market import ROLES, UTILITY
from peerwatt.books.bills import month_bill
from peerwatt.books.cache import Index, read_books
from peerwatt.books.day import IndexedDay
from peerwatt.books.posting import BOOKKEEPING
from peerwatt.books.statement import account_statement
from peerwatt.reports.statement import statement_json
from peerwatt.server.explorer import pages
from tests.peerwatt.audit.community import LATE, PIA, WAL
from tests.peerwatt.audit.ledgers import ANN, BOB, DAYS, MONDAY, SUN, key
from tests.peerwatt.books.slow_bills import slow_bills
from tests.peerwatt.server.markets import page


def get(client, path):
    response = client.get(f"/api/v1/{path}")
    assert response.status_code == 200, response.text
    return response.json()


def test_every_page_opens_and_keeps_bookkeeping_and_backticks_out_of_sight(community):
    events = community.site.ledger.market.events()
    one_of_each = {type(event): to_hex(event.log.transaction) for event in events}
    paths = ["/", "/days", "/participants", "/ledger", "/events", "/offer", f"/days/{DAYS[2]}"]
    paths += [f"/participants/{account}" for account in (SUN, WAL, UTILITY)]
    for path in paths + [f"/transactions/{sent}" for sent in set(one_of_each.values())]:
        text = page(community, path).text
        assert "SlotHashesKept" not in text and "`" not in text, path
    assert SlotHashesKept in one_of_each


@pytest.mark.parametrize("account", [ANN, BOB, SUN, PIA, WAL, LATE, UTILITY])
def test_a_standing_equals_the_contracts_and_the_statement(community, account):
    market, served = community.site.ledger.market, get(community, f"participants/{account}")
    held = market.account(account)
    for name in ("free", "locked", "held", "debt"):
        assert served[name] == format_money(getattr(held, name))
    expected = statement_json(read_books(market, None, lambda it: account_statement(it, account)))
    assert get(community, f"participants/{account}/statement") == expected
    if account not in ROLES:
        assert served["unbilled"] == format_money(held.membership.unbilled)
        for name in ("benefit", "planned_benefit"):
            assert served[name] == expected[name]


def test_a_month_from_the_index_is_the_bill(community, client):
    for site in (community.site, client.site):
        market = site.ledger.market
        for month in (MONDAY, DAYS[30], DAYS[30] + timedelta(days=31)):
            bills = slow_bills(market, month)
            with site.index.snapshot() as snapshot:
                now = market.chain.now()
                assert bills == {who: month_bill(snapshot, who, month, now) for who in bills}
            assert len(bills) > 3


def test_block_by_block_comes_to_the_same_index(community, tmp_path, monkeypatch):
    def figures(index):
        with index.snapshot() as snapshot:
            tables = ("progress", "accounts", "days", "metered", "account_days", "account_months")
            rows = [snapshot.rows(f"SELECT * FROM {table} ORDER BY 1, 2") for table in tables]
        return [[[*row[:-1], row[-1] and json.loads(row[-1])] for row in it] for it in rows]

    with open_ledger(community.site.ledger.path) as ledger:
        market, chain = ledger.market, ledger.market.chain
        with closing(Index(tmp_path / "index", market)) as index:
            for number in range(market.created_at, chain.head().number + 1):
                monkeypatch.setattr(chain, "head", lambda number=number: chain.block(number))
                index.catch_up()
            assert figures(index) == figures(community.site.index)


def test_the_day_page_lists_its_members_a_few_at_a_time(community, monkeypatch):
    monkeypatch.setattr(pages, "PAGE_SIZE", 3)
    first = page(community, f"/days/{MONDAY}")["outcomes"]
    rest = page(community, first.links[-1].partition("#")[0])["outcomes"]
    names = [[next(row.all("th")).text for row in part.rows] for part in (first, rest)]
    assert names == [["Ann", "Bob", "Sun"], ["Pia", "Wal"]]


def test_the_index_knows_each_days_members(community):
    market = community.site.ledger.market
    with community.site.index.snapshot() as snapshot:
        for day in (MONDAY, DAYS[2], DAYS[30]):
            terms = IndexedDay(snapshot, day).terms
            found = {it.id: it.connection_on(terms) for it in snapshot.standings(ANN, LATE)}
            members = {who: connection for who, connection in found.items() if connection}
            assert members == market.connections(market.day(day))


def test_the_day_shows_sharing_and_what_is_wrong_with_its_readings(community):
    day = get(community, f"days/{MONDAY}")
    assert (day["kwh"], day["shared_kwh"], day["wheeling"]) == ("3", "2", "0.99")
    # Trades gain 4.1182 − 0.198 a kWh, and so does the kWh shared at 15:00. At noon Sun buys
    # back from Wal, which costs a second wheeling charge.
    assert (day["planned_benefit"], day["benefit"]) == ("11.7606", "15.4828")
    assert day["benefit_basis"] == "partly planned"
    assert day["metering"] == {
        **{"members": 5, "readings": 7, "missing": 473, "excessive": 1, "corrections": 2},
        **{"lost_sharing": "3.9202", "undoing": "0", "estimated": 0, "restated_slots": 0},
    }
    root = page(community, f"/days/{MONDAY}")
    assert root["benefit"].text.startswith("Partly planned savings")
    assert root["benefit"].values == ["15.4828", "11.7606"]
    assert "would have saved 3.92 more" in root["metering"].text


def test_a_slot_says_why_its_price_won_and_what_was_shared(community):
    root = page(community, f"/days/{MONDAY}/slots/12:00")
    assert "orders to buy at 3.50 came to 2 kWh, and only 1 kWh" in root["explanation"].text
    assert [row.values for row in root["levels"].rows] == [["2", "2"], ["2", "1"], ["3", "3"]]
    root = page(community, f"/days/{MONDAY}/slots/15:00")
    assert (
        "1 kWh short and had 2 kWh to spare. So 1 kWh was shared at 3.7391" in root["sharing"].text
    )
    assert [row.values[2:] for row in root["readings"].rows] == [["1", "3.8381"], ["-1", "-5.3201"]]


def test_a_participants_page_flags_what_needs_its_eye(community):
    late = page(community, f"/participants/{LATE}")
    assert next(late["main"].all()).attributes["id"] == "recovery"
    assert key("Late 2").address in late["recovery"].text
    assert get(community, f"participants/{BOB}")["recovery"] is None

    ann, pia, bob = (page(community, f"/participants/{it}?date={MONDAY}") for it in (ANN, PIA, BOB))
    assert "limit at 20:00, by 0.500 kWh" in ann["excess"].text
    assert "00:00 to 11:45, 12:15 to 14:45, 15:15 to 19:45, 20:15 to 23:45" in ann["missing"].text
    assert "As planned, that is 2.20 better" in pia["day"].text  # 5.7982 − 3.5 − 0.099
    assert key("agent").address in pia["delegate"].text
    assert [row.values[2:] for row in bob["corrections"].rows] == [
        ["0.4", "2.31928"],
        ["0.6", "3.47892"],
    ]


def test_events_are_sentences_with_amounts_to_read(community):
    said = {
        kind: [it["summary"] for it in get(community, f"events?kind={kind}")["items"]]
        for kind in EVENT_TYPES.keys() - BOOKKEEPING
    }
    assert (
        said["ReadingsCorrected"][0]
        == "had 1 reading corrected by the utility, adding 3.48 to its debt"
    )
    assert "was credited 3.64 for the day's readings" in said["Billed"]
    assert (
        "15:00 was metered, with 2 readings, and 1 kWh was shared at 3.7391" in said["SlotMetered"]
    )
    assert said["Left"] == ["left the market, with effect from 4 Mar 2031, 00:00"]
    assert "offered 1 order, locking 7.20, through its delegate" in said["OfferAccepted"]


def test_a_past_day_keeps_its_members_and_their_buses(community):
    with community.site.index.snapshot() as snapshot:
        monday, wednesday = (IndexedDay(snapshot, DAYS[at]).buses for at in (0, 2))
    # With Monday open, Ann moved to bus 4 and Bob left. Late joined after its gate.
    assert monday[ANN] == monday[BOB] != wednesday[ANN] == 4
    assert monday.keys() - wednesday.keys() == {BOB} and wednesday.keys() - monday.keys() == {LATE}
