"""`peerwatt tariff wheeling`: one day's trades under every wheeling method."""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from clearing.day import Pairs, pair_day
from clearing.errors import InputError
from clearing.terms import Terms
from clearing.units import ENERGY_PLACES, MONEY_PLACES, PRICE_PLACES, Ints
from oracle.settings.settings import Settings
from oracle.settings.values import PRICE
from oracle.tariff.earnings import earnings_so_far
from oracle.wheeling.choice import METHODS
from oracle.wheeling.rates import Site, unlimited_rates
from peerwatt.cli.console import Progress
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import add_market_options, market_date, market_settings
from peerwatt.cli.options.studies import EXAMPLES, add_cost_options, checked, with_cost_flags
from peerwatt.files.orders import read_orders
from peerwatt.files.participants import read_participants
from peerwatt.reports.study import Column, Listing, Report, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXAMPLE = "orders.csv --feeder feeder.json --participants participants.csv"
_PRICE, _MONEY, _KWH = 10**PRICE_PLACES, 10**MONEY_PLACES, 10**ENERGY_PLACES
_COLUMNS = (
    Column("method", "Method"),
    Column("lowest_rate", "Lowest", 3),
    Column("mean_rate", "Mean", 3),
    Column("highest_rate", "Highest", 3),
    Column("max_rate", "Maximum", 3),
    Column("revenue", "Revenue", 2),
    Column("unrecovered", "Unrecovered", 2),
    Column("lost_to_maximum", "To maximum", 2),
    Column("roic_percent", "ROIC %", 1),
)


@dataclass(frozen=True, eq=False)
class _Charged:
    asked: Ints
    max_rate: int

    @property
    def rates(self) -> Ints:
        return np.minimum(self.asked, self.max_rate)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("orders", nargs="?", type=Path, metavar="ORDERS", help="default: the study's day")
    add("--feeder", default="builtin", metavar="FILE", help="pandapower JSON (default: builtin)")
    add("--participants", type=Path, metavar="FILE", help="participant,bus (default: the study's)")
    add("--background", type=Path, metavar="FILE", help="load outside the market, by slot")
    add("--max-wheeling", type=checked(PRICE), metavar="RATE", help="for every method")
    add("--counterflow", choices=["charged", "free"], help="in flow MW-mile (default: charged)")
    add("--trades", action="store_true", help="list each trade's rates, and write those to --csv")
    add_market_options(parser)
    add_cost_options(parser)


def report(args: argparse.Namespace) -> Report:
    settings = with_cost_flags(market_settings(args), args)
    settings = replace(settings, counterflow=args.counterflow or settings.counterflow)
    terms = settings.terms(market_date(args, settings))
    names, site, notes = _site(args, settings, terms)
    pairs = pair_day(site.orders, terms)[1]
    if not len(pairs):
        raise InputError("nothing trades on this day, so there is no wheeling to share")

    choices = {} if isinstance(settings.wheeling, str) else {"given": settings.wheeling}
    charged: dict[str, _Charged] = {}
    progress = Progress()
    for name, choice in (choices | {method: method for method in METHODS}).items():
        progress("Pricing each method", len(charged), len(METHODS) + len(choices))
        market = replace(settings, wheeling=choice)
        most = market.terms(terms.day).max_rate if args.max_wheeling is None else args.max_wheeling
        charged[name] = _Charged(unlimited_rates(market, terms, pairs, site), most)
    traded_wh = int(pairs.wh.sum())
    due = earnings_so_far(settings, 0, traded_wh, 1).revenue_at_wacc
    rows = [[name, *_row(settings, pairs, each, due)] for name, each in charged.items()]
    listings = [Listing("methods", _COLUMNS, rows)]
    if args.trades:
        listings.append(_trades(pairs, charged, names, settings.slots(terms.day).labels))

    def draw(figure: "Figure") -> None:
        left, right = figure.subplots(1, 2, sharey=True)
        places = range(len(charged))
        for place, each in zip(places, charged.values(), strict=True):
            rates = np.unique(each.rates) / _PRICE
            left.plot(rates, np.full(len(rates), place), "|", color="C0", markersize=14)
        left.axvline(settings.recovery_rate / _PRICE, color="black", linestyle=":")
        revenues = [_total(pairs, each.rates) / _MONEY for each in charged.values()]
        right.bar_label(right.barh(places, revenues), fmt="{:,.2f}", padding=6)
        right.margins(x=0.15)
        right.axvline(due / _MONEY, color="black", linestyle=":")
        left.set_yticks(places, list(charged))
        left.invert_yaxis()
        left.set_xlabel(f"Each trade's rate, {settings.currency} per kWh")
        right.set_xlabel(f"Revenue, {settings.currency} (dotted: earns the WACC)")

    notes.append(
        "Unrecovered is the revenue due less the revenue; To maximum is the part of it that the "
        "maximum rate cuts off." + " The market's own rates are in the row given." * len(choices)
    )
    return Report(
        title=f"Wheeling for {args.orders or 'the study’s day'} on {site.feeder.source}, "
        f"in {settings.currency}",
        facts=[
            (Column("trade_count", "Trades", 0), len(pairs)),
            (Column("traded_kwh", "Traded, kWh", 3), traded_wh / _KWH),
            (Column("revenue_due", "Revenue due, to earn the WACC", 2), due / _MONEY),
        ],
        listings=listings,
        notes=notes,
        draw=draw,
        csv="trades" if args.trades else None,
    )


