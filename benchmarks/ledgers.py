"""Seeded markets for the benchmarks to play, and ledgers of a given age."""

import atexit
import shutil
import tempfile
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np

from clearing.tables import ATO, Orders
from ledger.folder import open_ledger
from peerwatt.cli.console import Progress
from peerwatt.studies.run.demo_days import study_scenario
from peerwatt.studies.run.player import Player, create_simulation

FIRST_DAY = date(2031, 1, 1)
SLOTS = 96


@cache
def scratch() -> Path:
    path = Path(tempfile.mkdtemp(prefix="peerwatt-bench-"))
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


def busy_day(participants: int) -> Orders:
    """Everyone orders in every slot, half to buy, at random limits or, one time in 24, ATO.

    About half of the orders trade.
    """
    random = np.random.default_rng(participants)
    owner, slot = np.divmod(np.arange(participants * SLOTS), SLOTS)
    limits = random.integers(1_680_000, 5_798_201, len(owner))
    price = np.where(random.random(len(owner)) < 1 / 24, ATO, limits)
    return Orders(owner, slot, owner % 2, random.integers(100, 1_501, len(owner)), price)


@cache
def aged_ledger(days: int) -> Path:
    """The study's day, with its grid check, played on `days` days from `FIRST_DAY`.

    One run shares each ledger, so copy it before writing to it.
    """
    path = scratch() / f"aged-{days}"
    create_simulation(path, study_scenario(FIRST_DAY))
    progress = Progress()
    for day in range(days):
        progress(f"Building a ledger of {days} days", day, days)
        play_day(path, day)
    return path


def play_day(path: Path, index: int) -> None:
    with open_ledger(path, write=True) as ledger:
        Player(ledger).play(study_scenario(FIRST_DAY + timedelta(days=index)))
