"""Contract `v2`, which holds the community rules: its layouts, its messages and its calls."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from datetime import date
from typing import Any, Self

import numpy as np

from clearing.levels import priority_order
from clearing.rules import COMMUNITY_2
from clearing.tables import Deviations, Orders, Readings, Roll, Trades
from clearing.terms import Period, Terms
from clearing.units import Ints
from ledger.chains.chain import ZERO_ADDRESS, Chain, Receipt, Signer, checksummed
from ledger.errors import LedgerError
from ledger.hex import to_hex
from ledger.market import actions, events
from ledger.market.batches import CallCost
from ledger.market.contract import artifact, deploy
from ledger.market.layouts import (
    Changes,
    day_date,
    day_number,
    joined,
    kinds_and_limits,
    pack,
    pack_readings,
    pack_trades,
    signed,
    unpack,
    unpack_trades,
)
from ledger.market.market import MAX_PARTICIPANTS, ROLES, Market
from ledger.market.signatures import (
    Acceptance,
    Consent,
    Delegate,
    Domain,
    FeeTerms,
    Registration,
    TypedData,
    typed_data,
)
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

_BOOK_ENTRY = (1, 4, 2, 3, 3)
_DEVIATION = (2, 3, 3, 3, 3, 3, 7, 8)
_CHANGE = (8, 2, 3, 3, 4, 4, 8)
# In the contract's order.
_TERMS = (
    *("start", "gate", "settle_by", "read_by", "slot_count", "clock_change"),
    *("window_start", "window_end", "max_rate", "buyer_share_bps"),
)
_PERIOD = ("first_slot", "retail", "feed_in", "floor", "cap", "reference", "sharing_rate")

# In the constructor's order.
_PARTS = (
    *("Membership", "Keys", "Funds", "Opening", "Offers", "Settlement", "Metering", "Closing"),
    *("Corrections", "ERC7913WebAuthnVerifier"),
)
_SLOT_HASHES = 100
_REGISTRATION_SECONDS = 30 * 86_400


def pack_registration(form: Registration) -> tuple[Any, ...]:
    connection = form.bus, form.phase, form.limit_watts, form.sells
    consent = form.nonce, form.expiry, form.signature
    return form.address, form.name, connection, MarketV2.pack_fee(form.fee), consent


def unpack_registration(values: Sequence[Any]) -> Registration:
    address, name, (bus, phase, limit_watts, sells), fee, (nonce, expiry, signature) = values
    who = checksummed(address), name.decode(errors="replace")
    agreed = MarketV2.unpack_fee(fee)
    return Registration(*who, bus, limit_watts, sells, signature, agreed, phase, nonce, expiry)


def unpack_delegate(values: Sequence[Any]) -> Delegate:
    key, daily_lock, last_day = values
    return Delegate(checksummed(key), daily_lock, last_day)


def pack_book(book: Orders, allowed_wh: Ints) -> bytes:
    """One slot's orders, sorted by level and then by participant."""
    columns = [*kinds_and_limits(book), book.participant, book.wh, book.wh - allowed_wh]
    queue = priority_order(book.side, book.price, book.participant)
    return pack(_BOOK_ENTRY, [column[queue] for column in columns])


def unpack_roll(words: Sequence[int], first: int) -> Roll:
    members = np.array(words, dtype=np.int64)
    return Roll(first + np.arange(len(members)), members >> 1, members & 1).take(members != 0)


def unpack_deviations(packed: bytes, slot: int) -> Deviations:
    who, imported, exported, net, deviation, shared, amount, owed = unpack(_DEVIATION, packed)
    return Deviations(
        participant=who,
        slot=np.full_like(who, slot),
        import_wh=imported,
        export_wh=exported,
        deviation_wh=signed(deviation, 3),
        owed=owed,
        net_wh=signed(net, 3),
        shared_wh=signed(shared, 3),
        shared_amount=signed(amount, 7),
    )


def unpack_changes(words: Sequence[int], participant: int) -> Changes:
    _, slot, imported, exported, before, net, owed = unpack(_CHANGE, joined(words))
    who = np.full_like(slot, participant)
    return Changes(who, slot, imported, exported, signed(before, 4), signed(net, 4), owed)


