"""Taking a day through the contract's stages. Each step resumes from where the chain stands."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from clearing.day import DayResult, books
from clearing.progress import Report, silent
from clearing.terms import Terms
from clearing.units import Ints
from ledger.chains.chain import Chain, Receipt, Signer
from ledger.errors import LedgerError, Reverted
from ledger.market.batches import CallCost, batches, gas_budget
from ledger.market.events import OfferAccepted
from ledger.market.layouts import day_number, pack_orders
from ledger.market.market import MAX_PARTICIPANTS, Market
from ledger.market.records import DayRecord
from ledger.market.refusals import Stage
from ledger.market.signatures import FeeTerms
from ledger.market.values import Day, Posting

_LONGEST_CLOCK_STEP = 366 * 86_400

# Upper bounds on gas, which tests/ledger/market/test_limits.py holds against the worst days.
_CALL_GAS = 400_000
_SLOT_HASHES_GAS = 2_400_000
_LEAVER_GAS = 250


def publish_settings(market: Market, operator: Signer, settings: bytes, fee: FeeTerms) -> Receipt:
    """They hold for the days that open from now on."""
    return market.send(operator, "publishSettings", settings.decode(), market.pack_fee(fee))


def open_day(market: Market, operator: Signer, terms: Terms) -> Receipt:
    """Where readings are restated, a day may open after its gate, and then has no auction."""
    charge = [terms.standing_charge] if market.rules.restates else []
    return market.send(operator, "openDay", market.pack_terms(terms), *charge)


def replace_rates(market: Market, operator: Signer, terms: Terms) -> Receipt:
    """Of a day with no trade and no auction to come. Its slots must then be posted again."""
    market.rules.require("restates", "replace a day's rates")
    return market.send(operator, "replaceRates", market.pack_terms(terms), terms.standing_charge)


def step_clock(chain: Chain, time: int) -> None:
    """Move a rehearsal's clock, but not so far that a slip of the finger ends the rehearsal."""
    if time > chain.now() + _LONGEST_CLOCK_STEP:
        raise LedgerError("the clock cannot come back, so it moves at most a year at once")
    chain.set_time(time)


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
        lambda orders: CallCost(gas=12_000 + 70 * len(orders), size=96 + len(orders)),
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

    def cost(result: Posting) -> CallCost:
        return CallCost(result.cost.gas + 100 * day.participants, result.cost.size)

    fixed_gas = step_gas(market.GAS.settling, day)
    for part in batches(market.chain, remaining, cost, fixed_gas):
        report("Settling slots", done, len(results))
        posted = [result.fields for result in part]
        market.send_step(oracle, "settle", day, inputs, posted)
        done += len(part)


def can_close(day: Day, now: int) -> bool:
    overdue = day.stage == Stage.METERING and now > day.terms.read_by
    if day.terms.rules.restates and day.stage == Stage.METERING and day.postings.staked:
        return overdue or not day.postings.awaited_slots
    return overdue or day.stage in (Stage.UNLOCKING, Stage.PAYING)


def close_day(market: Market, sender: Signer, day: date, report: Report = silent) -> Day:
    """Release locks and pay proceeds, as far as the day allows yet. Returns where it stands."""
    if market.rules.restates:
        return _release(market, sender, market.day(day), report)
    count = (gas_budget(market.chain) - 2 * _CALL_GAS) // market.GAS.closing
    while True:
        state = market.day(day)
        if not can_close(state, market.chain.now()):
            return state
        report("Releasing locks and proceeds", state.cursor, state.participants)
        _step(market, sender, state, "close", count)


def _release(market: Market, sender: Signer, day: Day, report: Report) -> Day:
    """Each trader waits only for its own readings, so some may be freed before others."""
    if day.stage != Stage.METERING or not day.postings.staked:
        return day
    number, done = day_number(day.terms.day), 0
    amounts = market.for_everyone("releasable", number)
    due = [owner for owner, amount in amounts.items() if amount]
    for part in batches(market.chain, due, lambda _: CallCost(market.GAS.closing, 32), _CALL_GAS):
        report("Releasing locks and proceeds", done, len(due))
        market.send(sender, "release", number, part)
        done += len(part)
    return market.day(day.terms.day)


def void_day(market: Market, sender: Signer, day: date, report: Report = silent) -> Day:
    """Give up what was not settled by the deadline, and release the locks."""
    if not (state := market.day(day)).voided:
        _step(market, sender, state, "voidDay")
    return close_day(market, sender, day, report)


def step_gas(each: int, day: Day) -> int:
    """What a step costs before its first slot, at `each` for every member.

    Numbers beyond the most members are those of leavers, who cost only room in the tallies.
    """
    members = min(day.participants, MAX_PARTICIPANTS)
    return _CALL_GAS + each * members + _LEAVER_GAS * (day.participants - members)


def _step(market: Market, sender: Signer, day: Day, function: str, *arguments: object) -> None:
    """A step that anyone may take. Losing the race for it, as to a watching oracle, is no fault."""
    try:
        market.send(sender, function, day_number(day.terms.day), *arguments)
    except Reverted:
        if market.day(day.terms.day) == day:
            raise
