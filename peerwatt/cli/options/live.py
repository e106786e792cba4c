"""The subcommands and flags that the four live commands share."""

import argparse
from importlib import import_module
from pathlib import Path

from peerwatt.cli.options.connection import add_connection_options

PASSWORD_VARIABLE, NEW_PASSWORD_VARIABLE = "PEERWATT_PASSWORD", "PEERWATT_NEW_PASSWORD"
URL = "--ledger http://127.0.0.1:8000"


class Actions:
    """Each action names the function under `peerwatt.cli.live` that does it, imported on use."""

    def __init__(self, parser: argparse.ArgumentParser, example: str) -> None:
        parser.epilog = f"example:\n  {parser.prog} {example}"
        self._prog = parser.prog
        self._actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def add(
        self,
        name: str,
        function: str,
        summary: str,
        example: str,
        *,
        key: str | None,
        key_required: bool = True,
        connects: bool = True,
    ) -> argparse.ArgumentParser:
        """`key` says whose keystore the action needs."""
        epilog = f"example:\n  {self._prog} {name} {example}"
        parser = self._actions.add_parser(name, help=summary, description=summary, epilog=epilog)
        parser.set_defaults(function=function)
        if key:
            parser.add_argument("--key", type=Path, metavar="FILE", required=key_required, help=key)
            _add_password(parser, "--password-file", PASSWORD_VARIABLE)
        elif connects:
            add_sign_in(parser)
        if connects:
            add_connection_options(parser)
        return parser

    def add_rotate(self, whose: str) -> None:
        parser = self.add(
            "rotate",
            "rotating.rotate",
            "hand an account to a new key; the old key is retired for good",
            f"--key {whose}.json --new-key {whose}-2.json {URL}",
            key="the keystore that holds the account now",
        )
        parser.add_argument(
            "--new-key", type=Path, metavar="FILE", required=True, help="the keystore to take over"
        )
        _add_password(parser, "--new-password-file", NEW_PASSWORD_VARIABLE)


def run_action(args: argparse.Namespace) -> None:
    module, function = args.function.split(".")
    getattr(import_module(f"peerwatt.cli.live.{module}"), function)(args)


def add_sign_in(parser: argparse.ArgumentParser) -> None:
    meaning = "for a private market's URL: the keystore of a member, a role or a named auditor"
    parser.add_argument("--key", type=Path, metavar="FILE", help=meaning)
    _add_password(parser, "--password-file", PASSWORD_VARIABLE)


def add_date(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Without a `default` to describe, the date is required."""
    meaning = "the trading day" + (f" (default: {default})" if default else "")
    parser.add_argument("--date", metavar="YYYY-MM-DD", required=not default, help=meaning)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def add_yes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--yes", action="store_true", help="at a terminal, sign without asking")


def add_out(parser: argparse.ArgumentParser, meaning: str, *, required: bool = True) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", required=required, help=meaning)


def _add_password(parser: argparse.ArgumentParser, flag: str, variable: str) -> None:
    meaning = f"its password, on the first line (default: ${variable}, or else a prompt)"
    parser.add_argument(flag, type=Path, metavar="FILE", help=meaning)
