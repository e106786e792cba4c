"""From the arguments of `peerwatt run` to a played day."""

import argparse
import sys
from dataclasses import replace
from datetime import date, timedelta

from clearing.errors import InputError
from ledger.chains.chain import Chain
from ledger.formats.folder import open_ledger, read_manifest
from ledger.market.market import Market
from ledger.market.refusals import Stage
from oracle.planning import Grid
from oracle.settings.settings import Settings
from peerwatt.cli.console import Progress
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import market_date, market_settings, note_unlisted_rates
from peerwatt.files.orders import read_orders
from peerwatt.files.participants import read_participants
from peerwatt.files.readings import read_readings
from peerwatt.notes import note
from peerwatt.reports.run import summarise
from peerwatt.studies.run.playing import Player, create_simulation
from peerwatt.studies.run.scenario import Scenario

_SECONDS_TO_OFFER = 3600


def run_files(args: argparse.Namespace) -> None:
    progress, node = Progress(), _node(args.rpc)
    scenario = None
    if read_manifest(args.ledger) is None:
        scenario = _scenario(args, None, node)
        create_simulation(args.ledger, scenario, node, progress)
    with open_ledger(args.ledger, write=True, node=node) as ledger:
        market, player = ledger.market, Player(ledger, progress)
        scenario = scenario or _scenario(args, market, node)
        before = market.find_day(scenario.day)
        player.play(scenario)
        if before is not None and before.stage == Stage.CLOSED:
            note(f"{scenario.day} is already done")
        if node is not None:
            note(f"The market is at {market.address} on chain {node.chain_id}")
        summary = summarise(market, ledger.documents, scenario.day)
        (summary.write_json if args.json else summary.write_text)(sys.stdout)


def _node(url: str | None) -> Chain | None:
    if url is None:
        return None
    from ledger.chains.node import NodeChain

    return NodeChain(url)


def _scenario(args: argparse.Namespace, market: Market | None, node: Chain | None) -> Scenario:
    options, settings = file_options(args), market_settings(args)
    if args.meters or (market is not None and market.metered):
        settings = replace(settings, metered=True)
    day = _day(args, settings, market, node)
    slots = settings.slots(day)
    orders = read_orders(args.orders, slots, settings.terms(day), options)
    note_unlisted_rates(settings, slots, orders.orders)

    grid = None
    if args.feeder:
        from peerwatt.files.background import read_background
        from peerwatt.files.feeder import read_feeder

        feeder = read_feeder(args.feeder)
        background = args.background and read_background(args.background, slots, feeder, options)
        grid = Grid(feeder, background)
    elif args.background:
        raise InputError("--background needs --feeder")
    return Scenario(
        settings,
        day,
        orders,
        readings=args.meters and read_readings(args.meters, slots, options),
        participants=args.participants and read_participants(args.participants, options),
        grid=grid,
        paths={"orders": args.orders, "readings": args.meters, "participants": args.participants},
    )


def _day(
    args: argparse.Namespace, settings: Settings, market: Market | None, node: Chain | None
) -> date:
    day = market_date(args, settings)
    if args.date is not None:
        return day
    if market is not None and (last := market.last_day()):
        return last
    # A clock that exists already cannot go back to before tomorrow's gate.
    chain = market.chain if market else node
    earliest = chain.now() + _SECONDS_TO_OFFER if chain else 0
    while settings.terms(day).gate <= earliest:
        day += timedelta(days=1)
    return day
