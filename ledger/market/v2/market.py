"""The interface, as contract `v2` has it."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from datetime import date
from typing import Any, Self

import numpy as np

from clearing.rules import COMMUNITY
from clearing.tables import Orders, Trades
from clearing.units import Ints
from ledger.chains.chain import ZERO_ADDRESS, Chain, Receipt, Signer, checksummed
from ledger.errors import LedgerError
from ledger.market import actions, events
from ledger.market.batches import Cost
from ledger.market.contract import artifact, deploy
from ledger.market.market import MAX_PARTICIPANTS, ROLES, Market
from ledger.market.packing import day_number, pack_readings, pack_trades, unpack_trades
from ledger.market.signing import Acceptance, Consent, Registration
from ledger.market.v2 import messages, packing
from ledger.market.values import (
    Account,
    Charter,
    Connection,
    Day,
    Gas,
    Membership,
    Posting,
    Recovery,
    SlotReadings,
    Stake,
)

# In the constructor's order.
_PARTS = (
    *("Membership", "Keys", "Funds", "Opening", "Offers", "Settlement", "Metering", "Closing"),
    *("Corrections", "ERC7913WebAuthnVerifier"),
)
_CONNECTIONS_PER_CALL = 400
_SLOT_HASHES = 100
_REGISTRATION_SECONDS = 30 * 86_400
_CONVERSIONS: events.Conversions = {
    **events.CONVERSIONS,
    "acceptance": lambda raw: Acceptance(checksummed(raw["acceptance"][0]), *raw["acceptance"][1:]),
    "changes": lambda raw: packing.unpack_changes(raw["changes"], raw["participant"]),
    "consent": lambda raw: Consent(*raw["consent"]),
    "delegate": lambda raw: packing.unpack_delegate(raw["delegate"]),
    "deviations": lambda raw: packing.unpack_deviations(raw["deviations"], raw["slot"]),
    "fee": lambda raw: packing.unpack_fee(raw["fee"]),
    "members": lambda raw: packing.unpack_roll(raw["members"], raw["first"]),
    "registration": lambda raw: packing.unpack_registration(raw["registration"]),
    "trades": lambda raw: unpack_trades(raw["trades"], raw["slot"]),
    "terms": lambda raw: packing.unpack_terms(raw["terms"]),
}


class MarketV2(Market):
    VERSION = "v2"
    DOMAIN_VERSION = "2"
    rules = COMMUNITY
    HORIZON = 31 * 86_400
    MOST_NAME_BYTES, MOST_LIMIT_WATTS = 256, 2**24 - 1
    CONVERSIONS = _CONVERSIONS
    GAS = Gas(registering=540_000, settling=5_600, reading=6_400, closing=56_000)

    pack_terms = staticmethod(packing.pack_terms)
    unpack_terms = staticmethod(packing.unpack_terms)
    pack_fee = staticmethod(packing.pack_fee)
    unpack_fee = staticmethod(packing.unpack_fee)
    registration_data = staticmethod(messages.registration_data)
    readings_data = staticmethod(messages.readings_data)

    @classmethod
    def deploy(cls, chain: Chain, operator: Signer, charter: Charter) -> Self:
        parts = [deploy(chain, operator, artifact(name, cls.VERSION)) for name in _PARTS]
        fixed = charter.token, charter.utility, charter.oracle, charter.retail_ceiling, parts
        return cls(chain, deploy(chain, operator, cls.compiled(), *fixed))

    def is_released(self) -> bool:
        """A part runs on the market's storage, so each must be released code too."""
        return super().is_released() and all(
            artifact(name, self.VERSION).is_code_of(self.chain.code(checksummed(address)))
            for name, address in zip(_PARTS, self.call("parts"), strict=True)
        )

    @property
    def metered(self) -> bool:
        return True

    def completed(self, form: Registration, account: Account | None) -> Registration:
        nonce = account.membership.nonce if account and account.membership else 0
        expiry = self.chain.now() + _REGISTRATION_SECONDS
        return replace(super().completed(form, account), nonce=nonce, expiry=expiry)

    def accounts(self, first: int, count: int) -> list[Account]:
        standings = self.call("standings", first, count)
        return [_account(first + offset, *each) for offset, each in enumerate(standings)]

    def connections(self, day: Day) -> dict[int, Connection]:
        number, end = day_number(day.terms.day), self.participant_count() + 1
        found: dict[int, Connection] = {}
        for first in range(1, end, _CONNECTIONS_PER_CALL):
            page = self.call(
                "connectionsOn", number, first, min(_CONNECTIONS_PER_CALL, end - first)
            )
            found |= {first + offset: Connection(*fields) for offset, fields in enumerate(page)}
        return {owner: connection for owner, connection in found.items() if connection.limit_watts}

    def connection(self, day: date, participant: int) -> Connection | None:
        found = Connection(*self.call("connectionsOn", day_number(day), participant, 1)[0])
        return found if found.limit_watts else None

    def stake(self, day: date, participant: int) -> Stake:
        fields = self.call("stakeOf", day_number(day), participant)
        locked, held, _, nonce, orders_hash, by_delegate, _, _, revision, *_ = fields
        return Stake(locked, held, nonce, any(orders_hash), by_delegate, revision)

    def register(self, operator: Signer, signed: Sequence[Registration]) -> Receipt:
        if self.call("seatsTaken") + len(signed) > MAX_PARTICIPANTS:
            self._vacate(operator, len(signed))
        return self.send(operator, "register", [*map(packing.pack_registration, signed)])

    def change_key(self, current: Signer, new: Signer) -> Receipt:
        accepted = actions.accept(self, new, self.call("idOf", current.address))
        return actions.act(self, current, actions.KeyChange(current.address, accepted))

    def replace_oracle(self, operator: Signer, accepted: Acceptance) -> Receipt:
        if not accepted.signature:
            raise LedgerError("under the community rules the new key must accept the oracle's role")
        return self.send(operator, "replaceOracle", astuple(accepted))

    def deposit(
        self, payer: Signer, amounts: Sequence[tuple[int, int]], reference: bytes
    ) -> Receipt:
        return self.send(payer, "deposit", [(*each, reference) for each in amounts])

    def withdraw(self, holder: Signer, amount: int) -> Receipt:
        return actions.act(self, holder, actions.Withdrawal(holder.address, holder.address, amount))

    def result_posting(
        self, slot: int, price: int, book: Orders, arrivals: Ints, allowed_wh: Ints, trades: Trades
    ) -> Posting:
        packed, traded = packing.pack_book(book, allowed_wh), pack_trades(trades)
        caps = int(np.count_nonzero(allowed_wh < book.wh))
        gas = 40_000 + 1_400 * len(book) + 1_400 * len(trades) + 2_450 * caps
        fields = (slot, price, int(trades.wh.sum()), packed, traded)
        return Posting(slot, fields, Cost(gas, 330 + len(packed) + len(traded)))

    def readings_posting(
        self, day: Day, signed: SlotReadings, price: int, trades: Trades
    ) -> Posting:
        traded, read = pack_trades(trades), pack_readings(signed.readings)
        gas = 40_000 + 20 * day.participants + 40 * len(traded) + 190 * len(read)
        fields = (signed.slot, price, traded, read, signed.relayer, signed.signature)
        return Posting(signed.slot, fields, Cost(gas, 520 + len(traded) + len(read)))

    def send_step(self, signer: Signer, function: str, day: Day, *arguments: object) -> Receipt:
        """The contract stores one hash of all the slots' hashes, and is handed them back."""
        hashes = (0,) * _SLOT_HASHES
        if block := self.call("slotHashesAt", day_number(day.terms.day)):
            *_, kept = self.events([events.SlotHashesKept], block, block, day.terms.day)
            hashes = kept.hashes
        return super().send_step(signer, function, day, *arguments, hashes)

    def _vacate(self, sender: Signer, most: int) -> None:
        now = self.chain.now()
        over = [
            account.id
            for account in self.participants()
            if (held := account.membership) and held.seated and held.ends_at and held.ends_at <= now
        ]
        if over:
            self.send(sender, "vacate", over[:most])


