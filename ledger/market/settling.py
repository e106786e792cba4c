"""Taking a day through the contract's stages. Each step resumes from where the chain stands."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from clearing.day import DayResult, books
from clearing.progress import Report, silent
from clearing.tables import Readings
from clearing.units import Ints
from ledger.chains.chain import ZERO_ADDRESS, Signer
from ledger.errors import Reverted
from ledger.market.batches import Cost, batches, gas_budget
from ledger.market.events import OfferAccepted
from ledger.market.market import MAX_PARTICIPANTS, Market
from ledger.market.packing import day_number, pack_orders
from ledger.market.records import DayRecord
from ledger.market.refusals import Stage
from ledger.market.signing import sign
from ledger.market.values import Day, Posting, SlotReadings

# Upper bounds on gas, which tests/ledger/market/test_limits.py holds against the worst days.
_CALL_GAS = 400_000
_SLOT_HASHES_GAS = 2_400_000
_LEAVER_GAS = 250


def load_offers(
    market: Market,
    oracle: Signer,
    day: Day,
    offers: Mapping[int, OfferAccepted],
    report: Report = silent,
) -> None:
    """Hand back each participant's live orders, for the contract to sort into books."""
    live = {owner: pack_orders(offer.orders) for owner, offer in offers.items() if offer.orders}
    last = max(live, default=0)
    remaining = [live.get(owner, b"") for owner in range(day.cursor + 1, last + 1)]
    first = day.cursor + 1
    parts = batches(
        market.chain,
        remaining,
        lambda orders: Cost(gas=12_000 + 70 * len(orders), size=96 + len(orders)),
        _CALL_GAS + _SLOT_HASHES_GAS,
    )
    # A day with no live offer still takes one call, which ends its trading.
    for part in list(parts) or [[]]:
        report("Loading offers", first - 1, last)
        market.send_step(oracle, "loadOffers", day, first, part)
        first += len(part)


def slot_results(
    market: Market, record: DayRecord, allowed_wh: Ints, result: DayResult
) -> list[Posting]:
    """`allowed_wh` is aligned with `record.orders`."""
    orders, trades = record.orders, result.trades
    offers = record.offers.values()
    arrivals = np.repeat(
        [offer.arrival for offer in offers], [len(offer.orders) for offer in offers]
    )
    return [
        market.result_posting(
            slot,
            result.prices[slot] or 0,
            orders.take(rows),
            arrivals[rows],
            allowed_wh[rows],
            trades.take(trades.slot == slot),
        )
        for slot, rows in books(orders).items()
    ]


def post_results(
    market: Market,
    oracle: Signer,
    day: Day,
    inputs: bytes,
    results: list[Posting],
    report: Report = silent,
) -> None:
    remaining = [result for result in results if day.unsettled_slots >> result.slot & 1]
    done = len(results) - len(remaining)

    def cost(result: Posting) -> Cost:
        return Cost(result.cost.gas + 100 * day.participants, result.cost.size)

    fixed_gas = _fixed_gas(market.GAS.settling, day)
    for part in batches(market.chain, remaining, cost, fixed_gas):
        report("Settling slots", done, len(results))
        posted = [result.fields for result in part]
        market.send_step(oracle, "settle", day, inputs, posted)
        done += len(part)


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
        signed.append(SlotReadings(slot, rows, sign(utility, data), ZERO_ADDRESS))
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
    fixed_gas = _fixed_gas(market.GAS.reading, day)
    for part in batches(market.chain, postings, lambda posting: posting.cost, fixed_gas):
        report("Settling readings", part[0].slot, len(signed))
        posted = [posting.fields for posting in part]
        market.send_step(sender, "submitReadings", day, posted)


def can_close(day: Day, now: int) -> bool:
    overdue = day.stage == Stage.METERING and now > day.terms.read_by
    return overdue or day.stage in (Stage.UNLOCKING, Stage.PAYING)


def close_day(market: Market, sender: Signer, day: date, report: Report = silent) -> Day:
    """Release locks and pay proceeds, as far as the day allows yet. Returns where it stands."""
    count = (gas_budget(market.chain) - 2 * _CALL_GAS) // market.GAS.closing
    while True:
        state = market.day(day)
        if not can_close(state, market.chain.now()):
            return state
        report("Releasing locks and proceeds", state.cursor, state.participants)
        _step(market, sender, state, "close", count)


def void_day(market: Market, sender: Signer, day: date, report: Report = silent) -> Day:
    """Give up what was not settled by the deadline, and release the locks."""
    if not (state := market.day(day)).voided:
        _step(market, sender, state, "voidDay")
    return close_day(market, sender, day, report)


def _fixed_gas(each: int, day: Day) -> int:
    """Numbers beyond the most members are those of leavers, who cost only room in the tallies."""
    members = min(day.participants, MAX_PARTICIPANTS)
    return _CALL_GAS + each * members + _LEAVER_GAS * (day.participants - members)


def _step(market: Market, sender: Signer, day: Day, function: str, *arguments: object) -> None:
    """A step that anyone may take. Losing the race for it, as to a watching oracle, is no fault."""
    try:
        market.send(sender, function, day_number(day.terms.day), *arguments)
    except Reverted:
        if market.day(day.terms.day) == day:
            raise
