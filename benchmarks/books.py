"""Whether a statement slows as its ledger ages, once the books are cached."""

import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np

from benchmarks.commands import peerwatt
from benchmarks.figures import Figure, show
from benchmarks.ledgers import FIRST_DAY, SLOTS, scratch
from clearing.rules import COMMUNITY
from clearing.tables import Orders, Readings
from ledger.folder import open_ledger
from oracle.settings.settings import Settings
from peerwatt.cli.console import Progress
from peerwatt.files.orders import OrdersFile
from peerwatt.files.readings import ReadingsFile
from peerwatt.studies.run.player import Player, create_simulation
from peerwatt.studies.run.scenario import Scenario

DAYS = 60
_NAMES, _REPEATS = ["Roof", "Ann", "Bob"], 5


def measure() -> list[Figure]:
    young, old, progress = scratch() / "books-young", scratch() / "books-old", Progress()
    create_simulation(old, _read_day(0))
    for day in range(DAYS):
        progress(f"Building a ledger of {DAYS} days", day, DAYS)
        with open_ledger(old, write=True) as ledger:
            Player(ledger).play(_read_day(day))
        if day == 0:
            shutil.copytree(old, young)
    figures = []
    for who in ("Ann", "utility"):
        # In turns, so that a busy moment falls on both. The first turn fills the caches.
        turns = [(_seconds(young, who), _seconds(old, who)) for _ in range(_REPEATS)]
        one, many = map(min, zip(*turns, strict=True))
        figures.append(Figure(f"statement {who} on {DAYS} days", many, "on 1 day", one, "s", 1.5))
    return figures


def _seconds(ledger: Path, who: str) -> float:
    return peerwatt("statement", who, "--ledger", str(ledger)).seconds


def _read_day(index: int) -> Scenario:
    """A roof shares with two homes, and every slot is read."""
    rows = [
        row
        for slot in range(SLOTS)
        for row in ((0, slot, 0, 300 + slot), (1, slot, 250, 0), (2, slot, 100 + index, 0))
    ]
    readings = Readings.from_rows(rows)
    return Scenario(
        Settings(rules=COMMUNITY),
        FIRST_DAY + timedelta(days=index),
        OrdersFile([], Orders.from_rows([]), np.arange(0)),
        ReadingsFile(_NAMES, readings, readings.slot),
    )


if __name__ == "__main__":
    show(measure())
