"""Contract `v1`, which holds the study's rules: its layouts, its messages and its calls."""

from collections.abc import Sequence
from dataclasses import astuple
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np

from clearing.auction import priority_order
from clearing.rules import STUDY
from clearing.tables import Deviations, Orders, Readings, Trades
from clearing.terms import Terms
from clearing.units import Ints
from ledger.chains.chain import Chain, Receipt, Signer, checksummed
from ledger.hex import to_hex
from ledger.market import events
from ledger.market.batches import CallCost
from ledger.market.contract import deploy
from ledger.market.layouts import (
    STUDY_PERIOD,
    STUDY_TERMS,
    day_date,
    day_number,
    joined,
    kinds_and_limits,
    pack,
    pack_readings,
    pack_trades,
    study_fields,
    study_terms,
    unpack,
    unpack_trades,
)
from ledger.market.market import ROLES, Market
from ledger.market.signatures import (
    Acceptance,
    Domain,
    FeeTerms,
    Registration,
    TypedData,
    sign,
    struct,
    typed_data,
)
from ledger.market.values import (
    Account,
    Charter,
    Connection,
    Day,
    Gas,
    Posting,
    SlotReadings,
    Stake,
)

_BOOK_ENTRY = (1, 4, 4, 2, 3, 3)
_DEVIATION = (4, 4, 4, 4, 8, 8)


def pack_book(book: Orders, arrivals: Ints, allowed_wh: Ints) -> bytes:
    """One slot's orders, given in order of arrival, sorted into priority."""
    columns = [*kinds_and_limits(book), arrivals, book.participant, book.wh, book.wh - allowed_wh]
    queue = priority_order(book.side, book.price)
    return pack(_BOOK_ENTRY, [column[queue] for column in columns])


def unpack_deviations(words: Sequence[int], slot: int) -> Deviations:
    participant, imported, exported, wh, _, owed = unpack(_DEVIATION, joined(words))
    signed_wh = wh.astype(np.int32).astype(np.int64)
    metered = (participant, np.full_like(wh, slot), imported, exported)
    unshared = np.zeros_like(wh)
    return Deviations(*metered, signed_wh, owed, imported - exported, unshared, unshared)


def key_change_data(domain: Domain, current_key: str, new_key: str) -> TypedData:
    """Signed by the new key."""
    return typed_data(domain, ["KeyChange"], current_key, new_key)


def _connection(account: Account) -> Connection:
    return Connection(account.bus, 0, account.limit_watts, account.sells)


def _registration(raw: dict[str, Any]) -> Registration:
    address, name, bus, limit_watts, sells, signature = raw["registration"]
    who = checksummed(address), name.decode(errors="replace")
    return Registration(*who, bus, limit_watts, sells, signature, FeeTerms(*raw["fee"]))


_CONVERSIONS: events.Conversions = {
    **events.CONVERSIONS,
    "deviations": lambda raw: unpack_deviations(raw["deviations"], raw["slot"]),
    "registration": _registration,
    "fee": lambda raw: FeeTerms(*raw["fee"]),
    "trades": lambda raw: unpack_trades(joined(raw["trades"]), raw["slot"]),
    "terms": lambda raw: MarketV1.unpack_terms(raw["terms"]),
}


