"""Posting a day's readings once and correcting them later, where slots are not restated."""

from collections.abc import Iterator
from datetime import date
from functools import partial

import numpy as np

from clearing.day import DayResult
from clearing.progress import Report, silent
from clearing.tables import Readings
from ledger.chains.chain import ZERO_ADDRESS, Signer
from ledger.hex import to_hex
from ledger.market.batches import CallCost, batches
from ledger.market.days import step_gas
from ledger.market.events import ReadingsCorrected
from ledger.market.layouts import day_number, pack, pack_readings
from ledger.market.market import Market
from ledger.market.records import DayRecord
from ledger.market.signatures import Domain, TypedData, sign, typed_data
from ledger.market.values import Day, SlotReadings

WINDOW = 62 * 86_400
"""For how many seconds after its end a day can be corrected."""

_CORRECTED_READING = (1, 3, 3)
_CORRECTION_GAS = 600_000
# A transaction must hold its slots' originals and at least one member's readings of them.
_ORIGINALS_BYTES = 80_000
_GAS_PER_BYTE = 42

_Original = tuple[int, int, bytes, bytes]
"""A slot, its price, its trades and its first readings."""


def sign_readings(
    utility: Signer, market: Market, day: Day, readings: Readings
) -> list[SlotReadings]:
    """Every slot of the day, also those with no reading. They name no relayer."""
    ordered = readings.take(np.argsort(readings.participant, kind="stable"))
    signed = []
    for slot in range(day.terms.slot_count):
        rows = ordered.take(ordered.slot == slot)
        data = market.readings_data(
            market.domain, day.terms.day, day.terms_hash, slot, rows, ZERO_ADDRESS
        )
        signed.append(SlotReadings(slot, rows, sign(utility, data)))
    return signed


def post_readings(
    market: Market,
    sender: Signer,
    day: Day,
    result: DayResult,
    signed: list[SlotReadings],
    report: Report = silent,
) -> None:
    trades = result.trades
    postings = [
        market.readings_posting(
            day, item, result.prices.get(item.slot) or 0, trades.take(trades.slot == item.slot)
        )
        for item in signed[day.slots_read :]
    ]
    fixed_gas = step_gas(market.GAS.reading, day)
    for part in batches(market.chain, postings, lambda posting: posting.cost, fixed_gas):
        report("Settling readings", part[0].slot, len(signed))
        posted = [posting.fields for posting in part]
        market.send_step(sender, "submitReadings", day, posted)


def correction_data(
    domain: Domain,
    day: date,
    terms_hash: bytes,
    whose: int,
    revision: int,
    readings: Readings,
    relayer: str,
) -> TypedData:
    """`readings` are one member's, rising by slot."""
    packed = to_hex(_packed(readings))
    values = day_number(day), to_hex(terms_hash), whose, revision, packed, relayer
    return typed_data(domain, ["Correction"], *values)


def correct_readings(
    market: Market,
    utility: Signer,
    day: Day,
    record: DayRecord,
    readings: Readings,
    report: Report = silent,
) -> list[ReadingsCorrected]:
    """Safe to repeat, since a reading that stands already is charged nothing more."""
    market.rules.require("corrects", "correct readings")
    ordered = readings.take(np.lexsort((readings.slot, readings.participant)))
    done: list[ReadingsCorrected] = []
    for originals in _originals(record, np.unique(ordered.slot).tolist()):
        rows = ordered.take(np.isin(ordered.slot, [slot for slot, *_ in originals]))
        owners = [rows.take(rows.participant == owner) for owner in np.unique(rows.participant)]
        size = sum(map(_size, originals))
        cost = partial(_correction_cost, {slot: len(trades) for slot, _, trades, _ in originals})
        for part in batches(
            market.chain, owners, cost, _CORRECTION_GAS + _GAS_PER_BYTE * size, size
        ):
            report("Correcting readings", sum(len(each.changes) for each in done), len(ordered))
            signed = [_signed(market, utility, day, own) for own in part]
            receipt = market.send_step(utility, "correctReadings", day, signed, originals)
            done += [e for e in market.events_in(receipt) if isinstance(e, ReadingsCorrected)]
    return done


def _originals(record: DayRecord, slots: list[int]) -> Iterator[list[_Original]]:
    """Each slot as it was settled, in runs that leave room in a transaction."""
    run: list[_Original] = []
    for slot in slots:
        metered = record.metered.get(slot)
        read = pack_readings(metered.deviations) if metered else b""
        original = slot, *record.as_settled(slot), read
        if run and sum(map(_size, [*run, original])) > _ORIGINALS_BYTES:
            yield run
            run = []
        run.append(original)
    if run:
        yield run


def _correction_cost(trade_bytes: dict[int, int], own: Readings) -> CallCost:
    """A reading that was missing is looked for among its slot's trades."""
    searched = sum(trade_bytes[slot] for slot in own.slot.tolist())
    return CallCost(120_000 + 35_000 * len(own) + 40 * searched, 450 + 7 * len(own))


def _size(original: _Original) -> int:
    return 300 + len(original[2]) + len(original[3])


def _signed(market: Market, utility: Signer, day: Day, own: Readings) -> tuple[object, ...]:
    whose = int(own.participant[0])
    revision = market.stake(day.terms.day, whose).revision + 1
    data = correction_data(
        market.domain, day.terms.day, day.terms_hash, whose, revision, own, ZERO_ADDRESS
    )
    return whose, revision, _packed(own), ZERO_ADDRESS, sign(utility, data)


def _packed(readings: Readings) -> bytes:
    return pack(_CORRECTED_READING, [readings.slot, readings.import_wh, readings.export_wh])
