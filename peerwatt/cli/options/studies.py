"""Flags that several studies share."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from clearing.errors import InputError
from oracle.settings import values
from oracle.settings.settings import Settings
from oracle.tariff.returns import COST_KEYS, Cost
from peerwatt.cli.options.files import file_options
from peerwatt.files.market import read_market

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


def checked(kind: values.Kind) -> Callable[[str], Any]:
    """An argparse type that checks a flag as the market file checks a key."""

    def read(text: str) -> Any:
        try:
            return kind.read(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def between(least: str, most: str) -> Callable[[str], Any]:
    return checked(values.number(least, most, float))


def add_market_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--market", type=Path, metavar="FILE", help="the market's settings")


def add_cost_options(parser: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    group = parser.add_argument_group("cost", "each flag overrides [cost] in the market file")
    for key, kind in COST_KEYS.items():
        if key not in without:
            group.add_argument(
                f"--{key.replace('_', '-')}",
                type=checked(kind),
                metavar="N",
                help=f"{_COST_HELP[key]} (default: {getattr(Cost(), key)})",
            )


def market_file(args: argparse.Namespace) -> Settings:
    return read_market(args.market, file_options(args)) if args.market else Settings()


def with_cost_flags(settings: Settings, args: argparse.Namespace) -> Settings:
    given = {key: value for key in COST_KEYS if (value := getattr(args, key, None)) is not None}
    return replace(settings, cost=replace(settings.cost, **given))
