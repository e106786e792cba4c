"""A market left to the service, on a fast clock, beside a utility whose files misbehave.

The test plays a few days of it, and `python -m benchmarks unattended` a month.
"""

import json
import random
import shutil
import socket
import time
from contextlib import ExitStack, closing
from datetime import date, datetime, timedelta
from http.client import HTTPConnection
from itertools import count, product
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import numpy as np

from ledger.folder import open_ledger
from ledger.market.market import ROLES
from peerwatt.roles.session.connection import MarketLocation, connect
from tests.peerwatt.service.utility import config_file, drop, nem12, on_ledger
from tests.pilot import Pilot, signer
from tests.processes import PATIENCE, apart, started

FIRST = date(2027, 3, 2)
STRANGER = "6009999999"


def meter(number):
    return f"6001{number:06}"


def true_wh(number, day, step):
    """Import and export in each interval. Even homes have panels."""
    draw, imported, exported = random.Random(f"{number} {day}"), [], []
    for minute in range(0, 1_440, step):
        sun = draw.randrange(900) if number % 2 == 0 and 420 <= minute < 1_020 else 0
        net = (draw.randrange(40, 300) - sun) * step // 15
        imported.append(max(net, 0))
        exported.append(max(-net, 0))
    return {"E1": imported, "B1": exported}


def found(folder, members, peerwatt=apart):
    """With homes on the roster and the chain, and money for the utility's credits."""
    folder.mkdir()
    pilot = Pilot(folder, peerwatt).create(rules="community", timezone="Australia/Brisbane")
    sells = [["--sells"] * (number % 2 == 0) for number in range(members)]
    forms = [pilot.form(f"Home {number}", *flags) for number, flags in enumerate(sells)]
    pilot.do("operator", "market", "register", *forms)
    rows = [
        f"Home {number},Person {number},{meter(number)},20,{'yes' if flags else 'no'}\n"
        for number, flags in enumerate(sells)
    ]
    homes = pilot.file("homes.csv", "".join(["nickname,real_name,meter,limit_kw,sells\n", *rows]))
    pilot.do(None, "roster", "load", homes)
    pilot.fund("Home 0", 10)
    pilot.fund("Home 1", 500)
    pilot.fund("utility", 5_000)
    return pilot


