"""Checking, signing and submitting one participant's offer for a day."""

import time
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Protocol

import numpy as np

from clearing.day import most_costs
from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.tables import SELL, Orders
from clearing.terms import Terms
from clearing.units import format_kwh
from ledger.formats.offer import OfferReceipt, SignedOffer
from ledger.formats.terms import TermsFile
from ledger.hex import from_hex
from ledger.market import funds, signing
from ledger.market.market import ROLES
from ledger.market.signing import Offer, TypedData, offer_data
from ledger.market.values import Account, Connection, Day, Stake
from ledger.market.versions import version_of
from oracle.settings.publishing import Published
from oracle.settings.settings import Settings
from peerwatt.audit.host import countersigned
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.orders import OrdersFile, read_offer
from peerwatt.files.problems import row_ranges
from peerwatt.files.sheet import Sheet
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.roles.delegating import delegate_of, require_in_time
from peerwatt.roles.delivery import deliver_offer
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session, money_text
from peerwatt.wording import printable

# JavaScript holds no larger whole number exactly.
_MOST_NONCE = 2**53 - 1


class OrdersSource(Protocol):
    @property
    def source(self) -> str:
        """What messages call it."""

    def read(self, slots: DaySlots, terms: Terms) -> OrdersFile: ...


@dataclass(frozen=True)
class GivenOrders:
    """Orders that can be read only once the day's slots and price band are known."""

    table: Path | Sheet
    options: FileOptions = DETECT

    @property
    def source(self) -> str:
        return self.table.source if isinstance(self.table, Sheet) else str(self.table)

    def read(self, slots: DaySlots, terms: Terms) -> OrdersFile:
        return read_offer(self.table, slots, terms, self.options)


@dataclass(frozen=True)
class ReadyOrders:
    """Orders that come from no file. Messages number them by slot."""

    orders: Orders
    source: str

    def read(self, slots: DaySlots, terms: Terms) -> OrdersFile:
        return OrdersFile([""], self.orders, self.orders.slot + 1)


