"""Billing and auditing a month by the quarter hour, beside the release's audit of one on `v2`.

`python -m benchmarks.month FILE` gives the release that export to audit.
"""

import csv
import json
import os
import sys
import tomllib
from datetime import date
from itertools import groupby
from pathlib import Path
from unittest.mock import patch

from benchmarks.commands import RELEASE, Finished, peerwatt, python, release
from benchmarks.figures import Figure, show
from benchmarks.ledgers import scratch
from clearing.slots import day_slots
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.notes import note
from peerwatt.treasury.example import write_example

# One process for all the days, to spare a start for each.
_PLAY_DAYS = """
import sys
from pathlib import Path
from peerwatt.cli import main
folder = Path(sys.argv[1])
for day in sorted(folder.glob("20*.csv")):
    files = "--meters", day, "--market", folder / "market.toml", "--ledger", folder / "ledger"
    assert not main(["run", str(folder / "orders.csv"), "--date", day.stem, *map(str, files)])
"""


def measure(month_on_v2: Path | None = None) -> list[Figure]:
    month_on_v2 = month_on_v2 or _played_on_v2()
    (ledger, few), (_, many) = _billed(13), _billed(130)
    peerwatt("export", ledger, export := scratch() / "month.jsonl")
    # The best of three, in turns, as the machine's speed drifts.
    turns = [
        (peerwatt("audit", export), peerwatt("audit", month_on_v2, source=release()))
        for _ in range(3)
    ]
    new, old = (min(it.seconds for it in audits) for audits in zip(*turns, strict=True))
    baseline = f"{RELEASE} audits one on v2"
    return [
        Figure("Audit a month of 13 homes", new, baseline, old, "s", 0.5),
        Figure("Bill it, from nothing", few.seconds, baseline, old, "s", 1),
        Figure("Bill a month of 130 homes", many.seconds, "13 homes", few.seconds, "s", 10),
        Figure("Its peak memory", many.peak_bytes / 1e6, "1 GB", 1_000, "MB", 1),
    ]


def _billed(homes: int) -> tuple[Path, Finished]:
    """The example block, on the real clock, with its keystores, PDFs and backup."""
    note(f"Billing {homes} homes")
    folder = scratch() / f"block-{homes}"
    meters, market, roster = write_example(folder, date.today(), flats=homes - 1)
    files = "--market", market, "--roster", roster, "--out", folder / "bills"
    with patch.dict(os.environ, PEERWATT_PASSWORD="guards made-up homes"):
        done = peerwatt("bill", meters, *files, "--ledger", folder / "ledger", "--yes", "--json")
    assert len(json.loads(done.output)["issued"]) == homes
    return folder / "ledger", done


def _played_on_v2() -> Path:
    """The release plays the example's readings, and exports them."""
    note(f"Playing a month on {RELEASE}")
    folder = scratch() / "month-on-v2"
    meters, market, _ = write_example(folder / "example", date.today())
    zone = tomllib.loads(market.read_text("utf-8"))["timezone"]
    (folder / "market.toml").write_text(f'format = 2\nrules = "community"\ntimezone = "{zone}"\n')
    (folder / "orders.csv").write_text("participant,slot,side,kwh,price\n")
    _, *rows = csv.reader(meters.read_text("utf-8-sig").splitlines())
    for day, read in groupby(rows, lambda row: row[1][:10]):
        labels = day_slots(date.fromisoformat(day), zone).labels
        by_slot = [(it[0], labels[at % len(labels)], *it[2:]) for at, it in enumerate(read)]
        header = "participant", "slot", "import_kwh", "export_kwh"
        (folder / f"{day}.csv").write_bytes(csv_bytes(header, by_slot))
    python("-c", _PLAY_DAYS, folder, source=release())
    peerwatt("export", folder / "ledger", folder / "month.jsonl", source=release())
    return folder / "month.jsonl"


if __name__ == "__main__":
    show(measure(*(Path(it).resolve() for it in sys.argv[1:])))
