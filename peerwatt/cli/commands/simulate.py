"""`peerwatt simulate`: meter data to seeded orders, and what the market would have been worth."""

import argparse
import secrets
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from clearing.errors import InputError, PeerwattError
from oracle.settings.settings import Settings
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.options.bidding import BiddingPlan, add_bidding_options, bidding_plan
from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.market import add_market_options
from peerwatt.cli.options.meters import add_meter_options, chosen_days, meter_data, meter_settings
from peerwatt.files.market import market_toml
from peerwatt.files.meters.days import MeterData
from peerwatt.files.orders import orders_csv
from peerwatt.files.readings import readings_csv
from peerwatt.notes import note
from peerwatt.reports.simulation import as_json, as_text
from peerwatt.studies.clear import note_unlisted_rates
from peerwatt.studies.simulation import SimulatedDay, simulate_day
from peerwatt.studies.study_community import ATO_HOURS, study_community


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="write market.toml and each day's orders and readings, for `peerwatt run`",
    )
    parser.add_argument("--json", action="store_true", help="print JSON, with every day")
    add_meter_options(parser)
    add_bidding_options(parser)
    add_market_options(parser, with_date=False)
    add_file_options(parser)
    parser.epilog = (
        "With no meter files, it plays 100 days of the built-in study's community.\n\n"
        "example:\n  peerwatt simulate examples/meters.csv --ato 11:00-13:00 --out days"
    )


def run(args: argparse.Namespace) -> None:
    settings = meter_settings(args)
    with _new_folder(args.out) if args.out else nullcontext() as folder:
        if args.meters:
            data = meter_data(args, settings)
        else:
            note("No meter files given: playing the study's community")
            data = study_community(settings.timezone, *chosen_days(args))
        plan = bidding_plan(args, data.names, () if args.meters else ATO_HOURS)
        days = list(_play(data, plan, settings, folder))
    if args.out:
        first = args.out / str(days[0].day)
        words = [first / "orders.csv", "--meters", first / "readings.csv", "--date", days[0].day]
        words += ["--market", args.out / "market.toml", "--ledger", args.out / "ledger"]
        note(f"To settle the first day:\n  peerwatt run {shlex.join(map(str, words))}")
    if args.json:
        print_json(as_json(days, data, settings, args.seed))
    else:
        print(as_text(days, data, settings, args.seed))


def _play(
    data: MeterData, plan: BiddingPlan, settings: Settings, folder: Path | None
) -> Iterator[SimulatedDay]:
    progress = Progress()
    if folder:
        (folder / "market.toml").write_bytes(market_toml(replace(settings, metered=True)))
    for done, day in enumerate(data.days):
        progress("Simulating days", done, len(data.days))
        terms = settings.terms(day.slots.day)
        orders = plan.orders(day, terms)
        if not done:
            note_unlisted_rates(settings, day.slots, orders)
        if folder:
            place = folder / str(day.slots.day)
            place.mkdir()
            (place / "orders.csv").write_bytes(orders_csv(data.names, day.slots, orders))
            (place / "readings.csv").write_bytes(readings_csv(data.names, day.slots, day.readings))
        without_ato = plan.orders(day, terms, with_ato=False) if plan.ato else None
        yield simulate_day(orders, without_ato, settings, terms)


@contextmanager
def _new_folder(path: Path) -> Iterator[Path]:
    """A draft that becomes `path` once all is written, so that no two runs are ever mixed."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"--out {path} already holds something; name a new or empty folder")
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        draft.mkdir(parents=True)
        yield draft
        draft.replace(target)
    except OSError as error:
        raise PeerwattError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