def _account(
    number: int,
    fields: Sequence[Any],
    connection: Sequence[Any],
    delegate: Sequence[Any],
    recovery: Sequence[Any],
    locked: int,
    held: int,
    unbilled: int,
) -> Account:
    free, debt, joined_at, ends_at, suspended, key, nonce, fee_due, *rest = fields
    share_bps, fee_agreed, seated, name = rest
    bus, phase, limit_watts, sells = connection
    recovering = Recovery(checksummed(recovery[0]), recovery[1])
    return Account(
        id=number,
        name=ROLES.get(number) or name.decode(errors="replace"),
        key=checksummed(key),
        bus=bus,
        limit_watts=limit_watts,
        sells=sells,
        free=free,
        locked=locked,
        held=held,
        debt=debt,
        fee_due=fee_due,
        fee_from_deposit=False,
        fee_share_bps=share_bps,
        suspended=suspended,
        fee_agreed=fee_agreed,
        phase=phase,
        membership=Membership(
            joined_at=joined_at,
            ends_at=ends_at or None,
            seated=seated,
            nonce=nonce,
            delegate=None if delegate[0] == ZERO_ADDRESS else packing.unpack_delegate(delegate),
            recovery=None if recovering.key == ZERO_ADDRESS else recovering,
            unbilled=unbilled,
        ),
    )
