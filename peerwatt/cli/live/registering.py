"""`wallet join` and `market register`."""

import argparse

from clearing.errors import InputError
from clearing.units import (
    ENERGY_PLACES,
    parse_fixed,
)
from ledger.disk import write_file
from ledger.formats.registration import SignedRegistration
from ledger.market.signing import NO_BUS, Registration
from peerwatt.cli.console import Progress
from peerwatt.cli.live.common import confirm, opened, require_replaceable
from peerwatt.cli.live.keys import given_key
from peerwatt.files.names import parse_name
from peerwatt.files.participants import MAX_LIMIT_WATTS, parse_bus
from peerwatt.notes import note
from peerwatt.reports.live.registering import admission_text, join_preview
from peerwatt.roles import registering


def join(args: argparse.Namespace) -> None:
    require_replaceable(args.out, SignedRegistration)
    bus = NO_BUS if args.bus is None else parse_bus(args.bus)
    try:
        limit_watts = parse_fixed(args.limit_kw, ENERGY_PLACES, MAX_LIMIT_WATTS)
    except InputError as error:
        raise InputError(f"--limit-kw: {error}") from None
    with opened(args, write=False) as session:
        key = given_key(args)
        form = Registration(key.address, parse_name(args.name), bus, limit_watts, args.sells)
        draft = registering.prepare_join(session, form)
        note(join_preview(session, draft))
        confirm(args)
        signed = registering.sign_join(session, key, draft)
    write_file(args.out, signed.to_bytes())
    print(f"Wrote {args.out}. Hand it to the operator.")


def register(args: argparse.Namespace) -> None:
    with opened(args) as session:
        admissions = registering.register(session, given_key(args), args.files, Progress())
    print("\n".join(map(admission_text, admissions)))
