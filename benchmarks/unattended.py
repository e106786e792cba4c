"""A month of `peerwatt service` with 20 members, killed ten times, against the same month in peace.

It stops with an error unless every balance, every reading and the audit come out right.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figures import Figure
from tests.peerwatt.service import month

DAYS, MEMBERS, STEP, KILLS = 30, 20, 15, 10


def measure() -> Iterator[Figure]:
    with TemporaryDirectory() as name:
        founded = month.found(Path(name) / "founded", MEMBERS)

        def timed(kills: int) -> tuple[object, float]:
            started = time.perf_counter()
            run = month.play(founded, Path(name) / str(kills), DAYS, MEMBERS, STEP, kills)
            return run, time.perf_counter() - started

        with ThreadPoolExecutor() as side_by_side:
            (calm, baseline), (killed, seconds) = side_by_side.map(timed, (0, KILLS))
        month.require_alike(founded, calm, killed, DAYS, MEMBERS, STEP, KILLS)
    yield Figure(f"{DAYS} days with {KILLS} kills", seconds, "with none", baseline, "s", 2)
