"""The index is only a cache, and whatever the operator or the oracle published may be wrong."""

import json
import shutil
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import date

import pytest

from clearing.units import MAX_MONEY, format_money
from ledger.errors import NodeUnreachable
from ledger.folder import open_ledger
from ledger.market import money
from ledger.market.days import open_day, publish_settings
from ledger.market.market import UTILITY
from ledger.market.signatures import FeeTerms
from oracle.settings.published import Inputs, Published
from oracle.settings.settings import Settings
from peerwatt.books.cache import FILE, Index
from peerwatt.studies.run.keys import SimulationKeys
from peerwatt.studies.run.player import Player, create_simulation
from tests.peerwatt.server.markets import (
    OPEN,
    SETTLED,
    client_of,
    copy_of,
    crawl,
    eventually,
    page,
    small_scenario,
)

LISTS = ["market", "participants", "days", "transactions", "events", f"days/{SETTLED}"]


def answers(client):
    return [client.get(f"/api/v1/{path}").json() for path in LISTS]


@contextmanager
def as_operator(path):
    with open_ledger(path, write=True) as ledger:
        yield ledger.market, SimulationKeys.read(path).operator


def deposit(path, amount):
    with as_operator(path) as (market, operator):
        money.mint(market, operator, operator.address, amount)
        money.deposit(market, operator, {UTILITY: amount})


def of_another_version(file):
    with closing(sqlite3.connect(file)) as database:
        database.executescript("PRAGMA user_version = 99; DROP TABLE accounts")


def cut_short(file):
    file.write_bytes(file.read_bytes()[:30_000])


def of_another_ledger(file):
    other = file.parents[1] / "other"
    create_simulation(other, small_scenario())
    with client_of(other):
        shutil.copy(other / f"{FILE}-wal", file.with_name(f"{FILE}-wal"))
        shutil.copy(other / FILE, file)


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda file: file.unlink(), id="missing"),
        pytest.param(lambda file: file.write_text("not a database" * 99), id="overwritten"),
        *(cut_short, of_another_version, of_another_ledger),
    ],
)
def test_a_spoilt_index_is_rebuilt(client, eventful, tmp_path, spoil):
    path = copy_of(eventful, tmp_path)
    with client_of(path):
        pass
    spoil(path / FILE)
    with client_of(path) as again:
        assert answers(again) == answers(client)


def test_an_index_spoilt_while_serving_is_rebuilt(client, eventful, tmp_path):
    path = copy_of(eventful, tmp_path)
    with client_of(path) as spoilt:
        of_another_version(path / FILE)
        assert "being rebuilt" in page(spoilt, "/", 503).text
        eventually(lambda: answers(spoilt) == answers(client))


def test_block_by_block_comes_to_the_same_as_all_at_once(client, eventful, tmp_path, monkeypatch):
    path = copy_of(eventful, tmp_path)
    (path / FILE).unlink(missing_ok=True)
    with open_ledger(path) as ledger, closing(Index(path / FILE, ledger.market)) as index:
        chain, read = ledger.market.chain, []
        logs, created, last = chain.logs, ledger.market.created_at, chain.head().number
        monkeypatch.setattr(chain, "logs", lambda *span: read.append(span[1:]) or logs(*span))
        for number in range(created, last + 1):
            monkeypatch.setattr(chain, "head", lambda number=number: chain.block(number))
            index.catch_up()
    assert read == [(number, number) for number in range(created, last + 1)]
    with client_of(path) as stepped:
        assert answers(stepped) == answers(client)


