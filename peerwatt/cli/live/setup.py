"""Creating a market, publishing its settings, naming its host and auditors, and showing it."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from clearing.rules import RULES
from peerwatt.cli.console import print_result
from peerwatt.cli.live.actions import AS_OPERATOR, URL, Actions, KeyFlag, add_yes, given_feeder
from peerwatt.cli.live.mending import carry_out_rates, confirm_rates
from peerwatt.cli.options.common import add_json
from peerwatt.cli.options.market import add_rules_option
from peerwatt.cli.options.session import add_node_options, given_key, location_of, opened
from peerwatt.files.market import read_market
from peerwatt.roles.session.connection import MarketConnection, address_in, is_url

if TYPE_CHECKING:
    from peerwatt.roles.session.session import Session


def add_starter(actions: Actions) -> None:
    summary = "write a market file with every setting and its default, commented"
    parser = actions.add("starter", starter, summary, "market.toml", connects=False)
    parser.add_argument("file", type=Path, metavar="FILE")
    add_rules_option(parser)


def starter(args: argparse.Namespace) -> None:
    from peerwatt.roles import setup

    setup.write_starter(args.file, RULES[args.rules or "study"])
    print(f"Wrote {args.file}. Edit it, then run `peerwatt market create`.")


def add_create(actions: Actions) -> None:
    summary = "deploy a market from its file, into a new ledger folder"
    example = "market.toml --ledger pilot --key operator.json --oracle 0x... --utility 0x..."
    key = KeyFlag(AS_OPERATOR.meaning)
    parser = actions.add("create", create, summary, example, key=key, connects=False)
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the market's settings, in TOML")
    add("--ledger", metavar="DIR", required=True, help="a new or empty folder")
    add("--oracle", metavar="0x...", required=True, help="the oracle's address")
    add("--utility", metavar="0x...", required=True, help="the utility's address")
    add("--feeder", metavar="FILE", help="a pandapower JSON file, or `builtin`, to check the grid")
    add("--token", metavar="0x...", help="with --rpc: an ERC-20 token (default: a test token)")
    add(
        "--simulated-clock",
        metavar="TIME",
        help="for a rehearsal: start at this local time, and move with `market clock`",
    )
    add(
        "--sign-history",
        action="store_true",
        help="sign exports and receipts (a community market always does)",
    )
    add_json(parser)
    add_node_options(parser.add_argument_group("a node", "in place of the embedded chain"))


def create(args: argparse.Namespace) -> None:
    from ledger.folder import open_ledger
    from peerwatt.roles import setup
    from peerwatt.roles.session.session import Session, parse_time

    if is_url(args.ledger):
        raise InputError("--ledger: a market is created in a folder, and served afterwards")
    if args.rpc is None and (args.token or args.chain_id is not None):
        raise InputError("--token and --chain-id need --rpc; an embedded chain makes its own")
    path, settings, clock = Path(args.ledger), read_market(args.file), args.simulated_clock
    setup.create(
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
        _print_market(Session(MarketConnection(ledger.market, ledger.documents, ledger)), args.json)


def add_publish(actions: Actions) -> None:
    summary = "change the settings of days not yet open, and under format 3 the rates of any day"
    parser = actions.add("publish", publish, summary, "market.toml", key=AS_OPERATOR)
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the market's settings, in TOML")
    add("--feeder", metavar="FILE", help="a new feeder, or `builtin` (default: keep the last)")
    add_yes(parser)


def publish(args: argparse.Namespace) -> None:
    from ledger.market.market import OPERATOR
    from peerwatt.roles import rates, setup

    settings, feeder = read_market(args.file), given_feeder(args)
    with opened(args) as session:
        session.account(key := given_key(args), OPERATOR)
        setup.require_publishable(session, settings, feeder)
        plan = rates.plan_rates(session, settings) if settings.rules.restates else rates.RatesPlan()
        confirm_rates(args, session, plan)
        if changed := setup.publish(session, key, settings, feeder):
            last = session.market.last_day()
            print(f"Published new values for: {', '.join(changed)}.")
            when = f"for days after {last}" if last else "from the first day"
            print(f"They hold {when}{', and reach back' * bool(plan.replace)}.")
        else:
            print("These settings are published already.")
        carry_out_rates(args, session, plan)


def add_audit_keys(actions: Actions) -> None:
    summary = "make and name a key that signs exports and receipts, in the place of any other"
    in_folder = KeyFlag(AS_OPERATOR.meaning, "--key operator.json --ledger pilot")
    actions.add("sign-history", sign_history, summary, key=in_folder)
    for name, handler, summary in (
        ("add-auditor", admit_auditor, "let a key read the whole of a private market"),
        ("remove-auditor", dismiss_auditor, "take that right back"),
    ):
        parser = actions.add(name, handler, summary, "0x...", key=AS_OPERATOR)
        parser.add_argument("auditor", metavar="ADDRESS", help="the auditor's key")


def sign_history(args: argparse.Namespace) -> None:
    from peerwatt.roles import setup

    with opened(args) as session:
        host = setup.name_host_key(session, given_key(args))
    print(f"Exports and receipts are now signed by the host key {host}.")
    print("The key is in the ledger's folder, so give auditors an export and never the folder.")


def admit_auditor(args: argparse.Namespace) -> None:
    from peerwatt.roles.setup import name_auditor

    address = address_in("the auditor", args.auditor)
    with opened(args) as session:
        is_new = name_auditor(session, given_key(args), address)
    print(
        f"{address} is now an auditor, and can read every member's readings."
        if is_new
        else f"{address} is an auditor already."
    )


def dismiss_auditor(args: argparse.Namespace) -> None:
    from peerwatt.roles.setup import remove_auditor

    address = address_in("the auditor", args.auditor)
    with opened(args) as session:
        remove_auditor(session, given_key(args), address)
    print(f"{address} is no longer an auditor. It keeps whatever it has fetched.")


def add_show(actions: Actions) -> None:
    add_json(actions.add("show", show, "show the market, its participants and its open days", URL))


def show(args: argparse.Namespace) -> None:
    from peerwatt.roles.setup import warn_of_late_readings

    with opened(args, write=False) as session:
        _print_market(session, args.json)
        warn_of_late_readings(session)


def _print_market(session: Session, as_json: bool) -> None:
    from peerwatt.reports.live.setup import overview_json, overview_text

    print_result(as_json, overview_json, overview_text, session)