def _site(
    args: argparse.Namespace, settings: Settings, terms: Terms
) -> tuple[list[str], Site, list[str]]:
    """The day as the oracle would see it, after the grid check; with names and notes."""
    from oracle.grid.builtin import STUDY_BUSES
    from oracle.grid.check import check_grid
    from oracle.wheeling.network import Network
    from peerwatt.files.background import read_background
    from peerwatt.files.feeder import read_feeder

    options, slots = file_options(args), settings.slots(terms.day)
    file = read_orders(args.orders or EXAMPLES / "study_orders.csv", slots, terms, options)
    feeder = read_feeder(args.feeder)
    buses = STUDY_BUSES if args.feeder == "builtin" else {}
    if args.participants:
        buses = {row.name: row.bus for row in read_participants(args.participants, options)}
    if missing := [name for name in file.names if name not in buses]:
        more = f" and {len(missing) - 1:,} more" * (len(missing) > 1)
        raise InputError(f"no bus for {missing[0]!r}{more}; list each in a --participants file")
    feeder.require_buses({name: buses[name] for name in file.names})
    bus_of = {index: buses[name] for index, name in enumerate(file.names)}
    background = args.background and read_background(args.background, slots, feeder, options)
    check = check_grid(
        feeder, file.orders, bus_of, len(slots), settings.limits, background, Progress()
    )
    orders = replace(file.orders, wh=check.allowed_wh).take(check.allowed_wh > 0)
    notes = [f"The grid check capped {len(check.caps):,} orders first."] * bool(check.caps)
    if Network(feeder).points is None:
        notes.append("Not every bus has coordinates, so straight-mw-mile goes by the path.")
    return file.names, Site(feeder, bus_of, orders, background), notes


def _total(pairs: Pairs, rates: Ints) -> int:
    return sum((pairs.wh * rates).tolist())


def _row(settings: Settings, pairs: Pairs, charged: _Charged, due: int) -> list[Value]:
    rates, wh = charged.rates, int(pairs.wh.sum())
    revenue = _total(pairs, rates)
    roic = earnings_so_far(settings, revenue, wh, 1).roic
    per_kwh = (int(rates.min()), revenue / wh, int(rates.max()), charged.max_rate)
    money = (revenue, due - revenue, _total(pairs, charged.asked) - revenue)
    return [
        *(rate / _PRICE for rate in per_kwh),
        *(amount / _MONEY for amount in money),
        None if roic is None else 100 * roic,
    ]


def _trades(
    pairs: Pairs, charged: dict[str, _Charged], names: list[str], labels: tuple[str, ...]
) -> Listing:
    columns = [Column(key, key.capitalize()) for key in ("slot", "buyer", "seller")]
    columns += [Column("kwh", "kWh", 3), *(Column(name, name, 3) for name in charged)]
    rates = (np.array([each.rates for each in charged.values()]).T / _PRICE).tolist()
    rows = [
        [labels[slot], names[buyer], names[seller], wh / _KWH, *by_method]
        for (slot, buyer, seller, wh, *_), by_method in zip(pairs.rows(), rates, strict=True)
    ]
    return Listing("trades", columns, rows)
