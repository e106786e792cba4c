"""`peerwatt clear` and `simulate` as whole commands, from start-up to the last line of output."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas

from benchmarks.figures import Figure, best_seconds, show

SLOTS = 96
ROWS = 1_000_000
REFERENCE_DAY = Path(__file__).parent.parent / "tests" / "data" / "reference" / "day"

# A child's peak counts the memory of the process that forked it, so a small one does the forking.
_PEAK_BYTES = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
unit = 1 if sys.platform == "darwin" else 1024
print(unit * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_PEERWATT = (sys.executable, "-m", "peerwatt")


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        return [*_large_file(Path(folder)), *_start_up(), _year_of_meter_data(Path(folder))]


def write_orders(path: Path) -> None:
    """Random amounts and limits. No order is ATO, as pandas is slower on a column that has text."""
    random = np.random.default_rng(0)
    rows = np.arange(ROWS)
    prices = random.uniform(1.68, 5.7982, ROWS).round(4)
    labels = np.array([f"{slot // 4:02d}:{slot % 4 * 15:02d}" for slot in range(SLOTS)])
    columns = {
        "participant": np.char.add("house-", (rows // SLOTS).astype(str)),
        "slot": labels[rows % SLOTS],
        "side": random.choice(["buy", "sell"], ROWS),
        "kwh": random.integers(1, 5_001, ROWS) / 1_000,
        "price": prices,
    }
    pandas.DataFrame(columns).to_csv(path, index=False)


def _large_file(folder: Path) -> list[Figure]:
    path = folder / "orders.csv"
    write_orders(path)
    baseline = best_seconds(lambda: pandas.read_csv(path))
    figures = []
    for flags in ([], ["--json"]):
        command = (*_PEERWATT, "clear", path, *flags)
        work = " ".join(["clear", *flags]) + f", {ROWS:,} rows"
        seconds = best_seconds(partial(_run, *command), repeats=3)
        peak = int(subprocess.check_output([sys.executable, "-c", _PEAK_BYTES, *command]))
        figures += [
            Figure(work, seconds, "pandas.read_csv", baseline, "s", 10),
            Figure(f"{work}, peak memory", peak / 1e6, "1 GB", 1_000, "MB", 1),
        ]
    return figures


def _start_up() -> list[Figure]:
    baseline = best_seconds(partial(_run, sys.executable, "-c", "import web3"), repeats=3)
    day = ("clear", REFERENCE_DAY / "orders.csv", "--wheeling", REFERENCE_DAY / "rates.csv")
    return [
        Figure(
            work, best_seconds(partial(_run, *_PEERWATT, *words)), "import web3", baseline, "s", 0.5
        )
        for work, words in (("--help", ["--help"]), ("clear, the reference day", day))
    ]


def _year_of_meter_data(folder: Path) -> Figure:
    """Three sites with solar, stamped in Swiss local time. Two-sided books are the slow ones."""
    random = np.random.default_rng(0)
    starts = pandas.date_range("2019", "2020", freq="15min", inclusive="left", tz="Europe/Zurich")
    sun = np.sin((starts.hour + starts.minute / 60 - 6) / 12 * np.pi).to_numpy().clip(0)
    paths = [folder / f"{site}.csv" for site in "ABC"]
    for path, peak_kw in zip(paths, (50, 20, 2), strict=True):
        columns = {
            "start": starts.tz_localize(None),
            "load_kw": random.uniform(2, 8, len(starts)).round(3),
            "generation_kw": (peak_kw * sun * random.uniform(0.3, 1, len(starts))).round(3),
        }
        pandas.DataFrame(columns).to_csv(path, index=False)
    command = (*_PEERWATT, "simulate", *paths, "--timezone", "Europe/Zurich")
    seconds = best_seconds(partial(_run, *command, "--out", folder / "days"), repeats=1)
    return Figure("simulate --out, a year of three sites", seconds, "a minute", 60, "s", 1)


def _run(*command: str | Path) -> None:
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


if __name__ == "__main__":
    show(measure())
