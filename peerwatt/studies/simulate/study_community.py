"""The community of Sukchaisri's study (Chulalongkorn University, 2019), for any range of days."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from clearing.errors import InputError
from clearing.slots import day_slots
from clearing.tables import BUY, SELL
from oracle.settings.settings import Settings
from peerwatt.files.meters.days import MAX_DAYS, MeterData, MeterDay
from peerwatt.files.orders import read_orders
from peerwatt.studies import EXAMPLES
from peerwatt.studies.simulate.bids import AtoHours, one_hour_each

FIRST_DAY, DAY_COUNT = date(2027, 1, 1), 100
_ATO_HOUR = {"B1": 9, "B2": 10, "B3": 11, "B4": 12, "B5": 13, "S1": 13, "S2": 14, "S3": 15}
_ORDERS = EXAMPLES / "study_orders.csv"


def study_community(timezone: str, first: date | None, last: date | None) -> MeterData:
    """Every day has the amounts of the study's one trading day, at the same local times."""
    length = timedelta(days=DAY_COUNT - 1)
    first = first or (last - length if last else FIRST_DAY)
    count = ((last or first + length) - first).days + 1
    if count > MAX_DAYS:
        raise InputError(f"{count:,} days are past the limit of {MAX_DAYS:,}")
    plain = Settings()
    file = read_orders(_ORDERS, plain.slots(FIRST_DAY), plain.terms(FIRST_DAY))
    by_name = np.argsort(file.names)
    wh = np.zeros((2, len(file.names), len(plain.slots(FIRST_DAY))), dtype=np.int64)
    wh[file.orders.side, file.orders.participant, file.orders.slot] = file.orders.wh

    days = []
    for step in range(count):
        slots = day_slots(first + timedelta(days=step), timezone)
        imported, exported = (wh[side][by_name][:, slots.usual] for side in (BUY, SELL))
        present = np.ones(imported.shape, dtype=bool)
        days.append(MeterDay(slots, imported, exported, np.zeros_like(imported), present))
    return MeterData(sorted(file.names), days)


def study_ato(names: Sequence[str]) -> AtoHours:
    """The hours in which the study's participants ordered ATO."""
    return one_hour_each((names.index(name), hour) for name, hour in _ATO_HOUR.items())
