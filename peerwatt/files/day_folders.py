"""A folder for `peerwatt run`: the market file, and each day's orders and readings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from clearing.choices import Choice
from clearing.errors import InputError, PeerwattError
from clearing.tables import Orders
from ledger.disk import cause_of, drafting
from oracle.settings.settings import Settings
from peerwatt.files.market import market_toml
from peerwatt.files.meters.days import MeterDay
from peerwatt.files.orders import orders_csv
from peerwatt.files.readings import readings_csv

MARKET, ORDERS, READINGS = "market.toml", "orders.csv", "readings.csv"


@contextmanager
def new_folder(path: Path, settings: Settings) -> Iterator[Path]:
    """A draft that becomes `path` once all is written, so that no two runs are ever mixed."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(
            f"{Choice('out', str(path))} already holds something; name a new or empty folder"
        )
    try:
        with drafting(path.resolve()) as (draft, _):
            (draft / MARKET).write_bytes(market_toml(replace(settings, metered=True)))
            yield draft
    except OSError as error:
        raise PeerwattError(f"cannot write {path}: {cause_of(error)}") from error


def write_day(folder: Path, names: Sequence[str], day: MeterDay, orders: Orders) -> None:
    place = folder / str(day.slots.day)
    place.mkdir()
    (place / ORDERS).write_bytes(orders_csv(names, day.slots, orders))
    (place / READINGS).write_bytes(readings_csv(names, day.slots, day.readings))
