"""Ledgers for the explorer's tests, and reading its pages."""

import math
import re
import shutil
import threading
import time
from contextlib import contextmanager
from datetime import date
from html.parser import HTMLParser

import uvicorn
from starlette.testclient import TestClient

from clearing.tables import BUY, SELL, Orders
from ledger.folder import open_ledger
from ledger.market.days import close_day, open_day
from ledger.market.layouts import day_number
from ledger.market.money import deposit, mint
from ledger.market.offers import sign_offer, submit_offer
from oracle.settings.published import Published
from oracle.settings.settings import Settings
from peerwatt import main
from peerwatt.files.orders import OrdersFile
from peerwatt.files.spreadsheet import write_csv
from peerwatt.server.startup import listen, open_explorer, url_of
from peerwatt.studies.run.keys import SimulationKeys
from peerwatt.studies.run.scenario import Scenario

THAI = "บ้านสวนน้ำใส"
HTML = '<img src=x onerror="alert(1)">&amp;'
FORMULA = '=HYPERLINK("x"),1+1'
FARM = "Farm"
NAMES = [THAI, HTML, FORMULA, FARM]
SETTLED, VOIDED, OPEN = (date(2031, 3, day) for day in (1, 2, 3))
UNIT = 10**9

ORDERS = [
    # One limit trades the most.
    (THAI, "10:00", "buy", "2", "4"),
    (HTML, "10:00", "sell", "1", "2"),
    (FORMULA, "10:00", "sell", "1", "4"),
    # Two limits tie.
    (THAI, "10:15", "buy", "1", "5"),
    (HTML, "10:15", "sell", "1", "3"),
    # ATO on both sides.
    (THAI, "10:30", "buy", "1", "ATO"),
    (FORMULA, "10:30", "sell", "0.5", "ATO"),
    # No crossing, and then one side only.
    (THAI, "10:45", "buy", "1", "2"),
    (HTML, "10:45", "sell", "1", "5"),
    (THAI, "11:00", "buy", "1", "3"),
    # 160 kW at the end of the feeder is more than its lines carry.
    (THAI, "12:00", "buy", "1", "5"),
    (FARM, "12:00", "sell", "40", "2"),
]
# HTML never delivers what it sold, so runs into debt.
READINGS = [(THAI, "10:00", "2.5", "0"), (HTML, "10:00", "2", "0"), (FARM, "12:00", "0", "3")]
BUSES = [(THAI, 12, 20), (HTML, 3, 20), (FORMULA, 18, 20), (FARM, 34, 200)]


def build_eventful(folder):
    """Metered and pay-as-bid: a settled day with a cap and a debt, a voided one, an open one."""
    files = {
        "orders": (["participant", "slot", "side", "kwh", "price"], ORDERS),
        "meters": (["participant", "slot", "import_kwh", "export_kwh"], READINGS),
        "participants": (["participant", "bus", "limit_kw"], BUSES),
    }
    for name, (header, rows) in files.items():
        write_csv(folder / f"{name}.csv", header, [list(map(str, row)) for row in rows])
    path = folder / "ledger"
    command = ["run", folder / "orders.csv", "--ledger", path, "--date", SETTLED]
    command += ["--meters", folder / "meters.csv", "--participants", folder / "participants.csv"]
    assert main([*map(str, command), "--feeder", "builtin", "--pricing", "pay-as-bid"]) == 0

    keys = SimulationKeys.read(path)
    with open_ledger(path, write=True) as ledger:
        market, buyer = ledger.market, keys.participant(THAI)
        settings = Published.read(market).settings
        mint(market, keys.operator, keys.operator.address, 100 * UNIT)
        deposit(market, keys.operator, {market.account_of(buyer.address).id: 100 * UNIT})
        open_day(market, keys.operator, settings.terms(VOIDED))
        offer(market, buyer, VOIDED, 1_000, nonce=1)
        market.chain.set_time(settings.terms(VOIDED).settle_by + 1)
        market.send(keys.operator, "voidDay", day_number(VOIDED))
        close_day(market, keys.operator, VOIDED)
        open_day(market, keys.operator, settings.terms(OPEN))
        offer(market, buyer, OPEN, 3_000, nonce=1)
        offer(market, buyer, OPEN, 2_000, nonce=2)
        market.withdraw(buyer, 7 * UNIT)
        for name, suspended in [(FARM, True), (HTML, True), (HTML, False)]:
            seller = market.account_of(keys.participant(name).address)
            market.send(keys.operator, "suspend", seller.id, suspended)
    return path