@dataclass(frozen=True)
class OfferDraft:
    """Checked orders under one day's terms. With no orders it cancels."""

    file: TermsFile
    settings: Settings
    slots: DaySlots
    orders: Orders
    last_nonce: int = 0
    replaces: bool = False
    """There is a live offer, and this one takes its place."""
    shortfall: int = 0
    """What must be deposited first. Like the two above, it is unknown without the market."""
    member: str | None = None
    """Its key, which need not be the one that signs."""

    @property
    def terms(self) -> Terms:
        return self.file.value

    @property
    def cost(self) -> int:
        """The most that it can cost."""
        return int(sum(most_costs(self.orders, self.terms).tolist()))

    @property
    def undelivered_cost(self) -> int:
        """What readings would charge, were it all sold and none delivered."""
        sales = self.orders.take(self.orders.side == SELL)
        return int(sum((sales.wh * self.terms.retail_rates[sales.slot]).tolist()))

    @property
    def locks_delivery(self) -> bool:
        """Whether `cost` covers a meter that shows nothing, and arrival counts for nothing."""
        return version_of(self.file.domain.value).rules.shares

    def next_nonce(self) -> int:
        """The clock gives a rising nonce even to two machines that share a key."""
        return max(time.time_ns() // 10**6, self.last_nonce + 1)

    def typed_data(self, nonce: int) -> TypedData:
        return offer_data(*self._bound_to, self._offer(nonce, b""))

    def with_signature(self, nonce: int, signature: bytes) -> SignedOffer:
        return SignedOffer.of(*self._bound_to, self._offer(nonce, signature))

    @property
    def _bound_to(self) -> tuple[signing.Domain, Terms, bytes]:
        return self.file.domain.value, self.terms, from_hex(self.file.terms_hash)

    def _offer(self, nonce: int, signature: bytes) -> Offer:
        assert self.member is not None
        return Offer(self.member, nonce, self.orders.take(np.argsort(self.orders.slot)), signature)

    def require_funded(self) -> None:
        if self.shortfall:
            missing = money_text(self.shortfall, self.settings)
            raise InputError(f"deposit {missing} more to cover this offer")


def trading_day(session: Session, day: date | None = None) -> Day:
    """By default the next whose gate is still ahead."""
    market, now = session.market, session.market.chain.now()
    for state in map(market.day, [day] if day else market.active_days()):
        if now < state.terms.gate:
            return state
        if day:
            raise InputError(f"the gate of {day} closed at {session.time(state.terms.gate)}")
    raise InputError("no day is open for offers; the operator opens them with `market open`")


def prepare_offer(
    session: Session,
    account: Account,
    given: OrdersSource | None,
    day: date | None = None,
    *,
    by_delegate: bool = False,
) -> OfferDraft:
    """Without orders it cancels."""
    market = session.market
    if account.id in ROLES:
        raise InputError(f"the {account.name} does not trade; use a participant's key")
    draft = _empty_draft(TermsFile.of(market, trading_day(session, day)))
    day = draft.terms.day
    stake, connection = market.stake(day, account.id), market.connection(day, account.id)
    if connection is None:
        raise InputError(f"{printable(account.name)} is no member on {day}")
    if given:
        file = given.read(draft.slots, draft.terms)
        _require_allowed(session, account, connection, given.source, file)
        draft = replace(draft, orders=file.orders)
    if by_delegate:
        _require_delegated(session, account, draft, stake)
    available = funds.net_funds(market, account) + stake.locked
    return replace(
        draft,
        member=account.key,
        last_nonce=stake.nonce_to_pass(by_delegate),
        replaces=bool(len(draft.orders)) and stake.live,
        shortfall=draft.cost - available if draft.cost > max(available, 0) else 0,
    )


def prepare_offline(file: TermsFile, given: GivenOrders, member: str | None = None) -> OfferDraft:
    """`member` is the key of the member for whom a delegate signs."""
    draft = _empty_draft(file)
    if member:
        version_of(file.domain.value).rules.require("signed_actions", "offer as a delegate")
    return replace(draft, orders=given.read(draft.slots, draft.terms).orders, member=member)


def require_nonce(draft: OfferDraft, nonce: int | None) -> None:
    if nonce is not None and not draft.last_nonce < nonce <= _MOST_NONCE:
        raise InputError(f"--nonce must be from {draft.last_nonce + 1} to {_MOST_NONCE}")


def sign(draft: OfferDraft, key: Key, nonce: int | None = None) -> SignedOffer:
    require_nonce(draft, nonce)
    signer = key.signer
    draft = replace(draft, member=draft.member or signer.address)
    nonce = nonce or draft.next_nonce()
    return draft.with_signature(nonce, signing.sign(signer, draft.typed_data(nonce)))


def submit(session: Session, signed: SignedOffer, payer: Key | None = None) -> OfferReceipt:
    """Safe to repeat. `payer` pays a node for gas, unless a server relays."""
    door, ledger = session.relaying_door, session.connection.ledger
    if not (door or (ledger and ledger.manifest.embedded)):
        return deliver_offer(session.market, session.sender(payer), signed)
    # Read first, so that no failure afterwards can hide an accepted offer.
    host = session.published.host
    if door:
        receipt = door.submit(signed)
    else:
        assert ledger is not None
        receipt = countersigned(
            ledger, deliver_offer(session.market, session.sender(payer), signed)
        )
    if host and not (receipt.head and receipt.head.host == host and receipt.is_countersigned()):
        note("Warning: the host has not signed this receipt, so it proves nothing to others.")
    return receipt


def _require_delegated(session: Session, account: Account, draft: OfferDraft, stake: Stake) -> None:
    delegate, day, name = delegate_of(session, account), draft.terms.day, printable(account.name)
    require_in_time(session, account, day)
    if stake.is_members_own:
        raise InputError(f"{name} has made its own offer for {day}, which stands")
    if draft.cost > delegate.daily_lock:
        raise InputError(
            f"this offer would lock {session.money(draft.cost)}, and the delegate of {name} may "
            f"lock {session.money(delegate.daily_lock)} a day"
        )


def _require_allowed(
    session: Session, account: Account, connection: Connection, source: str, file: OrdersFile
) -> None:
    orders = file.orders
    if file.names[0] not in ("", account.name):
        raise InputError(
            f"{source} has the orders of {quoted(file.names[0])}, "
            f"and you are {quoted(account.name)}"
        )
    selling, most_wh = orders.side == SELL, connection.limit_wh
    limit = f"{format_kwh(connection.limit_watts)} kW, or {format_kwh(most_wh)} kWh a slot"
    unpaid = account.fee_from_deposit and account.fee_due > 0
    checks = [
        (orders.wh > most_wh, f"above your connection limit of {limit}"),
        (selling & (not connection.sells), "you are not registered to sell; see `wallet join`"),
        (selling & account.suspended, "the operator has suspended you from selling"),
        (selling & unpaid, f"deposit your connection fee, {session.money(account.fee_due)}, first"),
    ]
    faults = [f"{source}, {row_ranges(file.rows[bad])}: {why}" for bad, why in checks if bad.any()]
    if faults:
        raise InputError("\n".join(faults))


def _empty_draft(file: TermsFile) -> OfferDraft:
    settings, terms = Published.from_bytes(file.settings.encode()).settings, file.value
    slots = settings.slots(terms.day)
    expected = (slots.start, len(slots), slots.clock_change)
    if expected != (terms.start, terms.slot_count, terms.clock_change):
        raise InputError(
            f"the terms of {terms.day} do not start and end with that day in {settings.timezone}: "
            "the operator opened it wrongly, or this machine's tzdata is out of date"
        )
    return OfferDraft(file, settings, slots, Orders.from_rows([]))
