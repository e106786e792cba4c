"""`peerwatt clear` and `simulate` as whole commands, and the reading of meter files."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas

from benchmarks.commands import Finished, peerwatt, python
from benchmarks.figures import Figure, best_seconds, show
from peerwatt.files.meters.days import Selection, read_meters
from peerwatt.files.meters.series import MeterOptions
from peerwatt.notes import notes_sent_to

SLOTS = 96
ROWS = 1_000_000
REFERENCE_DAY = Path(__file__).parent.parent / "tests" / "data" / "reference" / "day"


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        large = [figure for places in (4, 6) for figure in _large_file(Path(folder), places)]
        return [
            *large,
            *_start_up(),
            _year_of_meter_data(Path(folder)),
            *_hundred_homes(Path(folder)),
        ]


def write_orders(path: Path, places: int) -> None:
    """A whole day for each participant. None is ATO: text among prices would slow pandas."""
    random = np.random.default_rng(0)
    rows = np.arange(ROWS)
    prices = random.uniform(1.68, 5.7982, ROWS).round(places)
    labels = np.array([f"{slot // 4:02d}:{slot % 4 * 15:02d}" for slot in range(SLOTS)])
    columns = {
        "participant": np.char.add("house-", (rows // SLOTS).astype(str)),
        "slot": labels[rows % SLOTS],
        "side": random.choice(["buy", "sell"], ROWS),
        "kwh": random.integers(1, 5_001, ROWS) / 1_000,
        "price": prices,
    }
    pandas.DataFrame(columns).to_csv(path, index=False)


def _large_file(folder: Path, places: int) -> list[Figure]:
    """With prices of 6 decimals nearly every cell differs, which is the reader's slow case."""
    path = folder / "orders.csv"
    write_orders(path, places)
    baseline = best_seconds(lambda: pandas.read_csv(path))
    figures = []
    for flags in ([], ["--json"]):
        work = " ".join(["clear", *flags]) + f", {ROWS:,} rows, {places} decimals"
        done = _quickest(peerwatt, "clear", path, *flags)
        figures += [
            Figure(work, done.seconds, "pandas.read_csv", baseline, "s", 10),
            Figure(f"{work}, peak memory", done.peak_bytes / 1e6, "1 GB", 1_000, "MB", 1),
        ]
    return figures


def _start_up() -> list[Figure]:
    baseline = _quickest(python, "-c", "import web3").seconds
    day = ("clear", REFERENCE_DAY / "orders.csv", "--wheeling", REFERENCE_DAY / "rates.csv")
    return [
        Figure(work, _quickest(peerwatt, *words).seconds, "import web3", baseline, "s", 0.5)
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
    flags = ("--timezone", "Europe/Zurich", "--out", folder / "days")
    seconds = peerwatt("simulate", *paths, *flags).seconds
    return Figure("simulate --out, a year of three sites", seconds, "a minute", 60, "s", 1)


def _hundred_homes(folder: Path) -> list[Figure]:
    """A year of load and solar by the quarter hour in Swiss local time, to the Wh."""
    random, zone = np.random.default_rng(0), "Europe/Zurich"
    starts = pandas.date_range("2019", "2020", freq="15min", inclusive="left", tz=zone)
    sun = np.sin((starts.hour + starts.minute / 60 - 6) / 12 * np.pi).to_numpy().clip(0)
    times, names = starts.strftime("%Y-%m-%d %H:%M"), [f"House {at}" for at in range(100)]
    load = random.gamma(2, 0.15, (len(names), len(times))).round(3)
    solar = (2 * sun * random.uniform(0.3, 1, load.shape)).round(3)
    wide = {"start": times}
    for at, name in enumerate(names):
        wide |= {f"{name} load (kWh)": load[at], f"{name} PV (kWh)": solar[at]}
    each = {
        name: pandas.DataFrame({"start": times, "load_kwh": load[at], "pv_kwh": solar[at]})
        for at, name in enumerate(names)
    }
    long = pandas.concat(each, names=["participant"]).reset_index("participant")
    layouts = {
        "wide": {"homes": pandas.DataFrame(wide)},
        "long": {"homes": long},
        "a file each": each,
    }
    figures = []
    for layout, tables in layouts.items():
        paths = [folder / f"{name}.csv" for name in tables]
        for path, table in zip(paths, tables.values(), strict=True):
            table.to_csv(path, index=False)
        baseline = sum(best_seconds(partial(pandas.read_csv, path), repeats=2) for path in paths)
        read = partial(read_meters, paths, MeterOptions(zone), Selection(zone))
        with notes_sent_to(lambda _: None):
            seconds = best_seconds(read, repeats=2)
        work = f"read a year of 100 homes, {layout}"
        figures.append(Figure(work, seconds, "pandas.read_csv", baseline, "s", 10))
    return figures


def _quickest(run: Callable[..., Finished], *arguments: object, repeats: int = 3) -> Finished:
    return min((run(*arguments) for _ in range(repeats)), key=lambda finished: finished.seconds)


if __name__ == "__main__":
    show(measure())
