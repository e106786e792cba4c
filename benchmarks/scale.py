"""Gas per order, and whole busy days of 100 and 1,000 participants on both kinds of chain."""

import json
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache

from benchmarks.commands import Finished, peerwatt
from benchmarks.figures import Figure, show
from benchmarks.ledgers import FIRST_DAY, SLOTS, busy_day, scratch
from oracle.settings.settings import Settings
from peerwatt.files.orders import orders_csv
from peerwatt.notes import note
from tests.anvil import running_anvil

_GAS_TARGET, _GAS_REACH = 8_000, 4_000


@dataclass(frozen=True)
class PlayedDay:
    run: Finished
    audit: Finished

    @property
    def seconds(self) -> float:
        return self.run.seconds + self.audit.seconds


def measure() -> list[Figure]:
    figures = []
    for chain in ("embedded", "anvil"):
        small, large = play(100, chain), play(1_000, chain)
        if chain == "embedded":
            figures += _gas(small, 100, [_GAS_TARGET, _GAS_REACH])
            figures += _gas(large, 1_000, [_GAS_TARGET])
            figures.append(
                Figure("Settle and audit 1,000, embedded", large.seconds, "10 minutes", 600, "s", 1)
            )
        for verb, few, many in (
            ("Settle", small.run, large.run),
            ("Audit", small.audit, large.audit),
        ):
            work = f"{verb} 1,000 × 96, {chain}"
            figures += [
                Figure(work, many.seconds, "100 × 96", few.seconds, "s", 12),
                Figure(f"{work}, peak memory", many.peak_bytes / 1e6, "2 GB", 2_000, "MB", 1),
            ]
    return figures


@cache
def play(participants: int, chain: str) -> PlayedDay:
    note(f"A day of {participants:,} participants, {chain}")
    orders, ledger = scratch() / "busy.csv", scratch() / f"busy-{participants}-{chain}"
    names = [f"house-{index}" for index in range(participants)]
    orders.write_bytes(orders_csv(names, Settings().slots(FIRST_DAY), busy_day(participants)))
    with ExitStack() as stack:
        node = []
        if chain == "anvil":
            eve = Settings().terms(FIRST_DAY).gate - 12 * 3600
            node = ["--rpc", stack.enter_context(running_anvil("--timestamp", eve)).url]
        run = peerwatt("run", orders, "--ledger", ledger, "--date", FIRST_DAY, "--json", *node)
        return PlayedDay(run, peerwatt("audit", ledger, *node))


def _gas(day: PlayedDay, participants: int, targets: list[int]) -> list[Figure]:
    result, orders = json.loads(day.run.output), participants * SLOTS
    trading = {
        (slot["slot"], trade[side])
        for slot in result["slots"]
        for trade in slot["trades"]
        for side in ("buyer", "seller")
    }
    offers, settlement = (result["gas"][part] / orders for part in ("offers", "settlement"))
    work = (
        f"Gas per order, {participants:,} × 96, {len(trading) / orders:.0%} trading "
        f"({offers:.0f} offers + {settlement:.0f} settlement)"
    )
    return [Figure(work, offers + settlement, "the target", gas, "gas", 1) for gas in targets]


if __name__ == "__main__":
    show(measure())
