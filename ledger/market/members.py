"""Registering and suspending members, ending memberships, and each member's past limits."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from clearing.progress import Report, silent
from clearing.slots import SLOT_SECONDS, SLOTS_PER_HOUR
from clearing.terms import Terms
from clearing.units import Ints
from ledger.chains.chain import Receipt, Signer
from ledger.errors import LedgerError
from ledger.market.batches import CallCost, batches, signature_cost
from ledger.market.events import Registered
from ledger.market.market import Market
from ledger.market.signatures import Registration

_TIME_BITS = 41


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
