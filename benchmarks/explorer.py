"""The explorer's pages: on an old ledger, with many members, and while a day settles."""

import re
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import cycle
from pathlib import Path
from urllib.request import urlopen

import numpy as np

from benchmarks.figures import Figure, best_seconds, show
from benchmarks.ledgers import FIRST_DAY, aged_ledger, busy_day, scratch
from clearing.rules import COMMUNITY
from clearing.tables import ATO, BUY, SELL, Readings
from ledger.chains.node import NodeChain
from ledger.folder import open_ledger
from oracle.days import settle_day
from oracle.settings.settings import Settings
from peerwatt.cli.console import Progress
from peerwatt.files.orders import OrdersFile
from peerwatt.files.readings import ReadingsFile
from peerwatt.roles.session.served import DoorClient
from peerwatt.studies.run.keys import SimulationKeys
from peerwatt.studies.run.player import Player, create_simulation
from peerwatt.studies.run.scenario import Scenario
from tests.anvil import running_anvil

OLD_DAYS = 100
SETTLING_PARTICIPANTS = 100
MANY_MEMBERS = 1_000
_AIM_MS = 100
_ROUNDS = 20


def measure(old_days: int = OLD_DAYS) -> list[Figure]:
    return [*_with_age(old_days), *_with_many_members(), *_while_settling()]


def _with_age(old_days: int) -> list[Figure]:
    with serving(copy_of(1, "new")) as new, serving(copy_of(old_days, "old")) as old:
        servers = [(new, pages_of(new, 1)), (old, pages_of(old, old_days))]
        best = {name: [float("inf")] * 2 for name in servers[0][1]}
        # In turn, so that other load on the machine falls on both alike.
        for _ in range(_ROUNDS):
            for name, times in best.items():
                for at, (url, pages) in enumerate(servers):
                    times[at] = min(times[at], _milliseconds(url + pages[name]))
    grown = max(best, key=lambda name: best[name][1] / best[name][0])
    slowest = max(best, key=lambda name: best[name][1])
    on_old = f"on {old_days} days"
    return [
        Figure(
            f"Page that slows most {on_old} ({grown})",
            best[grown][1],
            "1 day",
            best[grown][0],
            "ms",
            2,
        ),
        Figure(f"Slowest page {on_old} ({slowest})", best[slowest][1], "the aim", _AIM_MS, "ms", 1),
    ]


def _with_many_members(members: int = MANY_MEMBERS) -> list[Figure]:
    """On anvil, which plays the day many times faster. Pages read only the index."""
    scenario, path, figures = _shared_day(members), scratch() / "explorer-members", []
    with running_anvil("--timestamp", scenario.terms.gate - 12 * 3600) as anvil:
        node = NodeChain(anvil.url)
        create_simulation(path, scenario, node)
        for stage, step in (("open", Player.take_offers), ("closed", Player.settle)):
            with open_ledger(path, write=True, node=node) as ledger:
                step(Player(ledger, Progress()), scenario)
            with serving(path, "--rpc", anvil.url) as url:
                ms = 1000 * best_seconds(partial(fetch, f"{url}/days/{FIRST_DAY}"), _ROUNDS)
            work = f"Day page, {members:,} members, {stage}"
            figures.append(Figure(work, ms, "the aim", _AIM_MS, "ms", 1))
    return figures


def _shared_day(members: int) -> Scenario:
    """Everyone orders and is read in every slot, half of them selling."""
    day, names = busy_day(members), [f"P{number}" for number in range(members)]
    orders = replace(day, price=np.full_like(day.price, ATO))
    flows = (day.wh * (day.side == side) for side in (BUY, SELL))
    readings = Readings(day.participant, day.slot, *flows)
    return Scenario(
        Settings(rules=COMMUNITY),
        FIRST_DAY,
        OrdersFile(names, orders, orders.slot),
        ReadingsFile(names, readings, readings.slot),
    )


def _while_settling() -> list[Figure]:
    """The oracle settles a busy day through the server, whose process runs the chain."""
    path, orders = copy_of(1, "settling"), busy_day(SETTLING_PARTICIPANTS)
    names = [f"P{number}" for number in range(SETTLING_PARTICIPANTS)]
    day = FIRST_DAY + timedelta(days=1)
    scenario = Scenario(Settings(), day, OrdersFile(names, orders, orders.slot))
    with open_ledger(path, write=True) as ledger:
        Player(ledger).take_offers(scenario)
    keys = SimulationKeys.read(path)

    with serving(path) as url, ThreadPoolExecutor(1) as oracle:
        pages = [url + page for page in pages_of(url, 1).values()]
        for page in pages:
            fetch(page)
        door = DoorClient(url, timeout=600)
        door.set_time(keys.operator, scenario.terms.gate)
        started = time.perf_counter()
        settling = oracle.submit(
            settle_day, door.market, keys.oracle, day, door.documents(keys.oracle)
        )
        times = []
        for page in cycle(pages):
            times.append(_milliseconds(page))
            if settling.done():
                break
        settling.result()
        whole = 1000 * (time.perf_counter() - started)
    during = f"while a day of {SETTLING_PARTICIPANTS} participants settles"
    return [
        Figure(f"Median page {during}", statistics.median(times), "the aim", _AIM_MS, "ms", 1),
        Figure(f"Slowest page {during}", max(times), "the settlement", whole, "ms", 0.1),
    ]


def pages_of(url: str, days: int) -> dict[str, str]:
    """The Audit page is left out: it reads nothing of the ledger, and would start an audit."""
    day = FIRST_DAY + timedelta(days=days - 1)
    slot = f"/days/{day}/slots/12:00"
    (transaction, *_) = re.findall("/transactions/0x[0-9a-f]+", fetch(url + slot).decode())
    return {
        "market day": f"/days/{day}",
        "all days": "/days",
        "slot": slot,
        "participants": "/participants",
        "participant": f"/participants/1?date={day}",
        "utility": "/participants/65534",
        "grid": f"/grid?date={day}",
        "ledger": "/ledger",
        "events": f"/events?date={day}",
        "block": "/blocks/12",
        "transaction": transaction,
        "search": "/search?q=S",
        "offer": "/offer",
        "home": "/",
    }


def copy_of(days: int, name: str) -> Path:
    return shutil.copytree(aged_ledger(days), scratch() / f"explorer-{name}")


@contextmanager
def serving(path: Path, *options: str) -> Iterator[str]:
    command = [sys.executable, "-m", "peerwatt", "serve", str(path), "--port", "0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            yield server.stdout.readline().split()[-1]
        finally:
            server.terminate()


def _milliseconds(url: str) -> float:
    return 1000 * best_seconds(partial(fetch, url), repeats=1)


def fetch(url: str) -> bytes:
    with urlopen(url) as response:
        return bytes(response.read())


if __name__ == "__main__":
    show(measure())
