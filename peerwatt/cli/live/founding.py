"""`market starter`, `create` and `publish`."""

import argparse
from pathlib import Path

from clearing.errors import InputError
from clearing.rules import RULES
from ledger.formats.folder import open_ledger
from peerwatt.cli.live.common import given_feeder, opened
from peerwatt.cli.live.keys import given_key
from peerwatt.cli.live.showing import print_market
from peerwatt.cli.options.connection import location_of
from peerwatt.files.market import read_market
from peerwatt.roles import founding, hosting
from peerwatt.roles.connection import Connection, address_in, is_url
from peerwatt.roles.session import (
    Session,
    parse_time,
)


def write_starter(args: argparse.Namespace) -> None:
    founding.write_starter(args.file, RULES[args.rules or "study"])
    print(f"Wrote {args.file}. Edit it, then run `peerwatt market create`.")


def create(args: argparse.Namespace) -> None:
    if is_url(args.ledger):
        raise InputError("--ledger: a market is created in a folder, and served afterwards")
    if args.rpc is None and (args.token or args.chain_id is not None):
        raise InputError("--token and --chain-id need --rpc; an embedded chain makes its own")
    path, settings, clock = Path(args.ledger), read_market(args.file), args.simulated_clock
    founding.create(
        path,
        given_key(args),
        settings,
        utility=address_in("--utility", args.utility),
        oracle=address_in("--oracle", args.oracle),
        feeder=given_feeder(args),
        simulated_start=None if clock is None else parse_time(clock, settings),
        node=(node := location_of(args).node()),
        token=args.token and address_in("--token", args.token),
        sign_history=args.sign_history,
    )
    with open_ledger(path, node=node) as ledger:
        print_market(Session(Connection(ledger.market, ledger.documents, ledger)), args.json)


def sign_history(args: argparse.Namespace) -> None:
    with opened(args) as session:
        host = hosting.name_host_key(session, given_key(args))
    print(f"Exports and receipts are now signed by the host key {host}.")
    print("The key is in the ledger's folder, so give auditors an export and never the folder.")


def publish(args: argparse.Namespace) -> None:
    settings, feeder = read_market(args.file), given_feeder(args)
    with opened(args) as session:
        done = founding.publish(session, given_key(args), settings, feeder)
    if done is None:
        print("These settings are published already.")
        return
    changed, last = done.changed + ["the feeder"] * done.new_feeder, done.last_day
    print(f"Published new values for: {', '.join(changed)}.")
    print(f"They hold for days after {last}." if last else "They hold from the first day.")
