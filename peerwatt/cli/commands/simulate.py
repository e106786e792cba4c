"""`peerwatt simulate`: meter data to seeded orders, and what the market would have been worth."""

import argparse
import shlex
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from oracle.settings.settings import Settings
from peerwatt.cli.console import Progress, print_result
from peerwatt.cli.options.common import add_file_options, add_json, bind, chosen_days
from peerwatt.cli.options.market import add_market_options, market_settings
from peerwatt.cli.options.meters import add_meter_options, meter_data
from peerwatt.cli.options.simulation import (
    add_battery_options,
    add_bidding_options,
    bidding_plan,
    storage,
)
from peerwatt.cli.options.studies import add_plot_option, write_plot
from peerwatt.files.day_folders import MARKET, ORDERS, READINGS, new_folder, write_day
from peerwatt.files.meters.days import MeterData
from peerwatt.notes import note
from peerwatt.reports.decision import decision_plot
from peerwatt.reports.simulation import as_json, as_text
from peerwatt.studies.simulate.bids import BiddingPlan
from peerwatt.studies.simulate.simulation import simulate
from peerwatt.studies.simulate.study_community import study_ato, study_community


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="write market.toml and each day's orders and readings, for `peerwatt run`",
    )
    add_json(parser, "print JSON, with every day")
    add_plot_option(parser, "the first table", None)
    add_meter_options(parser)
    add_bidding_options(parser)
    add_battery_options(parser)
    add_market_options(parser, with_date=False)
    add_file_options(parser)
    parser.epilog = (
        "With no meter files, it plays 100 days of the built-in study's community.\n\n"
        "example:\n  peerwatt simulate examples/meters.csv --rules community --plot savings.png"
    )


def run(args: argparse.Namespace) -> None:
    settings = market_settings(args)
    with new_folder(args.out, settings) if args.out else nullcontext() as folder:
        data, plan = _community(args, settings)
        keep = partial(write_day, folder, data.names) if folder else None
        simulation = simulate(data, settings, plan, storage(args, data.names), Progress(), keep)
    if args.out:
        day = min(simulation.days)
        first = args.out / str(day)
        words = [first / ORDERS, "--meters", first / READINGS, "--date", day]
        words += ["--market", args.out / MARKET, "--ledger", args.out / "ledger"]
        words += ["--rates", args.rates] if args.rates else []
        note(f"To settle the first day:\n  peerwatt run {shlex.join(map(str, words))}")
    if args.plot:
        write_plot(decision_plot(simulation), args.plot)
    print_result(args.json, as_json, as_text, simulation)


def _community(args: argparse.Namespace, settings: Settings) -> tuple[MeterData, BiddingPlan]:
    if args.meters:
        data = meter_data(args, settings)
        return data, bidding_plan(args, data.names)
    note("No meter files given: playing the study's community")
    data = study_community(settings.timezone, *chosen_days(args))
    plan = bidding_plan(args, data.names)
    if not settings.rules.shares and not plan.ato and plan.forecast != "none":
        plan = replace(plan, ato=study_ato(data.names))
    return data, plan
