"""A month of `peerwatt service` with 20 members, killed ten times, against the same month in peace.

It stops with an error unless every balance, every reading and the audit come out right.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figures import Figure
from peerwatt.notes import note
from tests.peerwatt.service import month

DAYS, MEMBERS, STEP, KILLS = 30, 20, 15, 10


def measure() -> Iterator[Figure]:
    with TemporaryDirectory() as name:
        founded = month.found(Path(name) / "founded", MEMBERS)
        runs, seconds = [], []
        for kills in (0, KILLS):
            note(f"Playing {DAYS} days with {kills} kills")
            started = time.perf_counter()
            runs.append(month.play(founded, Path(name) / str(kills), DAYS, MEMBERS, STEP, kills))
            seconds.append(time.perf_counter() - started)
        month.require_alike(founded, *runs, DAYS, MEMBERS, STEP, KILLS)
    yield Figure(f"{DAYS} days with {KILLS} kills", seconds[1], "with none", seconds[0], "s", 2)
