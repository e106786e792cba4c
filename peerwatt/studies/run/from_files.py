"""A day's files through wallets, the grid check and the contract."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from ledger.chains.chain import Chain
from ledger.folder import open_ledger, read_manifest
from ledger.market.market import Market
from ledger.market.refusals import Stage
from oracle.settings.settings import Settings
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.orders import read_orders
from peerwatt.files.participants import read_participants
from peerwatt.files.readings import read_readings
from peerwatt.notes import note
from peerwatt.studies.clear import note_unlisted_rates, tomorrow
from peerwatt.studies.run.played import PlayedDay, played_day
from peerwatt.studies.run.player import Player, create_simulation
from peerwatt.studies.run.scenario import Scenario

_SECONDS_TO_OFFER = 3600


@dataclass(frozen=True)
class DayFiles:
    orders: Path
    meters: Path | None = None
    participants: Path | None = None
    feeder: str | None = None
    """A pandapower JSON file, or `builtin`."""
    background: Path | None = None
    options: FileOptions = DETECT


def run_files(
    folder: Path,
    files: DayFiles,
    settings: Settings,
    day: date | None = None,
    node: Chain | None = None,
    progress: Report = silent,
) -> PlayedDay:
    """Play a day on the ledger in `folder`, which is created if need be.

    With no `day`, a ledger that has days takes its latest, which finishes an interrupted run.
    """
    scenario = None
    if read_manifest(folder) is None:
        scenario = _scenario(files, settings, day or _default_day(settings, None, node))
        create_simulation(folder, scenario, node, progress)
    with open_ledger(folder, write=True, node=node) as ledger:
        market, player = ledger.market, Player(ledger, progress)
        if scenario is None:
            settings = replace(settings, metered=True) if market.metered else settings
            scenario = _scenario(files, settings, day or _default_day(settings, market, node))
        before = market.find_day(scenario.day)
        player.play(scenario)
        if before is not None and before.stage == Stage.CLOSED:
            note(f"{scenario.day} is already done")
        if node is not None:
            note(f"The market is at {market.address} on chain {node.chain_id}")
        return played_day(market, ledger.documents, scenario.day)


def _scenario(files: DayFiles, settings: Settings, day: date) -> Scenario:
    if files.meters:
        settings = replace(settings, metered=True)
    slots, options = settings.slots(day), files.options
    orders = read_orders(files.orders, slots, settings.terms(day), options)
    note_unlisted_rates(settings, slots, orders.orders)

    grid = None
    if files.feeder:
        from peerwatt.files.feeder import read_grid

        grid = read_grid(files.feeder, files.background, slots, options)
    elif files.background:
        raise InputError(f"{Choice('background')} needs {Choice('feeder')}")
    paths = {"orders": files.orders, "readings": files.meters, "participants": files.participants}
    return Scenario(
        settings,
        day,
        orders,
        readings=read_readings(files.meters, slots, options) if files.meters else None,
        participants=read_participants(files.participants, options) if files.participants else None,
        grid=grid,
        paths={source: path for source, path in paths.items() if path},
    )


def _default_day(settings: Settings, market: Market | None, node: Chain | None) -> date:
    if market is not None and (last := market.last_day()):
        return last
    # A clock that exists already cannot go back to before tomorrow's gate.
    chain = market.chain if market else node
    earliest = chain.now() + _SECONDS_TO_OFFER if chain else 0
    day = tomorrow(settings)
    while settings.gate_time(day) <= earliest:
        day += timedelta(days=1)
    return day