class MarketV1(Market):
    VERSION = "v1"
    DOMAIN_VERSION = "1"
    rules = STUDY
    HORIZON = 366 * 86_400
    CONVERSIONS = _CONVERSIONS
    GAS = Gas(registering=220_000, settling=5_400, reading=6_400, closing=36_000)

    @staticmethod
    def pack_terms(terms: Terms) -> tuple[Any, ...]:
        day, *numbers, pricing, periods = study_fields(terms).values()
        rows = tuple(tuple(period.values()) for period in periods)
        return (day_number(day), *numbers, pricing == "pay-as-bid", rows)

    @staticmethod
    def unpack_terms(values: Sequence[Any]) -> Terms:
        day, *numbers, pay_as_bid, rows = values
        pricing = "pay-as-bid" if pay_as_bid else "uniform"
        periods = [dict(zip(STUDY_PERIOD, row, strict=True)) for row in rows]
        fields = [day_date(day), *numbers, pricing, periods]
        return study_terms(dict(zip(STUDY_TERMS, fields, strict=True)))

    @staticmethod
    def readings_data(
        domain: Domain, day: date, terms_hash: bytes, slot: int, readings: Readings, relayer: str
    ) -> TypedData:
        """One slot's readings, rising by participant. Anyone may relay them, so none is named."""
        rows = [
            struct(domain, "Reading", participant, imported, exported)
            for participant, _, imported, exported, *_ in readings.rows()
        ]
        return typed_data(
            domain, ["Readings", "Reading"], day_number(day), to_hex(terms_hash), slot, rows
        )

    @staticmethod
    def pack_fee(fee: FeeTerms) -> tuple[Any, ...]:
        return astuple(fee)

    @staticmethod
    def unpack_fee(values: Sequence[Any]) -> FeeTerms:
        return FeeTerms(*values)

    @classmethod
    def deploy(cls, chain: Chain, operator: Signer, charter: Charter) -> Self:
        token, *rest = astuple(charter)
        return cls(chain, deploy(chain, operator, cls.compiled(), token, operator.address, *rest))

    @cached_property
    def metered(self) -> bool:
        return bool(self.call("metered"))

    def connections(self, day: Day) -> dict[int, Connection]:
        return {account.id: _connection(account) for account in self.participants()}

    def connection(self, day: date, participant: int) -> Connection | None:
        return _connection(self.account(participant))

    def accounts(self, first: int, count: int) -> list[Account]:
        accounts = []
        for offset, (fields, locked, held) in enumerate(self.call("standings", first, count)):
            free, debt, limit_watts, sells, suspended, from_deposit, share_bps, *rest = fields
            key, fee, bus, name = rest
            accounts.append(
                Account(
                    id=first + offset,
                    name=ROLES.get(first + offset) or name.decode(errors="replace"),
                    key=checksummed(key),
                    bus=bus,
                    limit_watts=limit_watts,
                    sells=sells,
                    free=free,
                    locked=locked,
                    held=held,
                    debt=debt,
                    fee_due=fee,
                    fee_from_deposit=from_deposit,
                    fee_share_bps=share_bps,
                    suspended=suspended,
                    fee_agreed=sells,
                )
            )
        return accounts

    def stake(self, day: date, participant: int) -> Stake:
        locked, held, nonce, _, orders_hash = self.call("stakeOf", day_number(day), participant)
        return Stake(locked, held, nonce, any(orders_hash))

    def register(self, operator: Signer, signed: Sequence[Registration]) -> Receipt:
        forms = [
            (form.address, form.name, form.bus, form.limit_watts, form.sells, form.signature)
            for form in signed
        ]
        return self.send(operator, "register", forms)

    def change_key(self, current: Signer, new: Signer) -> Receipt:
        signature = sign(new, key_change_data(self.domain, current.address, new.address))
        return self.send(current, "changeKey", new.address, signature)

    def replace_oracle(self, operator: Signer, accepted: Acceptance) -> Receipt:
        return self.send(operator, "replaceOracle", accepted.key)

    def deposit(
        self, payer: Signer, amounts: Sequence[tuple[int, int]], reference: bytes
    ) -> Receipt:
        return self.send(payer, "deposit", amounts)

    def withdraw(self, holder: Signer, amount: int) -> Receipt:
        return self.send(holder, "withdraw", amount)

    def result_posting(
        self, slot: int, price: int, book: Orders, arrivals: Ints, allowed_wh: Ints, trades: Trades
    ) -> Posting:
        packed, traded = pack_book(book, arrivals, allowed_wh), pack_trades(trades)
        caps = int(np.count_nonzero(allowed_wh < book.wh))
        gas = 40_000 + 2_100 * len(book) + 1_500 * len(trades) + 2_300 * caps
        size = 300 + len(packed) + len(traded)
        return Posting(slot, (slot, price, packed, traded), CallCost(gas, size))

    def readings_posting(
        self, day: Day, signed: SlotReadings, price: int, trades: Trades
    ) -> Posting:
        traded, read = pack_trades(trades), pack_readings(signed.readings)
        gas = 40_000 + 20 * day.participants + 50 * len(traded) + 230 * len(read)
        fields = (signed.slot, traded, read, signed.signature)
        return Posting(signed.slot, fields, CallCost(gas, 450 + len(traded) + len(read)))
