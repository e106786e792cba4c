"""The flags that choose a market and its day, shared by the commands that clear one."""

import argparse
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TypeVar

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.rules import RULES
from clearing.units import format_price
from oracle.settings.rates import METHODS, Tariff
from oracle.settings.settings import Settings
from oracle.settings.values import BadKeys
from peerwatt.cli.options.common import file_options, given_date
from peerwatt.files.market import cautioned, parse_market
from peerwatt.files.options import FileOptions
from peerwatt.files.rates import read_rates, read_tariff
from peerwatt.files.table import OtherDay
from peerwatt.notes import note
from peerwatt.studies.clear import tomorrow

T = TypeVar("T")
_OVERRIDES = ("floor", "cap", "reference", "pricing", "connection_fee", "wheeling", "timezone")


def add_market_options(parser: argparse.ArgumentParser, with_date: bool = True) -> None:
    group = parser.add_argument_group("market", "each flag overrides the market file")
    add = group.add_argument
    add("--market", type=Path, metavar="FILE", help="the market's settings, in TOML")
    add_rules_option(group)
    add_rates_option(group)
    if with_date:
        add(
            "--date",
            metavar="YYYY-MM-DD",
            help="the trading day (default: the file's, or tomorrow)",
        )
    add("--floor", metavar="PRICE", help="the lowest limit (default: the feed-in rate, 1.68)")
    add("--cap", metavar="PRICE", help="the highest limit (default: the retail rate, 5.7982)")
    add("--reference", metavar="PRICE", help="the price when only ATO orders trade")
    add("--pricing", choices=["uniform", "pay-as-bid"], help="default: uniform")
    add("--connection-fee", metavar="AMOUNT", help="owed once by each seller (default: 8500)")
    add(
        "--wheeling",
        metavar="RATE|FILE|METHOD",
        help=f"a rate per kWh (default: 0.198), a file of slot,rate, or: {', '.join(METHODS)}",
    )


def add_rules_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--rules",
        choices=list(RULES),
        help="community, for real households; or study, as published (the default)",
    )


def add_rates_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--rates",
        type=Path,
        metavar="FILE",
        help="a dynamic tariff, under the community rules: a table of start,retail,feed_in",
    )


def market_settings(args: argparse.Namespace, base: Settings | None = None) -> Settings:
    """The market file, or else `base`, or else the defaults; with the command's flags on top."""
    options, rules = file_options(args), RULES.get(getattr(args, "rules", ""))
    if args.market:
        settings = parse_market(args.market, options, rules)
    else:
        settings = base or Settings()
        settings = settings.under(rules or settings.rules)
    given = {key: value for key in _OVERRIDES if (value := getattr(args, key, None)) is not None}
    if "wheeling" in given:
        given["wheeling"] = _wheeling(given["wheeling"], options)
    if getattr(args, "rates", None):
        given["dynamic_rates"] = True
    try:
        settings = settings.overridden(given) if given else settings
    except BadKeys as error:
        flags = {key: Choice(key.removeprefix("dynamic_")) for key in given}
        causes = (f"{flags.get(key, key)}: {cause}" for key, cause in error.causes.items())
        raise InputError("\n".join(causes)) from None
    if tariff := given_tariff(args, settings):
        settings = settings.with_tariff(tariff)
    # A command may ask again: for another day of a ledger, or for the date in its file.
    asked_before, args.has_settings = hasattr(args, "has_settings"), True
    return settings if asked_before else cautioned(settings)


def given_tariff(args: argparse.Namespace, settings: Settings) -> Tariff | None:
    """The table that --rates names."""
    path = getattr(args, "rates", None)
    return read_tariff(path, settings.timezone, file_options(args)) if path else None


def market_date(args: argparse.Namespace, settings: Settings) -> date:
    return given_date(args) or tomorrow(settings)


def on_files_day(command: Callable[[argparse.Namespace], T], args: argparse.Namespace) -> T:
    """Without --date, a file that states its day is taken for that day."""
    try:
        return command(args)
    except OtherDay as error:
        if args.date is not None:
            raise
        args.date = str(error.stated)
    note(f"Starting again for {args.date}, the date in the file")
    return command(args)


def _wheeling(text: str, options: FileOptions) -> str | dict[str, str]:
    path = Path(text)
    names_a_file = path.suffix[1:].isalpha() or len(path.parts) > 1 or path.is_file()
    if text.lower() in METHODS or not names_a_file:
        return text
    return {label: format_price(rate) for label, rate in read_rates(path, options).items()}
