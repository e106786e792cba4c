"""An offer and a settlement through the server: alone, and beside a crowd of readers."""

import multiprocessing
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from functools import partial
from itertools import cycle
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path

import requests

from benchmarks.explorer import copy_of, fetch, pages_of, serving
from benchmarks.figures import Figure, best_seconds, show
from benchmarks.ledgers import FIRST_DAY, busy_day
from ledger.folder import open_ledger
from ledger.formats.offers import SignedOffer
from ledger.hex import to_hex
from ledger.market.market import MAX_PARTICIPANTS
from ledger.market.offers import sign_offer
from oracle.days import settle_day
from oracle.settings.settings import Settings
from peerwatt.files.orders import OrdersFile
from peerwatt.notes import note
from peerwatt.roles.session.served import DoorClient
from peerwatt.studies.run.keys import SimulationKeys
from peerwatt.studies.run.player import Player
from peerwatt.studies.run.scenario import Scenario

PAGE_READERS, CALLERS, PARTICIPANTS, OFFERS = 50, 4, 20, 15
_LONGEST_CROWD_SECONDS = 120
_DAY = FIRST_DAY + timedelta(days=1)


def measure() -> list[Figure]:
    before, crowded, after = (
        _times(name, crowd=name == "crowded") for name in ("before", "crowded", "after")
    )
    # Other load on the machine must not flatter the ratio by slowing the baseline.
    alone = map(min, before, after)
    beside = f"beside {PAGE_READERS} page readers and {CALLERS} callers of the costliest read"
    return [
        Figure(f"{work} {beside}", 1000 * slow, "alone", 1000 * quick, "ms", 1.5)
        for work, slow, quick in zip(("Median offer", "Settlement"), crowded, alone, strict=True)
    ]


def _times(name: str, *, crowd: bool) -> tuple[float, float]:
    path, orders = copy_of(1, name), busy_day(PARTICIPANTS)
    names = [f"P{number}" for number in range(PARTICIPANTS)]
    scenario = Scenario(Settings(), _DAY, OrdersFile(names, orders, orders.slot))
    offers, keys = _offers(path, scenario), SimulationKeys.read(path)
    with serving(path) as url:
        pages = [url + page for page in pages_of(url, 1).values()]
        for page in pages:
            fetch(page)
        door = DoorClient(url, timeout=600)
        # Each differs, as the chain remembers its latest answers.
        reads = (door.market.encode("standings", at, MAX_PARTICIPANTS) for at in range(1, 1_000))
        calls = [{"to": door.market.address, "data": to_hex(data)} for data in reads]
        with _crowd(url, pages, calls) if crowd else nullcontext():
            taken = []
            for offer in offers:
                # Far enough apart that each arrives among running reads.
                time.sleep(0.3)
                taken.append(best_seconds(partial(door.submit, offer), repeats=1))
            door.set_time(keys.operator, scenario.terms.gate)
            settle = partial(
                settle_day, door.market, keys.oracle, _DAY, door.documents(keys.oracle)
            )
            return statistics.median(taken), best_seconds(settle, repeats=1)


def _offers(path: Path, scenario: Scenario) -> list[SignedOffer]:
    """Plays the day up to its gate, and signs the first few offers again."""
    with open_ledger(path, write=True) as ledger:
        player = Player(ledger)
        player.take_offers(scenario)
        market, day = ledger.market, ledger.market.day(_DAY)
        bound_to = (market.domain, day.terms, day.terms_hash)
        return [
            SignedOffer.of(
                *bound_to, sign_offer(player.keys.participant(name), *bound_to, orders, 2**40)
            )
            for name, orders in list(scenario.offers().items())[:OFFERS]
        ]


@contextmanager
def _crowd(url: str, pages: list[str], calls: list[dict[str, str]]) -> Iterator[None]:
    """In a process of its own, so that its threads do not slow the client being timed."""
    context = multiprocessing.get_context("fork")
    served = context.Value("i", 0)
    process = context.Process(target=_read, args=(url, pages, calls, served), daemon=True)
    process.start()
    started = time.monotonic()
    try:
        time.sleep(1)
        yield
        assert process.is_alive(), "the crowd left before the end"
        note(f"The crowd got {served.value / (time.monotonic() - started):.0f} pages a second")
    finally:
        process.kill()
        process.join()


def _read(
    url: str, pages: list[str], calls: list[dict[str, str]], served: "Synchronized[int]"
) -> None:
    waiting = cycle(calls)

    def browse(first: int) -> None:
        for page in cycle(pages[first:] + pages[:first]):
            fetch(page)
            served.value += 1

    def ask() -> None:
        for call in waiting:
            request = {"jsonrpc": "2.0", "id": 1, "method": "eth_call", "params": [call, "latest"]}
            # It may use all the gas that a call can have, and so end in an error.
            requests.post(f"{url}/api/v1/rpc", json=request, timeout=600).raise_for_status()

    readers: list[Callable[[], None]] = [ask] * CALLERS
    readers += [partial(browse, number % len(pages)) for number in range(PAGE_READERS)]
    for reader in readers:
        threading.Thread(target=reader, daemon=True).start()
    time.sleep(_LONGEST_CROWD_SECONDS)


if __name__ == "__main__":
    show(measure())
