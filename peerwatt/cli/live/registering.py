"""`wallet join` and `change`, and `market register`."""

import argparse
from dataclasses import replace
from typing import Any

from clearing.errors import InputError
from clearing.units import ENERGY_PLACES, parse_fixed, parse_money
from ledger.disk import write_file
from ledger.formats.registration import SignedRegistration
from ledger.market.signing import NO_BUS, Registration
from peerwatt.cli.console import Progress
from peerwatt.cli.live.common import confirm, opened, parsed, require_replaceable
from peerwatt.cli.live.keys import given_key
from peerwatt.files.names import parse_name
from peerwatt.files.participants import MAX_LIMIT_WATTS, parse_bus
from peerwatt.notes import note
from peerwatt.reports.live.registering import admission_text, join_preview
from peerwatt.roles import registering
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session


def join(args: argparse.Namespace) -> None:
    require_replaceable(args.out, SignedRegistration)
    connection = _given_connection(args)
    with opened(args, write=False) as session:
        key = given_key(args)
        form = Registration(key.address, parse_name(args.name), NO_BUS, 0, args.sells)
        _sign(args, session, key, replace(form, **connection))


def change(args: argparse.Namespace) -> None:
    require_replaceable(args.out, SignedRegistration)
    connection = _given_connection(args)
    if not connection:
        raise InputError("say what changes: --limit-kw, --bus, --phase, --sells or --no-sells")
    with opened(args, write=False) as session:
        key = given_key(args)
        _sign(args, session, key, replace(registering.form_of(session.account(key)), **connection))


def register(args: argparse.Namespace) -> None:
    concessions = registering.Concessions(args.lower_fee, args.readmit)
    with opened(args) as session:
        key = given_key(args)
        admissions = registering.register(session, key, args.files, Progress(), concessions)
    print("\n".join(map(admission_text, admissions)))


def _sign(args: argparse.Namespace, session: Session, key: Key, form: Registration) -> None:
    fee = None if args.fee is None else parsed("--fee", parse_money, args.fee)
    draft = registering.prepare_join(session, form, fee)
    note(join_preview(session, draft))
    confirm(args)
    write_file(args.out, draft.sign(key).to_bytes())
    print(f"Wrote {args.out}. Hand it to the operator.")


def _given_connection(args: argparse.Namespace) -> dict[str, Any]:
    """The fields of a registration that flags give."""
    given = {"sells": args.sells}
    if args.bus is not None:
        given["bus"] = parse_bus(args.bus)
    if args.phase is not None:
        given["phase"] = [phase.upper() for phase in registering.PHASES].index(args.phase)
    if args.limit_kw is not None:
        given["limit_watts"] = parsed("--limit-kw", _watts, args.limit_kw)
    return {name: value for name, value in given.items() if value is not None}


def _watts(kw: str) -> int:
    return parse_fixed(kw, ENERGY_PLACES, MAX_LIMIT_WATTS)
