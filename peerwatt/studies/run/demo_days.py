"""The demo's days, both on the built-in feeder.

One is the trading day of Sukchaisri's study (2019). The other is a made-up street under the
community rules, where some homes bid and the others do nothing.
"""

from dataclasses import dataclass
from datetime import date
from typing import Literal, get_args

import numpy as np

from clearing.rules import COMMUNITY
from clearing.slots import SLOTS_PER_HOUR, USUAL_SLOT_COUNT
from clearing.tables import ATO, BUY, SELL, Orders, Readings
from clearing.units import Floats, Ints, format_price
from oracle.grid.builtin import STUDY_BUSES, builtin_feeder
from oracle.plan import Grid
from oracle.settings.settings import Settings
from peerwatt.files.orders import OrdersFile, read_orders
from peerwatt.files.participants import ParticipantRow
from peerwatt.files.rates import read_rates
from peerwatt.files.readings import ReadingsFile
from peerwatt.studies import EXAMPLES
from peerwatt.studies.run.scenario import Scenario

Sky = Literal["sun", "broken cloud", "overcast"]
SKIES: tuple[Sky, ...] = get_args(Sky)

# Every seller has 5 kWp, and no buyer peaks above 4 kW.
_STUDY_WATTS = 5_000
_STREET_WATTS = 10_000
_HOURS = (np.arange(USUAL_SLOT_COUNT) + 0.5) / SLOTS_PER_HOUR
_BIDDING = np.flatnonzero((_HOURS > 11) & (_HOURS < 14))
_CLEAR_SKY = 0.8 * np.maximum(np.sin(np.pi * (_HOURS - 6) / 12), 0) ** 1.3
# The least and the most of the clear sky's yield that gets through in an hour.
_CLOUDS = {"sun": (0.95, 1.0), "broken cloud": (0.25, 0.95), "overcast": (0.15, 0.35)}


@dataclass(frozen=True)
class DemoHome:
    name: str
    bus: int
    pv_kw: float
    peak_hour: float
    peak_kw: float
    """Its load at `peak_hour`, above a base that never stops."""
    bids: float = 0
    """The share of a clear day's midday net that it orders."""
    limit: int = ATO

    @property
    def load_kw(self) -> Floats:
        return 0.35 + self.peak_kw * np.exp(-(((_HOURS - self.peak_hour) / 3) ** 2))


HOMES = (
    DemoHome("Corner house", bus=3, pv_kw=5, peak_hour=20, peak_kw=1.2, bids=0.7, limit=3_500_000),
    DemoHome("Garden house", bus=18, pv_kw=5, peak_hour=19, peak_kw=1.5),
    DemoHome("Blue house", bus=20, pv_kw=3, peak_hour=20, peak_kw=0.8),
    DemoHome("Noodle shop", bus=12, pv_kw=0, peak_hour=12, peak_kw=3, bids=0.8, limit=4_000_000),
    DemoHome("Home office", bus=14, pv_kw=0, peak_hour=14, peak_kw=1.6),
    DemoHome("Family house", bus=26, pv_kw=0, peak_hour=18, peak_kw=1.8),
)


def study_scenario(day: date) -> Scenario:
    """The study's amounts are mean kW, so the orders hold a quarter of them as kWh."""
    rates = read_rates(EXAMPLES / "study_rates.csv")
    wheeling = {label: format_price(rate) for label, rate in rates.items()}
    settings = Settings.from_dict({"name": "Peerwatt demo", "wheeling": wheeling})
    orders = read_orders(EXAMPLES / "study_orders.csv", settings.slots(day), settings.terms(day))
    participants = [ParticipantRow(name, bus, _STUDY_WATTS, 0) for name, bus in STUDY_BUSES.items()]
    return Scenario(settings, day, orders, participants=participants, grid=Grid(builtin_feeder()))


def community_scenario(day: date, sky: Sky | None = None) -> Scenario:
    """The bids expect sun, whatever comes. With no `sky`, the skies take turns by date."""
    names = [home.name for home in HOMES]
    orders, readings = _orders(), _readings(sky or SKIES[day.toordinal() % len(SKIES)])
    return Scenario(
        Settings(name="Peerwatt demo", rules=COMMUNITY),
        day,
        OrdersFile(names, orders, np.arange(len(orders))),
        ReadingsFile(names, readings, np.arange(len(readings))),
        [ParticipantRow(home.name, home.bus, _STREET_WATTS, 0) for home in HOMES],
        Grid(builtin_feeder()),
    )


def _orders() -> Orders:
    rows = []
    for owner, home in enumerate(HOMES):
        expected = _wh(home.bids * (home.load_kw - home.pv_kw * _CLEAR_SKY))
        rows += [
            (owner, slot, BUY if wh > 0 else SELL, abs(wh), home.limit)
            for slot, wh in zip(_BIDDING.tolist(), expected[_BIDDING].tolist(), strict=True)
            if wh
        ]
    return Orders.from_rows(rows)


def _readings(sky: Sky) -> Readings:
    # The legacy generator, whose numbers never change between versions of numpy.
    dice = np.random.RandomState(SKIES.index(sky))
    sun = _CLEAR_SKY * np.interp(_HOURS, np.arange(25), dice.uniform(*_CLOUDS[sky], 25))
    slots, each = np.arange(USUAL_SLOT_COUNT), []
    for owner, home in enumerate(HOMES):
        net = _wh(home.load_kw * dice.uniform(0.75, 1.25, len(slots)) - home.pv_kw * sun)
        flows = np.maximum(net, 0), np.maximum(-net, 0)
        each.append(Readings(np.full_like(slots, owner), slots, *flows))
    return Readings.join(each)


def _wh(kw: Floats) -> Ints:
    return np.rint(kw * 1000 / SLOTS_PER_HOUR).astype(np.int64)