def test_a_rewritten_chain_replaces_what_was_indexed(eventful, tmp_path):
    first, second = (copy_of(eventful, tmp_path / name) for name in "ab")
    deposit(first, 5)
    deposit(second, MAX_MONEY // 2)  # Far more than an int64 holds.
    with client_of(first):
        pass
    shutil.copy(first / FILE, second / FILE)
    with client_of(second) as client:
        free = client.site.ledger.market.account(UTILITY).free
        assert free > 2**63
        assert page(client, f"/participants/{UTILITY}")["free"].values == [format_money(free)]


def test_an_empty_market_says_what_to_do(tmp_path):
    create_simulation(tmp_path, small_scenario())
    with client_of(tmp_path) as client:
        pages = crawl(client)
        assert "has not opened a day yet" in pages["/"].text
        assert "has not opened a day yet" in pages["/grid"].text
        assert "peerwatt market register" in pages["/participants"].text
        assert "No day is open" in pages["/offer"].text


def test_the_hour_that_repeats_has_its_own_pages(tmp_path):
    scenario = small_scenario(date(2031, 10, 26), slot=13, timezone="Europe/Zurich")
    create_simulation(tmp_path, scenario)
    with open_ledger(tmp_path, write=True) as ledger:
        Player(ledger).play(scenario)
    with client_of(tmp_path) as client:
        (link,) = page(client, "/")["slots"].rows[0].links[:1]
        assert link == "/days/2031-10-26/slots/02:15+01:00"
        slot = page(client, link)
        assert "3.50" in slot["price"].text
        (grid,) = (link for link in slot.links if link.startswith("/grid?"))
        assert "no feeder" in page(client, grid).text


@pytest.mark.parametrize(
    "settings",
    [b"{", Published(Settings(timezone="Europe/Zurich"), b"\x01" * 32).to_bytes()],
    ids=["unreadable", "another zone and an unknown feeder"],
)
def test_bad_settings_are_explained(eventful, tmp_path, settings):
    path, day = copy_of(eventful, tmp_path), date(2031, 3, 30)
    with as_operator(path) as (market, operator):
        publish_settings(market, operator, settings, FeeTerms())
        open_day(market, operator, Settings().terms(day))
    with client_of(path) as client:
        for link in ("/", f"/days/{day}", f"/days/{day}/slots/23:45", f"/offer?date={day}"):
            assert ("cannot be read" in page(client, link).text) == (settings == b"{")
        words = "feeder is not known" if settings == b"{" else "has not been published here"
        assert words in page(client, f"/grid?date={day}").text
        page(client, "/events")
        refusal = client.post("/api/v1/drafts", json={"date": str(day), "orders": []})
        assert "no offer should be signed" in refusal.json()["detail"]
        assert client.get("/api/v1/participants/1/statement").status_code < 500
        assert client.post("/api/v1/drafts", json={"date": str(OPEN), "orders": []}).is_success


def inputs_like(inputs, **changes):
    return replace(inputs, **changes).to_bytes()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda inputs: None, "has not been published here"),
        (lambda inputs: b"[]", "no format version"),
        (lambda inputs: inputs_like(inputs, grid={"slots": [{"slot": "x"}]}), "malformed"),
        (lambda inputs: inputs_like(inputs, background={"format": 1}), "cannot be drawn"),
        (
            lambda inputs: inputs.to_bytes().replace(b'"cause":"', rb'"cause":"\ud800'),
            "malformed",
        ),
    ],
)
def test_bad_inputs_are_explained(client, monkeypatch, spoil, words):
    grid = f"/api/v1/days/{SETTLED}/slots/12:00/grid"
    digest = bytes.fromhex(client.get(grid).json()["inputs"][2:])
    documents = client.site.ledger.documents
    spoilt, get = spoil(Inputs.from_bytes(documents.get(digest))), type(documents).get
    monkeypatch.setattr(
        type(documents), "get", lambda self, it: spoilt if it == digest else get(self, it)
    )
    root = page(client, f"/grid?date={SETTLED}")
    assert words in root.text and root["caps"].rows
    assert words in json.dumps(client.get(grid).json()["notes"])


def test_pages_outlast_a_chain_that_cannot_be_read(eventful, tmp_path, monkeypatch):
    def unreachable():
        raise NodeUnreachable("the node does not answer")

    with client_of(copy_of(eventful, tmp_path)) as client:
        with monkeypatch.context() as patch:
            patch.setattr(client.site.ledger.market.chain, "head", unreachable)
            client.site.index.catch_up()
            root = page(client, f"/days/{SETTLED}")
        assert "may be out of date: the node does not answer" in root.text
        assert root["traded"].values == ["4.5"]
        eventually(lambda: not client.get("/api/v1/market").json()["faults"])
