"""`peerwatt roster`: the operator's list of homes, their invitations and their bills."""

import argparse
from pathlib import Path

from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.live import URL, Actions, add_out, run_action

_LEDGER = "--ledger pilot"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, f"load homes.xlsx {_LEDGER}")

    summary = "add the homes in a table to the ledger folder's roster, or change them"
    load = actions.add("load", "roster.load", summary, f"homes.xlsx {_LEDGER}", key=None)
    meaning = "nickname, real_name, meter, limit_kw, sells; optionally bus, phase, fee, vat_percent"
    load.add_argument("file", type=Path, metavar="FILE", help=meaning)
    add_file_options(load)

    summary = "list the homes, and how far each is with joining"
    actions.add("show", "roster.show", summary, _LEDGER, key=None)

    summary = "make each home a link and a QR code, good once"
    example = f"--public-url https://market.example --out letters {_LEDGER}"
    add = actions.add("invite", "roster.invite", summary, example, key=None).add_argument
    add("who", nargs="*", metavar="NICKNAME", help="(default: every home that needs a link)")
    add("--public-url", required=True, metavar="URL", help="where members reach the server")
    add("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    add("--days", type=int, default=14, metavar="N", help="how long a link is good (default: 14)")
    add("--recover", action="store_true", help="to move a member's account to a new passkey")

    summary = "register the homes that have signed through their links"
    example = f"--roster homes.xlsx --key operator.json {URL}"
    admit = actions.add("admit", "roster.admit", summary, example, key="the operator's keystore")
    _add_roster(admit)

    summary = "write what a new passkey signed through its link, for `meter approve-recovery`"
    example = f"Mali --out acceptance.json {_LEDGER}"
    acceptance = actions.add("acceptance", "roster.acceptance", summary, example, key=None)
    acceptance.add_argument("who", metavar="NICKNAME")
    add_out(acceptance, "the file to hand to the utility")

    summary = "write every member's bill for a month, and a CSV for your accounts"
    example = f"2027-03 --out bills --language th {_LEDGER}"
    bills = actions.add("bills", "roster.bills", summary, example, key=None)
    add = bills.add_argument
    add("month", metavar="YYYY-MM")
    add("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    add("--language", choices=["en", "th"], default="en", help="(default: en)")
    _add_roster(bills)

    summary = "erase a home's real name, meter number and links; its account is untouched"
    erase = actions.add("erase", "roster.erase", summary, f"Mali {_LEDGER}", key=None)
    erase.add_argument("who", metavar="NICKNAME")


def run(args: argparse.Namespace) -> None:
    run_action(args)


def _add_roster(parser: argparse.ArgumentParser) -> None:
    meaning = "your own copy (default: the one in the ledger folder)"
    parser.add_argument("--roster", type=Path, metavar="FILE", help=meaning)
    add_file_options(parser)