def deliveries(days, members, step):
    """By the morning on which they come: each file's name and text, in order."""
    mornings = {}
    for offset in range(days):
        day, everyone = FIRST + timedelta(days=offset), range(members)

        def send(after, name, homes, streams=("E1", "B1"), *, issue=2, scale=1, cut=False, day=day):
            readings = {
                (meter(number), stream): [wh * scale for wh in true_wh(number, day, step)[stream]]
                for number in homes
                for stream in streams
            }
            text = nem12(day, readings | {(STRANGER, "E1"): [7] * (1_440 // step)}, issue)
            file = f"{day}-{name}.csv", text[: len(text) // 2] if cut else text
            mornings.setdefault(day + timedelta(days=after), []).append(file)

        if offset % 4 == 0:  # An estimate, its correction, and then older issues again.
            send(1, "rest", everyone[1:])
            send(1, "estimate", [0], scale=2)
            send(2, "actual", [0], issue=3)
            send(3, "estimate", [0], scale=2)
            send(3, "first-estimate", [0], issue=1, scale=3)
        elif offset % 4 == 1:  # Damaged, and then import and export apart.
            send(1, "damaged", everyone, cut=True)
            send(1, "import", everyone, ["E1"])
            send(2, "export", everyone, ["B1"])
        elif offset % 4 == 2:  # One meter misses the deadline.
            send(1, "rest", [number for number in everyone if number != 1])
            send(3, "late", [1])
        else:  # Before the day is over, and then whole, twice.
            send(0, "so-far", everyone, issue=1, scale=0)
            send(1, "all", everyone)
            send(1, "all-again", everyone)
    return mornings


class Running:
    """The service, which is started again whenever it is killed, as systemd would."""

    def __init__(self, pilot, roles=("operator", "oracle", "utility")):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.url, self.pilot, self.log = f"http://127.0.0.1:{port}", pilot, ""
        self._config, self._held = config_file(pilot, roles, port=port), ExitStack()

    def __enter__(self):
        self.process = self._held.enter_context(started("service", self._config))
        self.process.wait_for("Serving")
        self.pilot.at = ["--ledger", self.url]
        return self

    def __exit__(self, *_):
        self.log += self.process.err
        self.pilot.at = ["--ledger", self.pilot.ledger]
        self._held.close()

    def health(self):
        """Without `requests`, since it is asked so often."""
        with closing(HTTPConnection(urlsplit(self.url).netloc, timeout=PATIENCE)) as connection:
            connection.request("GET", "/health")
            return json.load(connection.getresponse())

    def catch_up(self):
        """Until a whole round has run that began after now."""
        target, deadline = self.health()["rounds"] + 2, time.monotonic() + 4 * PATIENCE
        while (health := self.health())["rounds"] < target:
            assert time.monotonic() < deadline, self.process.err
            time.sleep(0.1)
        return health

    def kill_at_work(self, blocks):
        """Once it has written so many more blocks, or else has nothing left to do."""
        with open_ledger(self.pilot.ledger) as ledger:
            chain = ledger.market.chain
            target, rounds = chain.head().number + blocks, self.health()["rounds"] + 2
            for look in count():
                is_idle = look % 10 == 0 and self.health()["rounds"] >= rounds
                if is_idle or chain.head().number >= target:
                    break
                time.sleep(0.02)
        self.__exit__()
        self.__enter__()

    def set_clock(self, day, hour):
        """The world's doing, not a command of the operator's."""
        moment = datetime(day.year, day.month, day.day, hour, tzinfo=ZoneInfo("Australia/Brisbane"))
        with connect(MarketLocation(self.url), keys=[signer("operator")]) as connection:
            connection.door.set_time(signer("operator"), int(moment.timestamp()))


def play(founded, folder, days, members, step, kills):
    """On a copy of `founded`. Returns its pilot and the service's log."""
    shutil.copytree(founded.folder, folder)
    pilot, files = Pilot(folder, founded.peerwatt), deliveries(days, members, step)
    mornings = [FIRST + timedelta(days=offset) for offset in range((max(files) - FIRST).days + 1)]
    # Spread over the run: in turn while readings are posted, and while a day is settled.
    fatal = {
        (mornings[1 + at * days // kills], 18 if at % 3 == 1 else 6): 1 + at % 2
        for at in range(kills)
    }
    with Running(pilot) as service:
        service.catch_up()
        # The only bids: two members' own, for the first day.
        pilot.offer("Home 0", "12:00,sell,0.2,3")
        pilot.offer("Home 1", "12:00,buy,0.2,5")
        for day, hour in [(FIRST - timedelta(days=1), 18), *product(mornings, (6, 18))][:-1]:
            service.set_clock(day, hour)
            for name, text in files.get(day, []) if hour == 6 else []:
                drop(folder / "inbox", name, text)
            if (day, hour) in fatal:
                service.kill_at_work(fatal[day, hour])
            service.catch_up()
    return pilot, service.log


def balances(pilot):
    with open_ledger(pilot.ledger) as ledger:
        market = ledger.market
        accounts = [*map(market.account, ROLES), *market.participants()]
    return {it.name: (it.free, it.locked, it.held, it.debt, it.fee_due) for it in accounts}


def wrong_readings(pilot, days, members, step):
    """The members' days on which the ledger, as corrected, differs from what the meters saw."""
    wrong = []
    for day in (FIRST + timedelta(days=offset) for offset in range(days)):
        recorded = on_ledger(pilot, day)
        for number in range(members):
            truth = true_wh(number, day, step)
            own = [recorded.get((number + 1, slot), (-1, -1)) for slot in range(96)]
            sums = np.array(own).reshape(-1, step // 15, 2).sum(axis=1)
            if sums.T.tolist() != [truth["E1"], truth["B1"]]:
                wrong.append((day, number))
    return wrong


def require_alike(founded, calm_run, killed_run, days, members, step, kills):
    (calm, _), (killed, log) = calm_run, killed_run
    assert log.count("Starting") == kills + 1
    assert "Traceback" not in log and "trying again" not in log, log
    assert balances(killed) == balances(calm) != balances(founded)
    assert wrong_readings(killed, days, members, step) == []
    audit = killed.peerwatt("audit", killed.ledger)
    assert audit.status == 0, audit.out
    refused = sorted(file.name for file in killed.folder.glob("inbox/refused/*/*.csv"))
    assert refused == [f"{FIRST + timedelta(days=at)}-damaged.csv" for at in range(1, days, 4)]
