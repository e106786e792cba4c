"""`peerwatt simulate` under the community rules, on a year of many homes, as a whole command."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.commands import Finished, peerwatt
from benchmarks.figures import Figure, show
from benchmarks.ledgers import SLOTS

FEW, MANY = 100, 1_000


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        paths = write_homes(Path(folder), MANY)
        few, many = _year(paths[:FEW]), _year(paths)
    work = f"simulate, a year of {MANY:,} homes"
    return [
        Figure(f"{work}, CPU", many.cpu_seconds, f"{FEW} homes", few.cpu_seconds, "s", 12),
        Figure(f"{work}, peak memory", many.peak_bytes / 1e6, "2 GB", 2_000, "MB", 1),
    ]


def write_homes(folder: Path, homes: int) -> list[Path]:
    """A file for each home, by the quarter hour. Half have solar, and all share the clouds."""
    random = np.random.default_rng(0)
    starts = np.arange("2027", "2028", np.timedelta64(15, "m"), dtype="datetime64[m]")
    sun = np.sin((np.arange(len(starts)) % SLOTS / 4 - 6) / 12 * np.pi).clip(0)
    sun *= random.uniform(0.3, 1, len(starts) // SLOTS).repeat(SLOTS)
    paths, times = (
        [folder / f"H{home:04d}.csv" for home in range(homes)],
        starts.astype(str).tolist(),
    )
    for home, path in enumerate(paths):
        load = random.integers(25, 375, len(starts))
        solar = (sun * random.uniform(500, 1_500) * (home % 2)).astype(int)
        rows = map("{},{},{}\n".format, times, load.tolist(), solar.tolist())
        path.write_text("start,load_wh,generation_wh\n" + "".join(rows))
    return paths


def _year(paths: list[Path]) -> Finished:
    return peerwatt("simulate", *paths, "--rules", "community", "--forecast", "median", "--json")


if __name__ == "__main__":
    show(measure())
