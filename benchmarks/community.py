"""Contract v2: gas for an order and a reading, and a day of 1,000 members who only share."""

import json
from dataclasses import replace

import numpy as np

from benchmarks.commands import peerwatt
from benchmarks.figures import Figure, show
from benchmarks.ledgers import FIRST_DAY, SLOTS, busy_day, scratch
from benchmarks.scale import PlayedDay, play
from clearing.rules import COMMUNITY
from clearing.tables import ATO, BUY, SELL, Readings
from oracle.settings.settings import Settings
from peerwatt.files.orders import orders_csv
from peerwatt.files.readings import readings_csv
from peerwatt.notes import note

_ORDER_GAS, _READING_GAS = 4_000, 2_000


def measure() -> list[Figure]:
    return [*gas(), *sharing_alone()]


def gas(members: int = 100) -> list[Figure]:
    """Every transaction of the day counts, for the orders or for the readings."""
    used = json.loads(_play(members, ordering=True).run.output)["gas"]
    parts = {
        "an order": (used["offers"] + used["settlement"], _ORDER_GAS),
        "a reading": (used["readings"], _READING_GAS),
    }
    return [
        Figure(f"v2 gas {part}, {members} × 96", all_ / (members * SLOTS), "target", most, "gas", 1)
        for part, (all_, most) in parts.items()
    ]


def sharing_alone(members: int = 1_000) -> list[Figure]:
    shared, ordered = _play(members, ordering=False), play(members, "embedded")
    return [
        Figure(
            f"{verb} {members:,} who only share",
            new.cpu_seconds,
            "v1, orders",
            old.cpu_seconds,
            "s",
            0.5,
        )
        for verb, new, old in (
            ("Settle", shared.run, ordered.run),
            ("Audit", shared.audit, ordered.audit),
        )
    ]


def _play(members: int, ordering: bool) -> PlayedDay:
    """Each meter shows from half to one and a half times the order of `busy_day`."""
    note(f"A community day of {members:,} members")
    settings, orders = Settings(rules=COMMUNITY), busy_day(members)
    slots, band = settings.slots(FIRST_DAY), settings.terms(FIRST_DAY).periods[0]
    limits = np.where(orders.price == ATO, ATO, orders.price.clip(band.floor, band.cap))
    wh = (orders.wh * np.random.default_rng(1).uniform(0.5, 1.5, len(orders))).astype(np.int64)
    flows = (wh * (orders.side == side) for side in (BUY, SELL))
    readings = Readings(orders.participant, orders.slot, *flows)
    orders = replace(orders, price=limits).take(slice(None if ordering else 0))

    names = [f"house-{index}" for index in range(members)]
    offered, read = scratch() / "offered.csv", scratch() / "read.csv"
    offered.write_bytes(orders_csv(names, slots, orders))
    read.write_bytes(readings_csv(names, slots, readings))
    ledger = scratch() / f"community-{members}-{ordering}"
    flags = ["--rules", "community", "--meters", read, "--date", FIRST_DAY, "--json"]
    return PlayedDay(
        peerwatt("run", offered, "--ledger", ledger, *flags), peerwatt("audit", ledger)
    )


if __name__ == "__main__":
    show(measure())
