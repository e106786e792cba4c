"""Whether a treasurer's ledger of 13 homes is slower after a year than in its second month.

`python -m benchmarks.year DIR` keeps the two ledgers there, as they take minutes to make.
A number of months after DIR stands in for the year.
"""

import shutil
import sys
import time
from collections.abc import Callable
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from unittest.mock import patch

from benchmarks.figures import Figure, show
from benchmarks.ledgers import scratch
from ledger.disk import drafting
from peerwatt.books.bills import next_month
from peerwatt.notes import notes_sent_to
from peerwatt.server.startup import open_explorer
from peerwatt.service.config import Config
from peerwatt.service.health import Health
from peerwatt.service.jobs import Jobs
from peerwatt.treasury import example
from peerwatt.treasury.folder import Treasury
from tests.peerwatt.treasury.court import Court

# The second month and the 13th both have 31 days.
_FIRST = date(2026, 12, 1)


def measure(folder: Path | None = None, months: int = 12) -> list[Figure]:
    folder, ages = folder or scratch() / "ages", (1, months)
    if not all((folder / str(age)).exists() for age in ages):
        _build(folder, ages)
    young, old = (_seconds(folder / str(age), age) for age in ages)
    return [Figure(work, old[work], "month 2", young[work], "CPU s", 1.5) for work in old]


def _build(folder: Path, ages: tuple[int, int]) -> None:
    court, month = Court(scratch() / "year"), _FIRST
    _, market, roster = example.write_example(court.folder, next_month(month))
    given: list[object] = ["--market", market, "--roster", roster]
    for age in range(1, ages[1] + 1):
        _bill(court, month, *given)
        if age in ages and not (kept := folder / str(age)).exists():
            with drafting(kept) as (draft, _):
                shutil.copytree(court.ledger, draft / court.ledger.name)
        month, given = next_month(month), []


def _bill(court: Court, month: date, *more: object) -> None:
    """The backup is left out, since it holds the whole ledger."""
    file, court.now = court.folder / f"{month}.csv", f"{next_month(month)}T09:00"
    file.write_bytes(example.readings(month, next_month(month) - timedelta(days=1)))
    with patch.object(Treasury, "back_up", lambda *_: court.folder):
        assert len(court.bill(file, *more)["issued"]) == 13


def _seconds(kept: Path, age: int) -> dict[str, float]:
    court, month = Court(shutil.copytree(kept, scratch() / f"after-{age}")), _FIRST
    for _ in range(age):
        month = next_month(month)
    period = "--from", month, "--to", next_month(month) - timedelta(days=1)

    def statement() -> None:
        assert court.run("statement", "Flat 1", "--ledger", court.ledger, *period).status == 0

    repriced = Court(shutil.copytree(kept, scratch() / f"repriced-{age}"))
    change = f"[[changes]]\nfrom = {month}\nretail = 0.31"
    market = repriced.file("new.toml", repriced.treasury.market_file.read_text("utf-8"), change)
    return {
        "Bill one more month": _cpu_seconds(lambda: _bill(court, month)),
        "The same at a new rate": _cpu_seconds(lambda: _bill(repriced, month, "--market", market)),
        "A statement of that month": min(_cpu_seconds(statement) for _ in range(5)),
        "Start the service": min(_cpu_seconds(lambda: _start_service(court)) for _ in range(3)),
    }


def _start_service(court: Court) -> None:
    """The server's start, and then a first round with every key. Imports are not counted."""
    treasury, health = court.treasury, Health()
    keys = {role: getattr(treasury, role) for role in ("operator", "oracle", "utility")}
    tables = {role: {"key": key.path} for role, key in keys.items()}
    tables["utility"]["inbox"] = court.folder / "inbox"
    config = Config.model_validate({"format": 1, "ledger": "court", **tables}, context=court.folder)
    with open_explorer(court.ledger):
        pass
    with (
        closing(Jobs(config, config.location, keys, health)) as jobs,
        notes_sent_to(lambda _: None),
    ):
        jobs.run_round()
    assert "failing" not in [it.kind for it in health.problems()]


def _cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


if __name__ == "__main__":
    show(measure(*map(Path, sys.argv[1:2]), *map(int, sys.argv[2:])))
