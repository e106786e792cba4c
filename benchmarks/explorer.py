"""The explorer's pages: on an old ledger against a new one, and while a day settles."""

import re
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from itertools import cycle
from pathlib import Path
from urllib.request import urlopen

from benchmarks.figures import Figure, best_seconds, show
from benchmarks.ledgers import FIRST_DAY, aged_ledger, busy_day, scratch
from ledger.formats.folder import open_ledger
from oracle.day import settle_day
from oracle.settings.settings import Settings
from peerwatt.files.orders import OrdersFile
from peerwatt.roles.served import DoorClient
from peerwatt.studies.run.keys import SimulationKeys
from peerwatt.studies.run.playing import Player
from peerwatt.studies.run.scenario import Scenario

OLD_DAYS = 100
SETTLING_PARTICIPANTS = 100
_AIM_MS = 100
_ROUNDS = 20


def measure(old_days: int = OLD_DAYS) -> list[Figure]:
    return [*_with_age(old_days), *_while_settling()]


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
def serving(path: Path) -> Iterator[str]:
    command = [sys.executable, "-m", "peerwatt", "serve", str(path), "--port", "0"]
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
