"""Creating a market, and publishing its settings again."""

import argparse
import time
from importlib.resources import files
from pathlib import Path

from clearing.errors import InputError
from ledger.chains.chain import ZERO_ADDRESS, Chain
from ledger.disk import write_file
from ledger.formats.documents import digest_of
from ledger.formats.folder import create_ledger, documents_in, open_ledger
from ledger.market.market import OPERATOR, Market
from ledger.market.signing import NO_BUS
from oracle.settings.publishing import Published, create_market
from oracle.settings.settings import Settings
from oracle.wheeling.choice import needs_feeder
from peerwatt.cli.options.connection import node_of
from peerwatt.files.market import read_market
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.roles.connection import Connection, address_in, is_url
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session, given_feeder, opened, parse_time
from peerwatt.roles.showing import print_market


def write_starter(args: argparse.Namespace) -> None:
    if args.file.exists():
        raise InputError(f"{args.file} exists already")
    write_file(args.file, (files("peerwatt") / "examples" / "market.toml").read_bytes())
    print(f"Wrote {args.file}. Edit it, then run `peerwatt market create`.")


def create(args: argparse.Namespace) -> None:
    if is_url(args.ledger):
        raise InputError("--ledger: a market is created in a folder, and served afterwards")
    if args.rpc is None and (args.token or args.chain_id is not None):
        raise InputError("--token and --chain-id need --rpc; an embedded chain makes its own")
    path, settings, key = (
        Path(args.ledger),
        read_market(args.file),
        Key(args.key, args.password_file),
    )
    roles = {name: address_in(f"--{name}", getattr(args, name)) for name in ("utility", "oracle")}
    if len({key.address, *roles.values()} - {ZERO_ADDRESS}) < 3:
        raise InputError("the operator, the oracle and the utility each need a key of their own")
    feeder = given_feeder(args)
    published = _published(settings, digest_of(feeder.document) if feeder else None)
    rehearsal = args.simulated_clock is not None
    start = parse_time(args.simulated_clock, settings) if rehearsal else int(time.time())
    node, token = node_of(args), args.token and address_in("--token", args.token)
    if node and token and not node.code(token):
        raise InputError(f"--token: chain {node.chain_id} has no contract at {token}")
    operator = key.signer

    def deploy(chain: Chain) -> Market:
        note("Deploying the market")
        if rehearsal:
            for address in (operator.address, *roles.values()):
                chain.provide_gas(address)
            chain.set_time(start)
        if feeder:
            documents_in(path).put(feeder.document)
        return create_market(chain, operator, published, token=token, **roles)

    create_ledger(path, deploy, simulated=rehearsal, genesis_time=start, node=node)
    with open_ledger(path, node=node) as ledger:
        print_market(Session(args, Connection(ledger.market, ledger.documents, ledger)))


def publish(args: argparse.Namespace) -> None:
    settings, feeder = read_market(args.file), given_feeder(args)
    with opened(args) as session:
        market, before = session.market, session.published
        session.account(OPERATOR)
        published = _published(settings, digest_of(feeder.document) if feeder else before.feeder)
        published.require_fits(market)
        if feeder:
            buses = {account.name: account.bus for account in market.participants()}
            if placeless := [name for name, bus in buses.items() if bus == NO_BUS]:
                raise InputError(
                    f"{quoted(placeless[0])} registered with no bus, so this market cannot "
                    "take a feeder"
                )
            feeder.require_buses(buses)
            session.connection.publisher(session.signer).put(feeder.document)
        if published.to_bytes() == before.to_bytes():
            print("These settings are published already.")
            return
        published.publish(market, session.signer)
        old, new = before.settings.to_dict(), settings.to_dict()
        changed = sorted(key for key in old | new if old.get(key) != new.get(key))
        changed += ["the feeder"] * (published.feeder != before.feeder)
        last = market.last_day()
        print(f"Published new values for: {', '.join(changed)}.")
        print(f"They hold for days after {last}." if last else "They hold from the first day.")


def _published(settings: Settings, feeder: bytes | None) -> Published:
    if feeder is None and needs_feeder(settings.wheeling):
        raise InputError(f"the wheeling method {settings.wheeling} needs --feeder")
    if settings.metered and settings.floor is not None and settings.floor < settings.feed_in:
        note(
            "Warning: the floor is below the feed-in rate. A buyer who does not use what it "
            "bought is credited more than it paid, out of the utility's balance."
        )
    return Published(settings, feeder)
