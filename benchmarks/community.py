"""The community rules: gas for orders and readings, and a day of 1,000 members who only share."""

from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.commands import RELEASE, peerwatt, release
from benchmarks.figures import Figure, show
from benchmarks.ledgers import FIRST_DAY, SLOTS, busy_day, scratch
from clearing.rules import COMMUNITY_2, COMMUNITY_3, Rules
from clearing.tables import ATO, BUY, SELL, Readings
from ledger.folder import open_ledger
from ledger.market.market import UTILITY, Market
from ledger.market.postings import plan_posting, post
from ledger.market.records import read_day
from oracle.settings.settings import FORMATS, Settings
from peerwatt.files.orders import orders_csv
from peerwatt.files.readings import readings_csv
from peerwatt.notes import note
from peerwatt.studies.run.keys import SimulationKeys
from peerwatt.studies.run.player import Player

_READING_GAS = {20: 1_800, 100: 1_500}
_RESTATING = 2.2
_FUNDS = 10**13


def measure() -> list[Figure]:
    return [*gas(), *sharing_alone()]


def gas() -> list[Figure]:
    figures = []
    for members, most in _READING_GAS.items():
        size = f"{members} × {SLOTS}"
        sharing = _funded_day(members, COMMUNITY_3, ordering=False)
        posting, restating = _day_gas(sharing), _restating_gas(sharing)
        new, old = (_day_gas(_funded_day(members, it, True)) for it in (COMMUNITY_3, COMMUNITY_2))
        figures += [
            Figure(f"Gas a reading, {size}", posting / (members * SLOTS), "target", most, "gas", 1),
            Figure(f"Restating {size}", restating, "posting", posting, "gas", _RESTATING),
            Figure(f"A day with offers, {size}", new, "v2", old, "gas", 1),
        ]
    return figures


def _funded_day(members: int, rules: Rules, ordering: bool) -> Path:
    """The members join a day earlier and pay in, so that `run` has no test money to mint."""
    folder = scratch() / f"funded-{FORMATS[rules]}-{members}-{ordering}"
    peerwatt(*_command(folder, members, rules, False, FIRST_DAY - timedelta(days=1)))
    with open_ledger(folder, write=True) as ledger:
        Player(ledger).fund(dict.fromkeys([*range(1, members + 1), UTILITY], _FUNDS))
    peerwatt(*_command(folder, members, rules, ordering, FIRST_DAY))
    return folder


def _day_gas(folder: Path) -> int:
    with open_ledger(folder) as ledger:
        return _gas_after(ledger.market, ledger.market.day(FIRST_DAY).opened_at)


def _restating_gas(folder: Path) -> int:
    """Every reading changes."""
    with open_ledger(folder, write=True) as ledger:
        market = ledger.market
        day, before = market.day(FIRST_DAY), market.chain.head().number
        read = read_day(market, day).posted.as_read
        doubled = replace(read, import_wh=2 * read.import_wh, export_wh=2 * read.export_wh)
        post(market, SimulationKeys.read(folder).utility, plan_posting(market, day, doubled))
        return _gas_after(market, before)


def _gas_after(market: Market, block: int) -> int:
    later = map(market.chain.block, range(block + 1, market.chain.head().number + 1))
    return sum(each.gas_used for each in later if each)


def sharing_alone(members: int = 1_000) -> list[Figure]:
    def seconds(rules: Rules, source: Path | None) -> tuple[float, float]:
        folder = scratch() / f"sharing-{FORMATS[rules]}"
        run = peerwatt(*_command(folder, members, rules, False, FIRST_DAY), source=source)
        return run.seconds, peerwatt("audit", folder, source=source).seconds

    new, old = seconds(COMMUNITY_3, None), seconds(COMMUNITY_2, release())
    times = zip(("Settle", "Audit", "Both"), (*new, sum(new)), (*old, sum(old)), strict=True)
    return [
        Figure(f"{verb}, {members:,} who only share", ours, f"v2 in {RELEASE}", its, "s", 0.5)
        for verb, ours, its in times
    ]


def _command(folder: Path, members: int, rules: Rules, ordering: bool, day: date) -> list[object]:
    """Each meter shows from half to one and a half times its order in `busy_day`."""
    note(f"A community day of {members:,} members")
    settings, orders = Settings(rules=rules), busy_day(members)
    slots, band = settings.slots(day), settings.terms(day).periods[0]
    limits = np.where(orders.price == ATO, ATO, orders.price.clip(band.floor, band.cap))
    wh = (orders.wh * np.random.default_rng(1).uniform(0.5, 1.5, len(orders))).astype(np.int64)
    flows = (wh * (orders.side == side) for side in (BUY, SELL))
    readings = Readings(orders.participant, orders.slot, *flows)
    orders = replace(orders, price=limits).take(slice(None if ordering else 0))

    names = [f"house-{index}" for index in range(members)]
    offered, read = scratch() / "offered.csv", scratch() / "read.csv"
    offered.write_bytes(orders_csv(names, slots, orders))
    read.write_bytes(readings_csv(names, slots, readings))
    market = scratch() / "market.toml"
    market.write_text(f'format = {FORMATS[rules]}\nrules = "community"\n')
    flags = ["--market", market, "--meters", read, "--date", day, "--json"]
    return ["run", offered, "--ledger", folder, *flags]


if __name__ == "__main__":
    show(measure())
