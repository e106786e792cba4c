"""`peerwatt tariff`: what the feeder costs, and what to charge for it."""

import argparse

from peerwatt.cli.commands.tariff import calendar, cost, peak, plan, returns, wheeling
from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.market import on_files_day
from peerwatt.cli.options.output import add_output_options, publish
from peerwatt.notes import note

_STUDIES = {
    "cost": (cost, "a feeder's value, from the utility's asset register"),
    "plan": (plan, "the reinforcements that load growth calls for, year by year"),
    "return": (returns, "annual cost, ROIC, the rate that earns the WACC, the base supported"),
    "wheeling": (wheeling, "what each wheeling method charges for a day, and leaves unrecovered"),
    "calendar": (calendar, "the caps and retail rates that a market's calendar sets for a day"),
    "peak": (peak, "whether to call a critical peak day, and its best rate"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each study runs on built-in data until you give it files. With no study named,\n"
        "this runs `return`.\n\nexample:\n  peerwatt tariff wheeling --plot wheeling.png"
    )
    add_output_options(parser)
    studies = parser.add_subparsers(dest="study", metavar="STUDY")
    for name, (module, summary) in _STUDIES.items():
        example = f"example:\n  peerwatt tariff {name} {module.EXAMPLE}"
        study = studies.add_parser(name, help=summary, description=summary, epilog=example)
        module.configure(study)
        # Left unset, these keep what was given before the study's name.
        add_output_options(study, default=argparse.SUPPRESS)
        add_file_options(study)


def run(args: argparse.Namespace) -> None:
    if args.study:
        publish(on_files_day(_STUDIES[args.study][0].report, args), args)
        return
    defaults = argparse.ArgumentParser()
    returns.configure(defaults)
    publish(returns.report(defaults.parse_args([])), args)
    note(f"\nThis is `peerwatt tariff return`. The studies are: {', '.join(_STUDIES)}.")
