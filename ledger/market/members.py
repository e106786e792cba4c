"""Registering and suspending members, ending memberships, reaching back, and past limits."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from clearing.progress import Report, silent
from clearing.slots import SLOT_SECONDS, SLOTS_PER_HOUR
from clearing.tables import Rights
from clearing.terms import Terms
from clearing.units import Ints
from ledger.chains.chain import Receipt, Signer
from ledger.errors import LedgerError
from ledger.market.actions import ReachBack
from ledger.market.batches import CallCost, batches, signature_cost
from ledger.market.events import Registered
from ledger.market.layouts import day_number
from ledger.market.market import Market
from ledger.market.signatures import Consent, Registration
from ledger.market.values import Day, Totals

_TIME_BITS = 41
_REACHING_GAS = 400_000
_HELD_KEY = CallCost(gas=35_000, size=32)


def register(
    market: Market, operator: Signer, signed: Sequence[Registration], report: Report = silent
) -> None:
    def cost(form: Registration) -> CallCost:
        checking = signature_cost(form.signature)
        return CallCost(market.GAS.registering + checking.gas, 800 + checking.size)

    done = 0
    for batch in batches(market.chain, signed, cost, fixed_gas=100_000):
        report("Registering participants", done, len(signed))
        market.register(operator, batch)
        done += len(batch)


def give_notice(market: Market, operator: Signer, participant: int) -> Receipt:
    market.rules.require("signed_actions", "end a membership")
    return market.send(operator, "giveNotice", participant)


def suspend(market: Market, operator: Signer, participant: int, suspended: bool) -> Receipt:
    return market.send(operator, "suspend", participant, suspended)


def reach_back(
    market: Market, operator: Signer, signed: Sequence[tuple[ReachBack, Consent]]
) -> None:
    """The days that these reach must then be posted again."""
    market.rules.require(ReachBack.FEATURE, ReachBack.WISH)

    def cost(item: tuple[ReachBack, Consent]) -> CallCost:
        checking = signature_cost(item[1].signature)
        return CallCost(_REACHING_GAS + checking.gas, 520 + checking.size)

    for batch in batches(market.chain, signed, cost, fixed_gas=100_000):
        market.send(operator, "reachBack", [reach.packed(consent) for reach, consent in batch])


def rights_on(market: Market, day: Day) -> Rights:
    """The day's members, as its next posting will find them."""
    market.rules.require("restates", "restate readings")
    words = market.for_everyone("rollOn", day_number(day.terms.day))
    return Rights.from_rows(
        (owner, word >> 2, word & 1, word >> 1 & 1) for owner, word in words.items() if word
    )


def note_held_keys(market: Market, operator: Signer, participants: Sequence[int]) -> None:
    """Put on the ledger that the operator holds the keys of homes that agreed on paper."""
    market.rules.require("restates", "note that the operator holds a key")
    for batch in batches(market.chain, participants, lambda _: _HELD_KEY, fixed_gas=100_000):
        market.send(operator, "noteHeldKeys", batch)


def held_keys(market: Market) -> set[int]:
    if not market.rules.restates:
        return set()
    return {owner for owner, its in all_totals(market).items() if its.key_held}


def totals(market: Market, account: int) -> Totals:
    market.rules.require("restates", "adjust an account")
    return _totals(market, *market.call("totalsOf", account, 1)[0])


def all_totals(market: Market) -> dict[int, Totals]:
    """By participant."""
    market.rules.require("restates", "adjust an account")
    return {owner: _totals(market, *its) for owner, its in market.for_everyone("totalsOf").items()}


def _totals(market: Market, gain: int, fee: Sequence[int], *rest: Any) -> Totals:
    return Totals(gain, market.unpack_fee(fee), *rest)


class LimitHistory:
    """The connection limit that a participant had signed for when a slot began.

    Contract `v1` takes any reading up to today's limit, even for a slot from before the
    participant joined or raised it. So `meter` refuses such a reading, and the audit finds it.
    """

    def __init__(self) -> None:
        # By participant and then time, in one number. The first entry is nobody's.
        self._keys, self._limits_wh = np.zeros((2, 1), dtype=np.int64)

    @classmethod
    def of(cls, market: Market) -> Self:
        history, block = cls(), None
        for event in market.events([Registered]):
            if block is None or block.number != event.log.block:
                block = market.chain.block(event.log.block)
            if block is None:
                raise LedgerError(f"the chain has lost block {event.log.block}; try again")
            history.add(event, block.timestamp)
        return history

    def add(self, event: Registered, time: int) -> None:
        key = event.participant << _TIME_BITS | min(time, 2**_TIME_BITS - 1)
        place = np.searchsorted(self._keys, key, side="right")
        limit_wh = event.registration.limit_watts // SLOTS_PER_HOUR
        self._keys = np.insert(self._keys, place, key)
        self._limits_wh = np.insert(self._limits_wh, place, limit_wh)

    def limits_wh(self, participant: Ints, slot: Ints, terms: Terms) -> Ints:
        """The most that each may import or export in that slot: 0 before it joined."""
        keys = participant << _TIME_BITS | terms.start + slot * SLOT_SECONDS
        latest = np.searchsorted(self._keys, keys, side="right") - 1
        return np.where(self._keys[latest] >> _TIME_BITS == participant, self._limits_wh[latest], 0)
