"""What the actions on a live market share: their common flags, and asking before signing."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from clearing.errors import InputError
from clearing.units import parse_money
from ledger.disk import write_file
from peerwatt.cli.console import agrees
from peerwatt.cli.options.common import Handler, add_out, bind
from peerwatt.cli.options.session import (
    PASSWORD_VARIABLE,
    add_connection_options,
    add_password,
    add_sign_in,
    given_key,
    opened,
)
from peerwatt.notes import note
from peerwatt.roles.session.connection import is_url

if TYPE_CHECKING:
    from ledger.formats.action import SignedAction
    from ledger.formats.stored import Stored
    from ledger.market.values import Account
    from oracle.grid.feeder import Feeder
    from peerwatt.roles.session.session import Session
    from peerwatt.roles.session.signed_actions import ActionDraft


class KeyFlag(NamedTuple):
    """Whose keystore an action takes in --key."""

    meaning: str
    example: str = ""
    """How the action's example ends."""
    required: bool = True


URL = "--ledger http://127.0.0.1:8000"
AS_OPERATOR = KeyFlag("the operator's keystore", f"--key operator.json {URL}")
AS_UTILITY = KeyFlag("the utility's keystore", f"--key utility.json {URL}")
AS_MEMBER = KeyFlag("your keystore", f"--key mali.json {URL}")
_LONGEST_POLL = 3_600


class Actions:
    """The subcommands of one command."""

    def __init__(self, parser: argparse.ArgumentParser, example: str) -> None:
        parser.epilog = f"example:\n  {parser.prog} {example}"
        self._prog = parser.prog
        self._actions = parser.add_subparsers(required=True, metavar="ACTION")

    def add(
        self,
        name: str,
        handler: Handler,
        summary: str,
        example: str = "",
        *,
        key: KeyFlag | None = None,
        connects: bool = True,
    ) -> argparse.ArgumentParser:
        example = f"{example} {key.example}".strip() if key else example
        epilog = f"example:\n  {self._prog} {name} {example}"
        parser = self._actions.add_parser(name, help=summary, description=summary, epilog=epilog)
        bind(parser, handler)
        if key:
            add = parser.add_argument
            add("--key", type=Path, metavar="FILE", required=key.required, help=key.meaning)
            add_password(parser, "--password-file", PASSWORD_VARIABLE)
        elif connects:
            add_sign_in(parser)
        if connects:
            add_connection_options(parser)
        return parser


def add_yes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--yes", action="store_true", help="at a terminal, sign without asking")


def confirm(args: argparse.Namespace) -> None:
    """Only a person is asked; a script has said what it wants by running the command."""
    if not args.yes and sys.stdin.isatty() and not agrees("Sign this?"):
        raise InputError("nothing was signed")


def add_signing(parser: argparse.ArgumentParser) -> None:
    """The flags that `carry_out` reads."""
    add_out(parser, "only sign it, into a file that anyone can submit", required=False)
    add_yes(parser)


def act_for_member(
    args: argparse.Namespace, prepare: Callable[[Session, Account], ActionDraft]
) -> None:
    """An action on the account of the key in --key, which needs no more than that account."""
    with opened(args, write=not args.out) as session:
        carry_out(args, session, prepare(session, session.account(given_key(args))))


def carry_out(args: argparse.Namespace, session: Session, draft: ActionDraft) -> None:
    """Signs the action and submits it, or with --out only signs it."""
    from peerwatt.reports.live.actions import action_done
    from peerwatt.roles.session.signed_actions import submit_action

    signed = _sign(args, session, draft)
    if args.out:
        until = session.time(draft.consent.expiry)
        print(f"Wrote {args.out}. Anyone can submit it until {until}.")
    else:
        done = action_done(session, draft.action)
        submit_action(session, signed, given_key(args))
        print(done)


def sign_for_operator(args: argparse.Namespace, session: Session, draft: ActionDraft) -> None:
    """An action that only the operator may carry out goes into the file that --out names."""
    _sign(args, session, draft)
    until = session.time(draft.consent.expiry)
    print(f"Wrote {args.out}. Hand it to the operator, who can use it until {until}.")


def _sign(args: argparse.Namespace, session: Session, draft: ActionDraft) -> SignedAction:
    """Once the person has seen it. It is also written to --out, if that is given."""
    from ledger.formats.action import SignedAction
    from peerwatt.reports.live.actions import action_preview

    if args.out:
        require_replaceable(args.out, SignedAction)
    note(action_preview(session, draft.action))
    confirm(args)
    signed = draft.sign(given_key(args))
    if args.out:
        write_file(args.out, signed.to_bytes())
    return signed


def require_replaceable(path: Path, kind: type[Stored]) -> None:
    """A slip in an output's name must not cost a keystore or the orders themselves."""
    from peerwatt.roles.session.session import read_stored

    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists():
        try:
            read_stored(kind, path)
        except InputError:
            raise InputError(f"{path} exists and is not {kind.WHAT}; give another name") from None


def require_watchable(args: argparse.Namespace) -> None:
    if not 0 < args.poll <= _LONGEST_POLL:
        raise InputError(f"--poll must be above 0 and at most {_LONGEST_POLL}")
    if args.ledger and not args.rpc and not is_url(args.ledger):
        raise InputError(
            "watching a folder would lock the wallets out of it; "
            f"run `peerwatt serve {args.ledger}` and give its URL in --ledger"
        )


def given_feeder(args: argparse.Namespace) -> Feeder | None:
    if args.feeder is None:
        return None
    from peerwatt.files.feeder import read_feeder

    return read_feeder(args.feeder)


def given_amount(text: str) -> int:
    from peerwatt.files.numbers import typed_money
    from peerwatt.roles.money import require_positive

    try:
        amount = typed_money(text) if "," in text else parse_money(text)
    except InputError as error:
        raise InputError(f"the amount {error}") from None
    require_positive(amount)
    return amount
