"""`peerwatt tariff peak`: design a critical peak day."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.units import PRICE_PLACES, Bools
from oracle.settings.calendar import HOURS, CriticalPeak, Hours, retail_rates
from oracle.settings.settings import Settings
from oracle.settings.values import MINUTES_PER_DAY
from oracle.tariff.demand import MODELS, Demand
from oracle.tariff.supply import Supply
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import market_date
from peerwatt.cli.options.studies import EXAMPLES, add_market_file, between, checked, market_file
from peerwatt.files.plants import read_plants, read_system_load
from peerwatt.reports.charts import draw_by_slot
from peerwatt.reports.study import Column, Listing, Report, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from oracle.tariff.critical_peak import PeakDay, Response

EXAMPLE = "plants.csv --load load.csv --return-percent 30"
_RETURN_MINUTES = 180
_MODEL_COLUMNS = (
    Column("model", "Demand"),
    Column("rate", "Rate", 4),
    Column("discount", "Discount", 4),
    Column("peak_mw", "Peak MW", 1),
    Column("cut_kwh", "Cut, kWh", 0),
    Column("returned_kwh", "Back, kWh", 0),
    Column("welfare_gain", "Welfare gain", 0),
    Column("revenue_change", "Revenue change", 0),
    Column("within_limits", "Feasible"),
)
_SLOT_COLUMNS = (
    Column("slot", "Slot"),
    *(Column(key, "", 4) for key in ("baseline_rate", "rate", "baseline_mw", "mw")),
    Column("marginal_cost", "", 4),
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plants", nargs="?", type=Path, metavar="PLANTS", help="default: five made-up plants")
    add("--load", type=Path, metavar="FILE", help="the baseline, slot,mw (default: a made-up day)")
    add_market_file(parser)
    add("--date", metavar="YYYY-MM-DD", help="whose rates are the baseline (default: tomorrow)")
    span = partial(add, type=checked(HOURS), metavar="FROM-TO")
    percent = partial(add, type=between("0", "100"), default=0, metavar="N")
    span("--hours", help="the critical hours (default: the market's, or 13:00-16:00)")
    add("--model", choices=MODELS, default=MODELS[0], help="the one to advise by (default: linear)")
    add("--elasticity", type=_elasticity, default=Demand.elasticity, help="default: %(default)s")
    percent("--return-percent", help="of the cut (default: 0)")
    span("--return-hours", help="when it returns (default: the next three hours)")
    percent("--loss-percent", help="of demand (default: 0)")
    add("--no-discount", action="store_true", help="leave the other slots' rates as they are")
    add("--rate", type=between("0.000001", "4294"), help="try this rate in place of the best")


def report(args: argparse.Namespace) -> Report:
    settings = market_file(args)
    slots = settings.slots(market_date(args, settings))
    hours = (args.hours,) if args.hours else (settings.critical_peak or CriticalPeak()).hours
    day = _peak_day(args, settings, slots, hours)
    days = {model: replace(day, demand=Demand(model, args.elasticity)) for model in MODELS}
    responses = {
        model: each.respond(args.rate) if args.rate else each.best() for model, each in days.items()
    }
    chosen = responses[args.model]
    cost, threshold = day.call_test()
    columns = (day.rates, chosen.rates, day.mw, chosen.mw, day.marginal_costs(chosen.mw))
    by_slot = list(zip(slots.labels, *(column.tolist() for column in columns), strict=True))

    def draw(figure: "Figure") -> None:
        above, below = figure.subplots(2, sharex=True)
        demand = {"Baseline": day.mw, f"Critical day, {args.model} demand": chosen.mw}
        draw_by_slot(above, slots, dict(demand), "Demand, MW")
        prices = {"Baseline rate": day.rates, "Rate": chosen.rates, "Marginal cost": columns[-1]}
        draw_by_slot(below, slots, dict(prices), f"{settings.currency} per kWh")

    return Report(
        title=f"Critical peak at {', '.join(map(str, hours))} on {slots.day}, "
        f"in {settings.currency}",
        facts=[
            (Column("baseline_peak_mw", "Baseline peak, MW", 1), float(day.mw.max())),
            (Column("marginal_cost", "Marginal cost in those hours", 4), cost),
            (Column("call_above", "Worth calling above", 4), threshold),
            (Column("call", "Call the day"), day.should_call()),
        ],
        listings=[
            Listing("models", _MODEL_COLUMNS, [[name, *_row(r)] for name, r in responses.items()]),
            Listing("slots", _SLOT_COLUMNS, by_slot, on_screen=False),
        ],
        notes=_notes(args, day, chosen),
        draw=draw,
    )


def _peak_day(
    args: argparse.Namespace, settings: Settings, slots: DaySlots, hours: tuple[Hours, ...]
) -> "PeakDay":
    from oracle.tariff.critical_peak import PeakDay

    options = file_options(args)
    rates = np.array(retail_rates(slots, settings.retail, settings.time_of_use, None))
    if not rates.all():
        raise InputError("demand answers a rate relative to the baseline's, so none may be 0")
    critical = _covered(slots, hours)
    if not critical.any():
        raise InputError(f"no slot of {slots.day} is in the critical hours; see --hours")
    end = max(span.end for span in hours)
    window = args.return_hours or Hours(end, min(end + _RETURN_MINUTES, MINUTES_PER_DAY))
    later = _covered(slots, (window,))
    if (later & critical).any() or (args.return_percent and not later.any()):
        raise InputError("--return-hours: load needs hours to return in, none of them critical")
    if args.load:
        mw = read_system_load(args.load, slots, options)
    else:
        usual = Settings().slots(slots.day)
        hourly = read_system_load(EXAMPLES / "system_load.csv", usual)
        mw = hourly[[usual.index(label[:5]) for label in slots.labels]]
    return PeakDay(
        mw=mw,
        rates=rates / 10**PRICE_PLACES,
        critical=critical,
        later=later,
        supply=Supply(read_plants(args.plants or EXAMPLES / "plants.csv", options)),
        demand=Demand(args.model, args.elasticity),
        return_share=args.return_percent / 100,
        loss_share=args.loss_percent / 100,
        discounted=not args.no_discount,
    )


def _covered(slots: DaySlots, hours: tuple[Hours, ...]) -> Bools:
    return np.array([any(span.covers(start) for span in hours) for start in slots.starts])


def _elasticity(text: str) -> float:
    if not text.startswith("-"):
        raise argparse.ArgumentTypeError("it must be negative, as demand falls when rates rise")
    return -float(between("0.001", "5")(text[1:]))


def _row(response: "Response") -> list[Value]:
    return [
        response.rate,
        response.discount,
        float(response.mw.max()),
        response.cut_kwh,
        response.returned_kwh,
        response.welfare,
        response.revenue,
        response.feasible,
    ]


def _notes(args: argparse.Namespace, day: "PeakDay", chosen: "Response") -> list[str]:
    notes = []
    if not chosen.feasible:
        notes.append(
            f"{'This rate does not keep' if args.rate else 'No rate keeps'} every slot within the "
            f"plants' {day.supply.least_mw:,g} to {day.supply.most_mw:,g} MW: the worst is "
            f"{chosen.beyond_limits_mw.max():,.1f} MW outside."
        )
    elif day.should_call() and chosen.cut_kwh:
        notes.append(
            f"To call it, add the date to days under [critical_peak], with rate = "
            f"{chosen.rate:.4f} and discount = {chosen.discount:.4f} ({args.model} demand)."
        )
    elif not chosen.cut_kwh:
        notes.append("This rate is no higher than the baseline's, so it cuts no load.")
    made_up = [name for name, path in (("plants", args.plants), ("load", args.load)) if not path]
    if made_up:
        notes.append(f"This uses the made-up example's {' and '.join(made_up)}.")
    return notes
