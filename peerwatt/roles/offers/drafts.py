"""From a participant's orders for a day to a signed offer."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.tables import Orders
from clearing.terms import Terms
from clearing.units import format_kwh
from ledger.formats.offers import SignedOffer, TermsFile
from ledger.hex import from_hex
from ledger.market.market import ROLES
from ledger.market.signatures import Domain, Offer, TypedData, offer_data, sign
from ledger.market.values import Account, Day, Stake
from oracle.settings.published import Published
from oracle.settings.settings import Settings
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.orders import OrdersFile, read_offer
from peerwatt.files.rows import row_ranges
from peerwatt.files.sheet import Sheet
from peerwatt.files.text import quoted
from peerwatt.roles.keys import delegate_of, require_in_time
from peerwatt.roles.offers.check import (
    OfferCheck,
    Reason,
    check_offer,
    most_cost,
    next_nonce,
    undelivered_cost,
)
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, money_text
from peerwatt.wording import printable

# JavaScript holds no larger whole number exactly.
_MOST_NONCE = 2**53 - 1


class OfferRefused(InputError):
    """Its message is for a terminal. A page words the reasons in `check` itself."""

    def __init__(self, message: str, check: OfferCheck) -> None:
        super().__init__(message)
        self.check = check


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
        return most_cost(self.orders, self.terms)

    @property
    def undelivered_cost(self) -> int:
        return undelivered_cost(self.orders, self.terms)

    @property
    def locks_delivery(self) -> bool:
        """Whether `cost` covers a meter that shows nothing, and arrival counts for nothing."""
        return self.file.domain.value.rules.shares

    def next_nonce(self) -> int:
        return next_nonce(self.last_nonce)

    def typed_data(self, nonce: int) -> TypedData:
        return offer_data(*self._bound_to, self._offer(nonce, b""))

    def with_signature(self, nonce: int, signature: bytes) -> SignedOffer:
        return SignedOffer.of(*self._bound_to, self._offer(nonce, signature))

    @property
    def _bound_to(self) -> tuple[Domain, Terms, bytes]:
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
    given: GivenOrders | Orders | None,
    day: date | None = None,
    *,
    by_delegate: bool = False,
) -> OfferDraft:
    """Without orders it cancels. Messages number the orders by slot where they have no file."""
    market = session.market
    if account.id in ROLES:
        raise InputError(f"the {account.name} does not trade; use a participant's key")
    draft = _empty_draft(TermsFile.of(market, trading_day(session, day)))
    if isinstance(given, GivenOrders):
        source, file = given.source, given.read(draft.slots, draft.terms)
    else:
        orders = draft.orders if given is None else given
        source, file = "the offer", OrdersFile([""], orders, orders.slot + 1)
    if file.names[0] not in ("", account.name):
        raise InputError(
            f"{source} has the orders of {quoted(file.names[0])}, "
            f"and you are {quoted(account.name)}"
        )
    check = check_offer(market, account, draft.terms, file.orders, by_delegate)
    # An offer may be signed before its deposit arrives, so `require_funded` is a separate step.
    if faults := [
        (f"{source}, {row_ranges(file.rows[bad])}: " if bad is not None else "")
        + _worded(session, check, reason, draft.terms.day)
        for reason, bad in check.reasons.items()
        if reason is not Reason.UNDERFUNDED
    ]:
        raise OfferRefused("\n".join(faults), check)
    draft = replace(
        draft,
        orders=file.orders,
        member=account.key,
        last_nonce=check.last_nonce,
        replaces=bool(len(file.orders)) and check.stake.live,
        shortfall=check.shortfall,
    )
    if by_delegate:
        _require_delegated(session, account, draft, check.stake)
    return draft


def prepare_offline(file: TermsFile, given: GivenOrders, member: str | None = None) -> OfferDraft:
    """`member` is the key of the member for whom a delegate signs."""
    draft = _empty_draft(file)
    if member:
        file.domain.value.rules.require("signed_actions", "offer as a delegate")
    return replace(draft, orders=given.read(draft.slots, draft.terms).orders, member=member)


def require_nonce(draft: OfferDraft, nonce: int | None) -> None:
    if nonce is not None and not draft.last_nonce < nonce <= _MOST_NONCE:
        raise InputError(f"{Choice('nonce')} must be from {draft.last_nonce + 1} to {_MOST_NONCE}")


def sign_draft(draft: OfferDraft, key: Key, nonce: int | None = None) -> SignedOffer:
    require_nonce(draft, nonce)
    signer = key.signer
    draft = replace(draft, member=draft.member or signer.address)
    nonce = nonce or draft.next_nonce()
    return draft.with_signature(nonce, sign(signer, draft.typed_data(nonce)))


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


def _worded(session: Session, check: OfferCheck, reason: Reason, day: date) -> str:
    limit = f"{format_kwh(check.limit_watts)} kW, or {format_kwh(check.limit_wh)} kWh a slot"
    fee = session.money(check.account.fee_due)
    return {
        Reason.NOT_A_MEMBER: f"{printable(check.account.name)} is no member on {day}",
        Reason.SLOT_TAKES_NO_ORDER: "the market takes no order in that slot",
        Reason.OUTSIDE_BAND: "the price is outside the band",
        Reason.ABOVE_LIMIT: f"above your connection limit of {limit}",
        Reason.NO_RIGHT_TO_SELL: "you are not registered to sell; see `wallet join`",
        Reason.SUSPENDED: "the operator has suspended you from selling",
        Reason.FEE_UNPAID: f"deposit your connection fee, {fee}, first",
        Reason.NO_NONCE_LEFT: "your last offer used the highest nonce, so none can replace it",
    }[reason]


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