def offer(market, key, day, wh, nonce):
    """To buy at noon, at 4."""
    state, orders = market.day(day), Orders.from_rows([(0, 48, BUY, wh, 4_000_000)])
    signed = sign_offer(key, market.domain, state.terms, state.terms_hash, orders, nonce)
    return submit_offer(market, key, day, signed)


def small_scenario(day=SETTLED, slot=48, **settings):
    """A buys 1 kWh at up to 4, and B sells 1 kWh at 3 or more."""
    orders = Orders.from_rows([(0, slot, BUY, 1_000, 4_000_000), (1, slot, SELL, 1_000, 3_000_000)])
    return Scenario(Settings(**settings), day, OrdersFile(["A", "B"], orders, orders.slot))


def copy_of(ledger, folder):
    return shutil.copytree(ledger, folder / "ledger")


@contextmanager
def explorer_of(path, audits=False, **options):
    """Unless it `audits`, a visit to the audit's page starts none, as each takes seconds."""
    with open_explorer(path, **options) as explorer:
        if not audits:
            explorer.site.auditor._rest_until = math.inf
        yield explorer


@contextmanager
def client_of(path, **options):
    with (
        explorer_of(path, **options) as explorer,
        TestClient(explorer.app, base_url="http://localhost") as client,
    ):
        client.site = explorer.site
        yield client


@contextmanager
def served(app):
    """On a free loopback port. Yields its URL."""
    with listen("127.0.0.1", 0) as listener:
        server = uvicorn.Server(uvicorn.Config(app, log_level="warning", ws="none"))
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            yield url_of(listener)
        finally:
            server.should_exit = True
            thread.join()


def eventually(check, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


class Element:
    def __init__(self, tag, attributes):
        self.tag, self.attributes, self.children = tag, dict(attributes), []

    def all(self, tag=None):
        for child in self.children:
            if isinstance(child, Element):
                if tag in (None, child.tag):
                    yield child
                yield from child.all(tag)

    def __getitem__(self, wanted):
        return next(it for it in self.all() if it.attributes.get("id") == wanted)

    @property
    def text(self):
        parts = (it if isinstance(it, str) else f" {it.text} " for it in self.children)
        return re.sub(r"\s+", " ", "".join(parts)).strip()

    @property
    def values(self):
        """The exact figures inside it."""
        return [it.attributes["value"] for it in self.all("data")]

    @property
    def rows(self):
        return list(next(self.all("tbody")).all("tr"))

    @property
    def links(self):
        return [it.attributes["href"] for it in self.all("a") if "href" in it.attributes]


class _Parser(HTMLParser):
    """Strict enough to notice a tag that is left open."""

    def __init__(self):
        super().__init__()
        self.open = [Element("", [])]

    def handle_starttag(self, tag, attributes):
        self.open[-1].children.append(element := Element(tag, attributes))
        if tag not in ("meta", "link", "img", "input", "br"):
            self.open.append(element)

    def handle_endtag(self, tag):
        assert self.open.pop().tag == tag

    def handle_data(self, data):
        self.open[-1].children.append(data)


def page(client, path, status=200):
    response = client.get(path)
    assert response.status_code == status, (path, response.text[-1500:])
    assert response.headers["content-type"].startswith("text/html")
    parser = _Parser()
    parser.feed(response.text)
    (root,) = parser.open
    return root


def crawl(client):
    """Every page that links lead to, but only a few of the many that differ in one slot."""
    pages, waiting = {}, ["/"]
    while waiting:
        path = waiting.pop()
        quiet_slot = re.search(r"(slots/|slot=)(?!00.+00|1[012]\D)", path)
        if path in pages or quiet_slot or path.startswith(("/api/v1", "/static")):
            continue
        pages[path] = page(client, path)
        for link in filter(None, (link.partition("#")[0] for link in pages[path].links)):
            waiting.append(path.partition("?")[0] + link if link[0] == "?" else link)
    return pages
