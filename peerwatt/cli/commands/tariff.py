"""`peerwatt tariff`: what the feeder costs, and what to charge for it."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from clearing.choices import Choice, as_flag
from oracle.settings import values
from oracle.settings.cost import AMOUNT, COST_KEYS, Cost
from oracle.settings.rates import HOURS
from oracle.settings.settings import Settings
from oracle.settings.values import PRICE
from oracle.tariff.assets import Utility
from oracle.tariff.curves import MODELS, Demand
from oracle.tariff.plan import TRANSFORMER_KVA, WorkPrices
from peerwatt.cli.console import Progress
from peerwatt.cli.options.common import add_file_options, bind, file_options
from peerwatt.cli.options.market import (
    add_market_options,
    add_rates_option,
    add_rules_option,
    market_date,
    market_settings,
    on_files_day,
)
from peerwatt.cli.options.studies import add_output_options, between, checked, publish
from peerwatt.files.market import read_market
from peerwatt.notes import note
from peerwatt.reports.study_report import StudyReport
from peerwatt.reports.tariff.calendar import calendar_report, peak_report
from peerwatt.reports.tariff.cost import cost_report, plan_report, returns_report
from peerwatt.reports.tariff.wheeling import wheeling_report
from peerwatt.studies.tariff.calendar import PeakCase, day_prices, design_peak
from peerwatt.studies.tariff.cost import (
    STUDY_ACQUIRED,
    STUDY_KM,
    STUDY_PEAK_KW,
    STUDY_TRADED_KWH,
    Outlook,
    feeder_km,
    plan_growth,
    value_feeder,
    yearly_returns,
)
from peerwatt.studies.tariff.wheeling import WheelingFiles, compare_methods

_COST_HELP = {
    "base": "the feeder's value",
    "years": "left to recover it",
    "life_years": "of a new feeder",
    "connection": "the cost of connecting, where no fee pays it",
    "wacc_percent": "the weighted average cost of capital",
    "tax_percent": "on the return",
    "upkeep_percent": "of the annuity",
    "load_kwh_per_day": "the load that bears the cost",
    "growth_percent": "of load, each year",
    "asset_return_percent": "for the study's rate",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each study runs on built-in data until you give it files. With no study named,\n"
        "this runs `return`.\n\nexample:\n  peerwatt tariff wheeling --plot wheeling.png"
    )
    add_output_options(parser)
    studies = parser.add_subparsers(metavar="STUDY")

    def add_study(
        name: str,
        add_flags: Callable[[argparse.ArgumentParser], None],
        report: Callable[[argparse.Namespace], StudyReport],
        summary: str,
        example: str,
    ) -> None:
        epilog = f"example:\n  peerwatt tariff {name} {example}"
        study = studies.add_parser(name, help=summary, description=summary, epilog=epilog)
        add_flags(study)
        # Left unset, these keep what was given before the study's name.
        add_output_options(study, default=argparse.SUPPRESS)
        add_file_options(study)
        bind(study, lambda args: publish(on_files_day(report, args), args))

    summary = "a feeder's value, from the utility's asset register"
    add_study("cost", _add_cost, _cost, summary, "assets.csv --km 0.42")
    summary = "the reinforcements that load growth calls for, year by year"
    example = "--feeder feeder.json --base 150000 --acquired 260000"
    add_study("plan", _add_plan, _plan, summary, example)
    summary = "annual cost, ROIC, the rate that earns the WACC, the base supported"
    example = "--base 220423.50 --years 20 --revenue 3836.15"
    add_study("return", _add_return, _return, summary, example)
    summary = "what each wheeling method charges for a day, and leaves unrecovered"
    example = "orders.csv --feeder feeder.json --participants participants.csv"
    add_study("wheeling", _add_wheeling, _wheeling, summary, example)
    summary = "the caps and retail rates that a market's calendar sets for a day"
    example = "--market market.toml --date 2027-04-21"
    add_study("calendar", _add_calendar, _calendar, summary, example)
    summary = "whether to call a critical peak day, and its best rate"
    add_study("peak", _add_peak, _peak, summary, "plants.csv --load load.csv --return-percent 30")
    bind(parser, partial(_default_study, list(studies.choices)))


def _default_study(studies: list[str], args: argparse.Namespace) -> None:
    defaults = argparse.ArgumentParser()
    _add_return(defaults)
    publish(_return(defaults.parse_args([])), args)
    note(f"\nThis is `peerwatt tariff return`. The studies are: {', '.join(studies)}.")


def _add_cost(parser: argparse.ArgumentParser) -> None:
    add, amount, usual = parser.add_argument, between("0.000001", "1e15"), Utility()
    add("assets", nargs="?", type=Path, metavar="ASSETS", help="default: the study's register")
    length = parser.add_mutually_exclusive_group()
    length.add_argument(
        "--km", type=amount, default=STUDY_KM, help="the feeder's length (default: %(default)s)"
    )
    length.add_argument("--feeder", metavar="FILE", help="take its length from this")
    for flag, default, parts, meaning in (
        ("--sales-kwh", (usual.lv_sales_kwh, usual.all_sales_kwh), ("LV", "ALL"), "yearly sales"),
        ("--network-km", usual.network_km, ("LV", "MV", "HV"), "the network's length"),
        ("--cost-per-km", usual.cost_per_km, ("LV", "MV", "HV"), "the network's cost"),
    ):
        meaning += f" (default: {' '.join(map(str, default))})"
        add(flag, type=amount, nargs=len(parts), default=default, metavar=parts, help=meaning)


def _cost(args: argparse.Namespace) -> StudyReport:
    utility = Utility(args.sales_kwh[0], args.sales_kwh[1], args.network_km, args.cost_per_km)
    km = feeder_km(args.feeder) if args.feeder else args.km
    return cost_report(value_feeder(args.assets, utility, km, file_options(args)))


def _add_plan(parser: argparse.ArgumentParser) -> None:
    add, prices = parser.add_argument, WorkPrices()
    add("--feeder", default="builtin", metavar="FILE", help="pandapower JSON (default: builtin)")
    _add_market_file(parser)
    add(
        "--peak-kw",
        type=between("0.001", "1e9"),
        metavar="N",
        help=f"scale its loads to this in year 1 (default: as they are; builtin {STUDY_PEAK_KW})",
    )
    add(
        "--horizon",
        type=checked(values.whole(1, 100)),
        default=Outlook.horizon,
        help="in years (default: %(default)s)",
    )
    for flag, default, most, meaning in (
        ("--acquired", STUDY_ACQUIRED, "1e12", "what replacing the feeder costs"),
        ("--line-per-km", prices.line_per_km, "1e12", "a new line's cost today"),
        ("--transformer-per-kva", prices.transformer_per_kva, "1e9", "a guess; give your own"),
        ("--inflation-percent", prices.inflation_percent, "100", "of those two, each year"),
    ):
        meaning += f" (default: {default})"
        add(flag, type=between("0", most), default=default, metavar="N", help=meaning)
    add(
        "--transformer-kva",
        type=between("1", "1e6"),
        nargs="+",
        default=TRANSFORMER_KVA,
        metavar="N",
        help="the sizes to choose from (default: the usual ones from 50 to 2500)",
    )
    _add_cost_options(parser, without=("asset_return_percent",))


def _plan(args: argparse.Namespace) -> StudyReport:
    settings = _with_cost_flags(_market_file(args), args)
    prices = WorkPrices(args.line_per_km, args.transformer_per_kva, args.inflation_percent)
    outlook = Outlook(args.peak_kw, args.horizon, args.acquired, prices, args.transformer_kva)
    return plan_report(plan_growth(settings, outlook, args.feeder, Progress()))


def _add_return(parser: argparse.ArgumentParser) -> None:
    _add_market_file(parser)
    parser.add_argument(
        "--traded-kwh-per-day",
        type=checked(values.number("0.001", "1000000000")),
        default=STUDY_TRADED_KWH,
        metavar="N",
        help="default: %(default)s, as in the study",
    )
    income = parser.add_mutually_exclusive_group().add_argument
    income("--revenue", type=checked(AMOUNT), metavar="N", help="from wheeling, in a year")
    income("--rate", type=checked(AMOUNT), metavar="N", help="per kWh (default: the market's)")
    _add_cost_options(parser, without=("growth_percent", "asset_return_percent"))


def _return(args: argparse.Namespace) -> StudyReport:
    settings = _with_cost_flags(_market_file(args), args)
    return returns_report(
        yearly_returns(settings, args.traded_kwh_per_day, args.revenue, args.rate)
    )


def _add_wheeling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("orders", nargs="?", type=Path, metavar="ORDERS", help="default: the study's day")
    add("--feeder", default="builtin", metavar="FILE", help="pandapower JSON (default: builtin)")
    add("--participants", type=Path, metavar="FILE", help="participant,bus (default: the study's)")
    add("--background", type=Path, metavar="FILE", help="load outside the market, by slot")
    add("--max-wheeling", type=checked(PRICE), metavar="RATE", help="for every method")
    add("--counterflow", choices=["charged", "free"], help="in flow MW-mile (default: charged)")
    add("--trades", action="store_true", help="list each trade's rates, and write those to --csv")
    add_market_options(parser)
    _add_cost_options(parser)


def _wheeling(args: argparse.Namespace) -> StudyReport:
    settings = _with_cost_flags(market_settings(args), args)
    settings = replace(settings, counterflow=args.counterflow or settings.counterflow)
    day = market_date(args, settings)
    files = WheelingFiles(
        args.orders, args.feeder, args.participants, args.background, file_options(args)
    )
    study = compare_methods(settings, day, files, args.max_wheeling, Progress())
    return wheeling_report(study, args.trades)


def _add_calendar(parser: argparse.ArgumentParser) -> None:
    _add_market_file(parser)
    add_rules_option(parser)
    add_rates_option(parser)
    parser.add_argument("--date", metavar="YYYY-MM-DD", help="default: tomorrow")


def _calendar(args: argparse.Namespace) -> StudyReport:
    settings = market_settings(args)
    day = market_date(args, settings)
    return calendar_report(day_prices(settings, day, example=not (args.market or args.rates)))


def _add_peak(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plants", nargs="?", type=Path, metavar="PLANTS", help="default: five made-up plants")
    add("--load", type=Path, metavar="FILE", help="the baseline, slot,mw (default: a made-up day)")
    _add_market_file(parser)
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


def _peak(args: argparse.Namespace) -> StudyReport:
    settings = _market_file(args)
    case = PeakCase(
        plants=args.plants,
        load=args.load,
        hours=args.hours,
        demand=Demand(args.model, args.elasticity),
        return_percent=args.return_percent,
        return_hours=args.return_hours,
        loss_percent=args.loss_percent,
        discounted=not args.no_discount,
        rate=args.rate,
    )
    return peak_report(design_peak(settings, market_date(args, settings), case, file_options(args)))


def _elasticity(text: str) -> float:
    if not text.startswith("-"):
        raise argparse.ArgumentTypeError("it must be negative, as demand falls when rates rise")
    return -float(between("0.001", "5")(text[1:]))


def _add_market_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--market", type=Path, metavar="FILE", help="the market's settings")


def _market_file(args: argparse.Namespace) -> Settings:
    return read_market(args.market, file_options(args)) if args.market else Settings()


def _add_cost_options(parser: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    group = parser.add_argument_group("cost", "each flag overrides [cost] in the market file")
    for key, kind in COST_KEYS.items():
        if key not in without:
            group.add_argument(
                as_flag(Choice(key)),
                type=checked(kind),
                metavar="N",
                help=f"{_COST_HELP[key]} (default: {getattr(Cost(), key)})",
            )


def _with_cost_flags(settings: Settings, args: argparse.Namespace) -> Settings:
    given = {key: value for key in COST_KEYS if (value := getattr(args, key, None)) is not None}
    return replace(settings, cost=replace(settings.cost, **given))
