"""`peerwatt compare`: each member's bill and the utility's revenue under every scheme."""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.units import Ints
from oracle.settings.settings import Settings
from oracle.wheeling.choice import COST_RECOVERY, needs_feeder
from peerwatt.cli.console import Progress
from peerwatt.cli.options.bidding import BiddingPlan, add_bidding_options, bidding_plan
from peerwatt.cli.options.connection import add_connection_options, connect
from peerwatt.cli.options.files import add_file_options, file_options
from peerwatt.cli.options.market import add_market_options, market_settings
from peerwatt.cli.options.meters import add_meter_options, chosen_days, meter_data, meter_settings
from peerwatt.cli.options.output import add_output_options, publish
from peerwatt.cli.options.studies import between
from peerwatt.files.members import Member, read_members
from peerwatt.files.meters.days import MeterData, MeterDay
from peerwatt.files.text import quoted
from peerwatt.reports.comparison import PvSize, comparison
from peerwatt.studies.examples import EXAMPLES
from peerwatt.studies.pv import Panels, peak_load_kw, unmetered_pv
from peerwatt.studies.schemes import GRID_ONLY, Billed, bill_days

_USUAL_SWEEP = (50.0, 75.0, 100.0, 125.0)
_ATO_HOURS = range(9, 16)
_Source = tuple[MeterData, dict[date, Settings], dict[str, Billed]]
"""The readings, each day's settings, and any bills that were really settled."""


@dataclass(frozen=True, eq=False)
class _Community:
    settings: dict[date, Settings]
    data: MeterData
    plan: BiddingPlan
    microgrid: Ints

    def bill(self, days: Iterable[MeterDay], step: str) -> dict[str, Billed]:
        def counted() -> Iterator[MeterDay]:
            progress = Progress()
            for done, day in enumerate(days):
                progress(step, done, len(self.data.days))
                yield day

        return bill_days(counted(), self.settings, self.plan, self.microgrid)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "A ledger gives its readings and its settings. With no meter files and no ledger,\n"
        "this runs on a made-up community of nine.\n\n"
        "example:\n  peerwatt compare meters.csv --members members.csv --sweep"
    )
    add = parser.add_argument
    add("--members", type=Path, metavar="FILE", help="participant, with microgrid and pv_kw")
    add(
        "--sweep",
        type=between("0.01", "1000"),
        nargs="*",
        metavar="PERCENT",
        help="also try PV of these shares of each microgrid's peak load (default: 50 75 100 125)",
    )
    add("--swap-pv", action="store_true", help="first give the largest PV to who has the least")
    add_output_options(parser)
    add_meter_options(parser)
    add_connection_options(parser)
    add_bidding_options(parser)
    add_market_options(parser, with_date=False)
    add_file_options(parser)


def run(args: argparse.Namespace) -> None:
    notes: list[str] = []
    read = _from_ledger if args.ledger or args.rpc or args.address else _from_files
    data, settings, settled = read(args, notes)
    for day, market in settings.items():
        if needs_feeder(market.wheeling):
            notes.append(f"With no feeder, wheeling is by {COST_RECOVERY}, not {market.wheeling}.")
            settings[day] = replace(market, wheeling=COST_RECOVERY)
    members = [Member()] * len(data.names)
    if args.members:
        members = read_members(args.members, data.names, file_options(args))
    group = np.unique([member.microgrid or "" for member in members], return_inverse=True)[1]
    microgrid = group
    if members[0].microgrid is None:
        notes.append("Each member is a microgrid of its own; --members groups them.")
        microgrid = np.arange(len(members))
    community = _Community(settings, data, _plan(args, data.names, notes), microgrid)

    days: Iterable[MeterDay] = data.days
    sweep = []
    if args.swap_pv or args.sweep is not None:
        panels = Panels.installed(data, [member.pv_kw for member in members])
        group = _without_unmetered_pv(group, data, notes)
        if args.swap_pv:
            panels = panels.swapped(group)
            days = panels.days(data.days)
            notes.append("The members' PV is swapped.")
        if args.sweep is not None:
            sweep = list(_sweep(community, panels, group, args.sweep or _USUAL_SWEEP))
    schemes = community.bill(days, "Billing each day") | settled
    notes.append(
        "Only auctions pay wheeling, and no bill includes a connection fee. Residue is what "
        "members pay that the utility does not get."
    )
    first, last = data.days[0].slots.day, data.days[-1].slots.day
    span = f"on {first}" if first == last else f"for {len(data.days):,} days, {first} to {last}"
    title = f"Bills {span}, in {settings[first].currency}"
    publish(comparison(title, data.names, schemes, sweep, list(dict.fromkeys(notes))), args)


def _from_files(args: argparse.Namespace, notes: list[str]) -> _Source:
    if not args.meters:
        args.meters = [EXAMPLES / "community_meters.csv"]
        args.members = args.members or EXAMPLES / "community_members.csv"
        notes.append("This is a made-up community.")
    settings = meter_settings(args)
    data = meter_data(args, settings)
    return data, {day.slots.day: settings for day in data.days}, {}


def _from_ledger(args: argparse.Namespace, notes: list[str]) -> _Source:
    if args.meters:
        raise InputError("give meter files or a ledger, not both")
    from peerwatt.studies.history import read_history

    with connect(args) as connection:
        history = read_history(connection.market, *chosen_days(args), Progress())
    settings = {}
    for day, published in history.settings.items():
        settings[day] = market_settings(args, published)
        if {settings[day].timezone, args.timezone} - {published.timezone, None}:
            raise InputError(f"the ledger's time zone is {published.timezone}, and cannot change")
    notes.append("Settled is what the ledger charged. The other auctions bid on the readings.")
    return history.data, settings, {"settled": history.settled}


def _without_unmetered_pv(group: Ints, data: MeterData, notes: list[str]) -> Ints:
    """Such members go in a group apart, which has no PV to resize or swap."""
    unknown = unmetered_pv(data)
    if unknown.any():
        names = ", ".join(quoted(data.names[at]) for at in np.flatnonzero(unknown)[:5])
        notes.append(f"PV stays as it is for those who export with no generation data: {names}.")
    return np.where(unknown, group.max() + 1, group)


def _plan(args: argparse.Namespace, names: list[str], notes: list[str]) -> BiddingPlan:
    """With no ATO at all, two of the auctions would be one; so each member gets an hour."""
    hours = (_ATO_HOURS[at % len(_ATO_HOURS)] for at in range(len(names)))
    usual = [f"{name}={hour}:00-{hour + 1}:00" for name, hour in zip(names, hours, strict=True)]
    if not args.ato:
        notes.append("Each member orders ATO for one hour between 09:00 and 16:00; see --ato.")
    return bidding_plan(args, names, usual)


def _sweep(
    community: _Community, panels: Panels, group: Ints, percents: Iterable[float]
) -> Iterator[PvSize]:
    days = community.data.days
    peaks = peak_load_kw(days, group)
    bare = community.bill(panels.sized(group, 0 * peaks).days(days), "Billing with no PV")
    for percent in sorted(set(percents)):
        sized = panels.sized(group, peaks * percent / 100)
        if sized.kw.sum() <= 0:
            raise InputError("PV is sized to peak load, and no microgrid with PV has any load")
        schemes = community.bill(sized.days(days), f"Billing with PV at {percent:g}%")
        yield PvSize(percent, float(sized.kw.sum()), schemes, bare[GRID_ONLY].energy)
