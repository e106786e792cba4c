"""What every treasurer's command has: her folder, her password, and being asked first."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from peerwatt.cli.console import agrees
from peerwatt.cli.options.common import add_json
from peerwatt.cli.options.session import (
    PASSWORD_VARIABLE,
    add_password,
    ask_secret,
    new_password,
    password_for,
)
from peerwatt.roles.session.connection import is_url

if TYPE_CHECKING:
    from ledger.errors import DateInDoubt
    from peerwatt.treasury.folder import Treasury

_SMTP_VARIABLE = "PEERWATT_SMTP_PASSWORD"


def add_treasury_options(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    meaning = "the folder that holds the ledger, the keys and the bills"
    parser.add_argument("--ledger", metavar="DIR", required=required, help=meaning)
    add_password(parser, "--password-file", PASSWORD_VARIABLE)
    parser.add_argument("--yes", action="store_true", help="go ahead without asking")
    add_json(parser)


def treasury_of(args: argparse.Namespace) -> Treasury:
    from peerwatt.treasury.folder import Treasury

    if is_url(args.ledger):
        raise InputError("--ledger: give the folder, which holds the keys, even while it is served")

    def password() -> str:
        if treasury.has_ledger:
            return password_for(treasury.ledger, args.password_file, PASSWORD_VARIABLE)
        return new_password(args)

    treasury = Treasury(Path(args.ledger), password)
    treasury.is_today = _is_today
    return treasury


def _is_today(doubt: DateInDoubt) -> bool:
    """--yes does not answer this, since a script cannot know."""
    question = f"The ledger was last written on {doubt.last}. Is today really {doubt.today}?"
    return sys.stdin.isatty() and agrees(question)


def confirm(args: argparse.Namespace, question: str) -> None:
    """Raises unless the answer is yes."""
    if args.yes:
        return
    if not sys.stdin.isatty():
        raise InputError("there is no terminal to ask at, so nothing was written; give --yes")
    if not agrees(question):
        raise InputError("nothing was written")


def smtp_password() -> str:
    given = os.environ.get(_SMTP_VARIABLE)
    prompt = "Password for the mail server: "
    return ask_secret(prompt, f"set {_SMTP_VARIABLE}") if given is None else given
