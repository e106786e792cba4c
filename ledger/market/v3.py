"""Contract `v3`, which restates readings. Its offers, funds and keys are those of `v2`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from clearing.postings import local_wh
from clearing.rules import COMMUNITY_3
from clearing.tables import PostedReadings
from clearing.terms import Terms
from ledger.chains.chain import checksummed
from ledger.market import events
from ledger.market.layouts import ESTIMATED_BIT, SELLS_BIT, day_number
from ledger.market.refusals import AdjustmentKind
from ledger.market.signatures import Consent
from ledger.market.v2 import MarketV2, unpack_deviations
from ledger.market.values import Day, Gas, Postings

# Field widths in bytes.
_HEAD = (1, 4, 2, 4, 5, 5, 5, 6)
_ACCOUNT_CHANGE = (2, 10, 10, 10)


def _with_charge(terms: Terms, standing_charge: int) -> Terms:
    return replace(terms, rules=COMMUNITY_3, standing_charge=standing_charge)


def _split(word: bytes, widths: Sequence[int], signed: bool = False) -> list[int]:
    edges = pairwise(accumulate(widths, initial=0))
    return [int.from_bytes(word[start:end], signed=signed) for start, end in edges]


def _slot_posted(raw: dict[str, Any]) -> dict[str, Any]:
    posting = raw["posting"]
    _, revision, edition, price, wh, taken_gain, given_gain, charge = _split(posting, _HEAD)
    read = unpack_deviations(posting[32:], raw["slot"])
    estimated, sells = (read.participant >> bit & 1 for bit in (ESTIMATED_BIT, SELLS_BIT))
    read = replace(read, participant=read.participant % 2**SELLS_BIT, owed=read.owed - charge)
    local = local_wh(read)
    gain = sells * local * np.where(local > 0, taken_gain, -given_gain)
    more = [estimated, sells, gain, np.full_like(gain, charge)]
    return {
        "deviations": PostedReadings(*read.columns(), *more),
        "posting": posting,
        "signature": b"",
        "price": price if wh else None,
        "wh": wh,
        "revision": revision,
        "edition": edition,
        "sharing_price": price,
        "taken_gain": taken_gain,
        "given_gain": given_gain,
        "slot_charge": charge,
    }


def _account_changes(packed: bytes) -> tuple[events.AccountChange, ...]:
    words = (packed[start : start + 32] for start in range(0, len(packed), 32))
    return tuple(events.AccountChange(*_split(word, _ACCOUNT_CHANGE, True)) for word in words)


def _reached_back(raw: dict[str, Any]) -> dict[str, Any]:
    key, *connection, fee, consent = raw["reach"]
    fields = dict(zip(("first_day", "last_day", "limit_watts", "sells"), connection, strict=True))
    return fields | {
        "key": checksummed(key),
        "fee": MarketV2.unpack_fee(fee),
        "consent": Consent(*consent),
    }


def _adjusted(raw: dict[str, Any]) -> dict[str, Any]:
    participant, kind, amount, reference, reason = raw["adjustment"]
    return {
        "participant": participant,
        "kind": AdjustmentKind(kind),
        "amount": amount,
        "reference": reference,
        "reason": reason.decode(errors="replace"),
    }


_CONVERSIONS: events.Conversions = {
    **MarketV2.CONVERSIONS,
    "accounts": lambda raw: _account_changes(raw["accounts"]),
    "terms": lambda raw: _with_charge(MarketV2.unpack_terms(raw["terms"]), raw["standingCharge"]),
    "adjustment": _adjusted,
    "posting": _slot_posted,
    "reach": _reached_back,
}


class MarketV3(MarketV2):
    """Its readings go through `postings`, and never through `readings`."""

    VERSION = "v3"
    rules = COMMUNITY_3
    CONVERSIONS = _CONVERSIONS
    GAS = Gas(registering=560_000, settling=10_800, reading=9_000, closing=56_000)

    def find_day(self, day: date) -> Day | None:
        if (found := super().find_day(day)) is None:
            return None
        standing_charge, *postings = self.call("postingsOf", day_number(day))
        terms = _with_charge(found.terms, standing_charge)
        return replace(found, terms=terms, postings=Postings(*postings))