_CONVERSIONS: events.Conversions = {
    **events.CONVERSIONS,
    "acceptance": lambda raw: Acceptance(checksummed(raw["acceptance"][0]), *raw["acceptance"][1:]),
    "changes": lambda raw: unpack_changes(raw["changes"], raw["participant"]),
    "consent": lambda raw: Consent(*raw["consent"]),
    "delegate": lambda raw: unpack_delegate(raw["delegate"]),
    "deviations": lambda raw: unpack_deviations(raw["deviations"], raw["slot"]),
    "fee": lambda raw: MarketV2.unpack_fee(raw["fee"]),
    "members": lambda raw: unpack_roll(raw["members"], raw["first"]),
    "registration": lambda raw: unpack_registration(raw["registration"]),
    "trades": lambda raw: unpack_trades(raw["trades"], raw["slot"]),
    "terms": lambda raw: MarketV2.unpack_terms(raw["terms"]),
}


class MarketV2(Market):
    VERSION = "v2"
    DOMAIN_VERSION = "2"
    rules = COMMUNITY_2
    HORIZON = 31 * 86_400
    CONVERSIONS = _CONVERSIONS
    GAS = Gas(registering=540_000, settling=5_600, reading=6_400, closing=56_000)

    @staticmethod
    def pack_terms(terms: Terms) -> tuple[Any, ...]:
        periods = [tuple(getattr(period, name) for name in _PERIOD) for period in terms.periods]
        numbers = (getattr(terms, name) for name in _TERMS)
        return (day_number(terms.day), *numbers, terms.sharing_price == "ratio", periods)

    @staticmethod
    def unpack_terms(values: Sequence[Any]) -> Terms:
        day, *numbers, ratio, periods = values
        return Terms(
            day=day_date(day),
            **dict(zip(_TERMS, numbers, strict=True)),
            pricing="uniform",
            periods=tuple(Period(**dict(zip(_PERIOD, row, strict=True))) for row in periods),
            rules=COMMUNITY_2,
            sharing_price="ratio" if ratio else "reference",
        )

    @staticmethod
    def pack_fee(fee: FeeTerms) -> tuple[Any, ...]:
        return fee.amount, fee.share_bps

    @staticmethod
    def unpack_fee(values: Sequence[Any]) -> FeeTerms:
        return FeeTerms(amount=values[0], share_bps=values[1])

    @staticmethod
    def readings_data(
        domain: Domain, day: date, terms_hash: bytes, slot: int, readings: Readings, relayer: str
    ) -> TypedData:
        """Packed, as no person reads them in a wallet and each word hashed costs gas."""
        packed = to_hex(pack_readings(readings))
        values = day_number(day), to_hex(terms_hash), slot, packed, relayer
        return typed_data(domain, ["Readings"], *values)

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
        listed = self.for_everyone("connectionsOn", day_number(day.terms.day))
        found = {owner: Connection(*fields) for owner, fields in listed.items()}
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
        return self.send(operator, "register", [*map(pack_registration, signed)])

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
        packed, traded = pack_book(book, allowed_wh), pack_trades(trades)
        caps = int(np.count_nonzero(allowed_wh < book.wh))
        gas = 40_000 + 1_400 * len(book) + 1_400 * len(trades) + 2_450 * caps
        fields = (slot, price, int(trades.wh.sum()), packed, traded)
        return Posting(slot, fields, CallCost(gas, 330 + len(packed) + len(traded)))

    def readings_posting(
        self, day: Day, signed: SlotReadings, price: int, trades: Trades
    ) -> Posting:
        traded, read = pack_trades(trades), pack_readings(signed.readings)
        gas = 40_000 + 20 * day.participants + 40 * len(traded) + 190 * len(read)
        fields = (signed.slot, price, traded, read, ZERO_ADDRESS, signed.signature)
        return Posting(signed.slot, fields, CallCost(gas, 520 + len(traded) + len(read)))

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
            if account.membership and account.membership.seated and account.has_left(now)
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
            delegate=None if delegate[0] == ZERO_ADDRESS else unpack_delegate(delegate),
            recovery=None if recovering.key == ZERO_ADDRESS else recovering,
            unbilled=unbilled,
        ),
    )
