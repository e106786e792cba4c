"""Whether a ledger slows with age, and how long the demo takes."""

import os
import shutil
import time
from functools import partial
from pathlib import Path

from benchmarks.commands import peerwatt
from benchmarks.figures import Figure, best_seconds, show
from benchmarks.ledgers import aged_ledger, play_day, scratch
from ledger.folder import open_ledger

_REPEATS = 5


def measure() -> list[Figure]:
    young, old = aged_ledger(1), aged_ledger(100)
    # In turns, so that a busy moment on the machine does not fall on one side alone.
    turns = [(_next_day_seconds(young, 1), _next_day_seconds(old, 100)) for _ in range(_REPEATS)]
    second, latest = map(min, zip(*turns, strict=True))
    opening = [best_seconds(partial(_open, path), 30) * 1e3 for path in (young, old)]
    demo = min(peerwatt("demo", "--no-serve").seconds for _ in range(3))
    street = min(peerwatt("demo", "--rules", "community", "--no-serve").seconds for _ in range(3))
    return [
        Figure("Play a day after 100 others", latest, "day 2", second, "s", 1.2),
        Figure("Open a ledger of 100 days", opening[1], "of 1 day", opening[0], "ms", 1.2),
        Figure("demo --no-serve", demo, "the aim", 15, "s", 1),
        Figure("demo --rules community --no-serve", street, "the aim", 15, "s", 1),
    ]


def _next_day_seconds(ledger: Path, days: int) -> float:
    copy = shutil.copytree(ledger, scratch() / "next-day")
    # Otherwise the first commit would pay for writing the whole copy to disk.
    os.sync()
    started = time.perf_counter()
    play_day(copy, days)
    seconds = time.perf_counter() - started
    shutil.rmtree(copy)
    return seconds


def _open(path: Path) -> None:
    with open_ledger(path, write=True) as ledger:
        ledger.market.last_day()


if __name__ == "__main__":
    show(measure())
