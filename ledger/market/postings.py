"""Bringing a day's posted readings in line with those that should stand, where slots restate."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from clearing.errors import InputError
from clearing.postings import settle_posting
from clearing.progress import Report, silent
from clearing.tables import MarkedReadings, PostedReadings, Readings
from clearing.terms import Terms
from ledger.chains.chain import ZERO_ADDRESS, Signer
from ledger.errors import Reverted
from ledger.hex import to_hex
from ledger.market.batches import CallCost, batches
from ledger.market.layouts import day_number, pack_marked
from ledger.market.market import Market
from ledger.market.records import DayRecord, read_day
from ledger.market.refusals import Stage
from ledger.market.signatures import Domain, TypedData, sign, struct, typed_data
from ledger.market.values import Day

# Close estimates of gas, as each further transaction reads and writes every account again.
# tests/ledger/market/test_limits.py holds them against dear days, and `post` splits a dearer one.
_CALL_GAS = 300_000
_PERIOD_GAS = 3_500
_NUMBER_GAS = 80
_HASHES_BYTES = 4_000


@dataclass(frozen=True, eq=False)
class DayPosting:
    """A whole day as it stands and as it will. It is false where there is nothing to send."""

    day: Day
    record: DayRecord
    before: PostedReadings
    after: PostedReadings
    slots: list[int]
    """Those to send."""

    def __bool__(self) -> bool:
        return bool(self.slots)


class _Slot(NamedTuple):
    """As the contract takes it."""

    slot: int
    price: int
    trades: bytes
    readings: bytes
    previous: bytes

    def cost(self, terms: Terms) -> CallCost:
        trades, readings, previous = map(len, (self.trades, self.readings, self.previous))
        reading_gas = 177 if terms.sharing_price == "ratio" else 150
        gas = 12_000 + 100 * trades + reading_gas * readings + 26 * previous
        return CallCost(gas, 400 + trades + readings + previous)


def can_post(day: Day, now: int) -> bool:
    deadline = day.terms.end + day.terms.rules.correction_days * 86_400
    return day.stage >= Stage.METERING and now <= deadline


def plan_posting(
    market: Market, day: Day, readings: Readings | None, slots: Collection[int] | None = None
) -> DayPosting:
    """`readings` are all that should stand in `slots`, which are the whole day unless given.

    With no `readings`, those that stand are settled again, under the day's present rates and
    members. A slot that was never posted and has no reading is sent only if `slots` names it.
    """
    market.rules.require("restates", "restate readings")
    record, terms = read_day(market, day), day.terms
    assert record.rights is not None
    before, postings = record.posted, record.postings
    covered = {slot for slot in range(terms.slot_count) if slots is None or slot in slots}
    inside = np.isin(before.slot, list(covered))
    if readings is None:
        readings = before.take(inside)
    if stray := set(readings.slot.tolist()) - covered:
        raise InputError(f"slot {min(stray)} is not among those of {terms.day} to be posted")
    new = settle_posting(readings, record.result, terms, record.rights)

    due = {slot for _, slot, *_ in set(new.rows()) ^ set(before.take(inside).rows())}
    due |= {slot for slot, event in postings.items() if event.edition != day.postings.edition}
    due |= set(slots or ()) - postings.keys()
    after = PostedReadings.join([before.take(~inside), new])
    after = after.take(np.argsort(after.slot, kind="stable"))
    return DayPosting(day, record, before, after, sorted(due & covered))


def post(market: Market, utility: Signer, plan: DayPosting, report: Report = silent) -> None:
    """Each slot is whole in one transaction, so after a stop, plan again and post the rest."""
    day, read, postings = plan.day, MarkedReadings.of(plan.after), plan.record.postings
    slots = [
        _Slot(
            slot,
            *plan.record.as_settled(slot),
            pack_marked(read.take(read.slot == slot)),
            postings[slot].posting if slot in postings else b"",
        )
        for slot in plan.slots
    ]
    touched = np.union1d(
        *(it.participant[np.isin(it.slot, plan.slots)] for it in (plan.before, read))
    )
    fixed_gas = _CALL_GAS + _PERIOD_GAS * len(day.terms.periods)
    fixed_gas += market.GAS.reading * len(touched) + _NUMBER_GAS * day.participants
    cost = partial(_Slot.cost, terms=day.terms)
    parts = list(batches(market.chain, slots, cost, fixed_gas, _HASHES_BYTES))
    revision, most_slots = day.postings.revision + 1, len(slots)
    while parts:
        part = parts.pop(0)
        if len(part) > most_slots:
            parts[:0] = part[: len(part) // 2], part[len(part) // 2 :]
            continue
        report("Settling readings", plan.slots.index(part[0].slot), len(slots))
        try:
            _send(market, utility, day, revision, part)
            revision += 1
        except Reverted as refusal:
            # With no reason, it ran out of gas: long histories of connections cost more to read.
            if refusal.data or len(part) == 1:
                raise
            most_slots = len(part) - 1
            parts.insert(0, part)


def _send(market: Market, utility: Signer, day: Day, revision: int, slots: list[_Slot]) -> None:
    packed = {each.slot: each.readings for each in slots}
    signed_for = day.terms_hash, day.terms.standing_charge, revision, packed, ZERO_ADDRESS
    signature = sign(utility, posting_data(market.domain, day.terms.day, *signed_for))
    market.send_step(utility, "postReadings", day, (revision, slots, ZERO_ADDRESS, signature))


def posting_data(
    domain: Domain,
    day: date,
    terms_hash: bytes,
    standing_charge: int,
    revision: int,
    packed: Mapping[int, bytes],
    relayer: str,
) -> TypedData:
    """`packed` has each slot's readings, as `layouts.pack_marked` gives them, by rising slot."""
    slots = [struct(domain, "SlotReadings", slot, to_hex(read)) for slot, read in packed.items()]
    values = day_number(day), to_hex(terms_hash), standing_charge, revision, slots, relayer
    return typed_data(domain, ["Posting", "SlotReadings"], *values)
