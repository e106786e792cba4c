"""One day's trades under every wheeling method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from clearing.choices import Choice
from clearing.day import Pairs, pair_day
from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.terms import Terms
from clearing.units import Ints
from oracle.settings.rates import METHODS
from oracle.settings.settings import Settings
from oracle.tariff.earnings import earnings_so_far
from oracle.wheeling.rates import Site, unlimited_rates
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.orders import read_orders
from peerwatt.files.participants import ParticipantRow, read_participants
from peerwatt.studies import EXAMPLES

GIVEN = "given"


@dataclass(frozen=True)
class WheelingFiles:
    """What is left out is the study's."""

    orders: Path | None = None
    feeder: str = "builtin"
    participants: Path | None = None
    background: Path | None = None
    options: FileOptions = DETECT


@dataclass(frozen=True, eq=False)
class Charged:
    """What one method takes from the day."""

    rates: Ints
    """Each trade's, after the maximum."""
    max_rate: int
    revenue: int
    lost_to_maximum: int
    roic: float | None


@dataclass(frozen=True, eq=False)
class WheelingComparison:
    settings: Settings
    day: date
    files: WheelingFiles
    names: Sequence[str]
    site: Site
    grid_caps: int
    has_coordinates: bool
    pairs: Pairs
    revenue_due: int
    """What would earn the WACC."""
    methods: Mapping[str, Charged]
    """`GIVEN` comes first, where the market has rates of its own."""


def compare_methods(
    settings: Settings,
    day: date,
    files: WheelingFiles,
    max_rate: int | None = None,
    progress: Report = silent,
) -> WheelingComparison:
    """`max_rate` holds for every method, in place of each one's own."""
    from oracle.wheeling.network import Network

    terms = settings.terms(day)
    names, site, grid_caps = _site(files, settings, terms, progress)
    has_coordinates = Network(site.feeder).points is not None
    pairs = pair_day(site.orders, terms)[1]
    if not len(pairs):
        raise InputError("nothing trades on this day, so there is no wheeling to share")

    settings, traded_wh = settings.on(day), int(pairs.wh.sum())
    choices = {} if isinstance(settings.wheeling, str) else {GIVEN: settings.wheeling}
    methods: dict[str, Charged] = {}
    for name, choice in (choices | {method: method for method in METHODS}).items():
        progress("Pricing each method", len(methods), len(METHODS) + len(choices))
        market = replace(settings, wheeling=choice)
        most = market.terms(day).max_rate if max_rate is None else max_rate
        asked = unlimited_rates(market, terms, pairs, site)
        rates = np.minimum(asked, most)
        revenue, in_full = (sum((pairs.wh * each).tolist()) for each in (rates, asked))
        roic = earnings_so_far(settings, revenue, traded_wh, 1).roic
        methods[name] = Charged(rates, most, revenue, in_full - revenue, roic)
    due = earnings_so_far(settings, 0, traded_wh, 1).revenue_at_wacc
    return WheelingComparison(
        settings, day, files, names, site, grid_caps, has_coordinates, pairs, due, methods
    )


def _site(
    files: WheelingFiles, settings: Settings, terms: Terms, progress: Report
) -> tuple[list[str], Site, int]:
    """The day as the oracle would see it after the grid check; with names, and the caps' count."""
    from oracle.grid.builtin import STUDY_BUSES
    from peerwatt.files.feeder import read_grid
    from peerwatt.studies.grid import check_orders

    options, slots = files.options, settings.slots(terms.day)
    file = read_orders(files.orders or EXAMPLES / "study_orders.csv", slots, terms, options)
    grid = read_grid(files.feeder, files.background, slots, options)
    buses = STUDY_BUSES if files.feeder == "builtin" else {}
    listed = {name: ParticipantRow(name, bus, None, 0) for name, bus in buses.items()}
    if files.participants:
        listed = {row.name: row for row in read_participants(files.participants, options)}
    if missing := [name for name in file.names if name not in listed]:
        more = f" and {len(missing) - 1:,} more" * (len(missing) > 1)
        raise InputError(
            f"no bus for {missing[0]!r}{more}; list each in a {Choice('participants')} file"
        )
    grid.feeder.require_buses({name: listed[name].bus for name in file.names})
    rows = {index: listed[name] for index, name in enumerate(file.names)}
    day = check_orders(settings, slots, grid, file.orders, file.names, rows, progress)
    orders = replace(file.orders, wh=day.check.allowed_wh).take(day.check.allowed_wh > 0)
    return file.names, Site(grid.feeder, day.bus_of, orders, grid.background), len(day.check.caps)
