"""Joining a market, changing a registration, suspension, and the end of a membership."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from clearing.errors import InputError
from clearing.units import ENERGY_PLACES, parse_fixed, parse_money
from ledger.disk import write_file
from peerwatt.cli.console import Progress
from peerwatt.cli.live.actions import (
    AS_MEMBER,
    AS_OPERATOR,
    Actions,
    act_for_member,
    add_signing,
    add_yes,
    confirm,
    require_replaceable,
)
from peerwatt.cli.options.common import add_out, parsed
from peerwatt.cli.options.session import given_key, opened
from peerwatt.notes import note
from peerwatt.wording import printable

_SELLS = "register to sell, and so owe the connection fee"


def add_join_and_change(actions: Actions) -> None:
    summary = "sign a registration for the operator"
    example = "--name Mali --bus 12 --limit-kw 10 --sells --out mali-join.json"
    first = actions.add("join", join, summary, example, key=AS_MEMBER)
    first.add_argument("--name", required=True, help="public, and yours for the life of the market")
    first.add_argument("--sells", action="store_true", help=_SELLS)
    summary = "sign a change of your limit, bus, phase or selling for the operator"
    example = "--limit-kw 15 --out mali-change.json"
    later = actions.add("change", join, summary, example, key=AS_MEMBER)
    later.add_argument("--sells", action=argparse.BooleanOptionalAction, help=_SELLS)
    for parser in (first, later):
        add = parser.add_argument
        add("--bus", metavar="N", help="where you connect to the feeder, as the operator tells you")
        add("--limit-kw", metavar="KW", required=parser is first, help="your connection limit")
        phases = ("A", "B", "C", "ALL")
        add("--phase", type=str.upper, choices=phases, help="of a single-phase connection")
        add("--fee", metavar="AMOUNT", help="a lower connection fee, agreed with the operator")
        add_out(parser, "the file for the operator")
        add_yes(parser)


def join(args: argparse.Namespace) -> None:
    """Also `change`, which has no --name and starts from the present registration."""
    from ledger.formats.members import SignedRegistration
    from ledger.market.signatures import NO_BUS, Registration
    from peerwatt.files.names import parse_name
    from peerwatt.reports.live.members import join_preview
    from peerwatt.roles import members

    require_replaceable(args.out, SignedRegistration)
    if not (connection := _given_connection(args)):
        raise InputError("say what changes: --limit-kw, --bus, --phase, --sells or --no-sells")
    with opened(args, write=False) as session:
        key = given_key(args)
        if "name" in args:
            form = Registration(key.address, parse_name(args.name), NO_BUS, 0, args.sells)
        else:
            form = members.form_of(session.account(key))
        draft = members.prepare_join(session, replace(form, **connection), given_fee(args))
        note(join_preview(session, draft))
        confirm(args)
        write_file(args.out, draft.sign(key).to_bytes())
    print(f"Wrote {args.out}. Hand it to the operator.")


def _given_connection(args: argparse.Namespace) -> dict[str, Any]:
    """The fields of a registration that flags give."""
    from peerwatt.files.participants import parse_bus
    from peerwatt.roles import members

    given = {"sells": args.sells}
    if args.bus is not None:
        given["bus"] = parse_bus(args.bus)
    if args.phase is not None:
        given["phase"] = [phase.upper() for phase in members.PHASES].index(args.phase)
    if args.limit_kw is not None:
        given["limit_watts"] = given_watts(args.limit_kw)
    return {name: value for name, value in given.items() if value is not None}


def given_fee(args: argparse.Namespace) -> int | None:
    return None if args.fee is None else parsed("--fee", parse_money, args.fee)


def given_watts(kw: str) -> int:
    from peerwatt.files.participants import MAX_LIMIT_WATTS

    return parsed("--limit-kw", lambda kw: parse_fixed(kw, ENERGY_PLACES, MAX_LIMIT_WATTS), kw)


def add_register(actions: Actions) -> None:
    summary = "register participants from the files that they signed with `wallet join`"
    add = actions.add("register", register, summary, "mali-join.json", key=AS_OPERATOR).add_argument
    add("files", type=Path, nargs="+", metavar="FILE")
    add("--lower-fee", action="store_true", help="agree to fees below the published one")
    add("--readmit", action="store_true", help="agree to take back a leaving or a notice")


def register(args: argparse.Namespace) -> None:
    from peerwatt.reports.live.members import admission_text
    from peerwatt.roles import members

    concessions = members.Concessions(args.lower_fee, args.readmit)
    with opened(args) as session:
        key = given_key(args)
        admissions = members.register(session, key, args.files, Progress(), concessions)
    print("\n".join(map(admission_text, admissions)))


def add_suspend_and_end(actions: Actions) -> None:
    resume = partial(suspend, suspended=False)
    for name, handler, summary in (
        ("suspend", suspend, "stop a participant from selling in new offers"),
        ("resume", resume, "let a suspended participant sell again"),
        ("end", end, "end a membership, with 30 days' notice"),
    ):
        parser = actions.add(name, handler, summary, "Mali", key=AS_OPERATOR)
        parser.add_argument("who", metavar="WHO", help="a name or an address")


def suspend(args: argparse.Namespace, *, suspended: bool = True) -> None:
    from peerwatt.roles.members import set_suspended

    with opened(args) as session:
        account = session.find("WHO", args.who)
        set_suspended(session, given_key(args), account, suspended)
    stopped = "may not sell in new offers. Its live offers stand, and its funds are its own."
    print(printable(account.name), stopped if suspended else "is not suspended.")


def end(args: argparse.Namespace) -> None:
    from peerwatt.roles import members

    with opened(args) as session:
        account = members.give_notice(session, given_key(args), session.find("WHO", args.who))
        ending = members.ending(account, session.settings)
        print(f"The membership of {printable(account.name)} {ending}. Its account remains.")


def add_leave(actions: Actions) -> None:
    summary = "end your membership, from the first day that is not yet open"
    add_signing(actions.add("leave", leave, summary, key=AS_MEMBER))


def leave(args: argparse.Namespace) -> None:
    from peerwatt.roles import members

    act_for_member(args, members.prepare_leave)
