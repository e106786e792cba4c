"""The interface, as contract `v1` has it."""

from collections.abc import Sequence
from dataclasses import astuple
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np

from clearing.rules import STUDY
from clearing.tables import Orders, Trades
from clearing.units import Ints
from ledger.chains.chain import Chain, Receipt, Signer, checksummed
from ledger.market import events
from ledger.market.batches import Cost
from ledger.market.contract import deploy
from ledger.market.market import ROLES, Market
from ledger.market.packing import day_number, joined, pack_readings, pack_trades, unpack_trades
from ledger.market.signing import Acceptance, FeeTerms, Registration, sign
from ledger.market.v1 import messages, packing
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


def _registration(raw: dict[str, Any]) -> Registration:
    address, name, bus, limit_watts, sells, signature = raw["registration"]
    who = checksummed(address), name.decode(errors="replace")
    return Registration(*who, bus, limit_watts, sells, signature, FeeTerms(*raw["fee"]))


_CONVERSIONS: events.Conversions = {
    **events.CONVERSIONS,
    "deviations": lambda raw: packing.unpack_deviations(raw["deviations"], raw["slot"]),
    "registration": _registration,
    "fee": lambda raw: FeeTerms(*raw["fee"]),
    "trades": lambda raw: unpack_trades(joined(raw["trades"]), raw["slot"]),
    "terms": lambda raw: packing.unpack_terms(raw["terms"]),
}


class MarketV1(Market):
    VERSION = "v1"
    DOMAIN_VERSION = "1"
    rules = STUDY
    HORIZON = 366 * 86_400
    MOST_NAME_BYTES, MOST_LIMIT_WATTS = 64, 4 * (2**24 - 1)
    CONVERSIONS = _CONVERSIONS
    GAS = Gas(registering=220_000, settling=5_400, reading=6_400, closing=36_000)

    pack_terms = staticmethod(packing.pack_terms)
    unpack_terms = staticmethod(packing.unpack_terms)
    registration_data = staticmethod(messages.registration_data)
    readings_data = staticmethod(messages.readings_data)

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
        return {
            account.id: Connection(account.bus, 0, account.limit_watts, account.sells)
            for account in self.participants()
        }

    def connection(self, day: date, participant: int) -> Connection | None:
        account = self.account(participant)
        return Connection(account.bus, 0, account.limit_watts, account.sells)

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
        signature = sign(new, messages.key_change_data(self.domain, current.address, new.address))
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
        packed, traded = packing.pack_book(book, arrivals, allowed_wh), pack_trades(trades)
        caps = int(np.count_nonzero(allowed_wh < book.wh))
        gas = 40_000 + 2_100 * len(book) + 1_500 * len(trades) + 2_300 * caps
        size = 300 + len(packed) + len(traded)
        return Posting(slot, (slot, price, packed, traded), Cost(gas, size))

    def readings_posting(
        self, day: Day, signed: SlotReadings, price: int, trades: Trades
    ) -> Posting:
        traded, read = pack_trades(trades), pack_readings(signed.readings)
        gas = 40_000 + 20 * day.participants + 50 * len(traded) + 230 * len(read)
        fields = (signed.slot, traded, read, signed.signature)
        return Posting(signed.slot, fields, Cost(gas, 450 + len(traded) + len(read)))
