"""Checking, signing and submitting one participant's offer for a day."""

import time
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from eth_account import Account as Keys

from clearing.day import most_costs
from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.tables import SELL, Orders
from clearing.terms import Terms
from clearing.units import format_kwh
from ledger.formats.delivery import deliver_offer
from ledger.formats.offer import OfferReceipt, SignedOffer
from ledger.formats.terms import TermsFile
from ledger.hex import from_hex
from ledger.market import funds
from ledger.market.market import ROLES, Account, Day
from ledger.market.offers import sign_offer
from oracle.settings.publishing import Published
from oracle.settings.settings import Settings
from peerwatt.audit.host import countersigned
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.orders import OrdersFile, read_offer
from peerwatt.files.problems import row_ranges
from peerwatt.files.sheet import Sheet
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session, money_text

# JavaScript holds no larger whole number exactly.
_MOST_NONCE = 2**53 - 1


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
    """There is a live offer, and this one takes its place at the back of the queue."""
    shortfall: int = 0
    """What must be deposited first. Like the two above, it is unknown without the market."""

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
    session: Session, account: Account, given: GivenOrders | None, day: date | None = None
) -> OfferDraft:
    """Without orders it cancels."""
    market = session.market
    if account.id in ROLES:
        raise InputError(f"the {account.name} does not trade; use a participant's key")
    draft = _empty_draft(TermsFile.of(market, trading_day(session, day)))
    stake = market.stake(draft.terms.day, account.id)
    if given:
        file = given.read(draft.slots, draft.terms)
        _require_allowed(session, account, given.source, file)
        draft = replace(draft, orders=file.orders)
    available = funds.net_funds(market, account) + stake.locked
    return replace(
        draft,
        last_nonce=stake.nonce,
        replaces=bool(len(draft.orders)) and stake.live,
        shortfall=draft.cost - available if draft.cost > max(available, 0) else 0,
    )


def prepare_offline(file: TermsFile, given: GivenOrders) -> OfferDraft:
    draft = _empty_draft(file)
    return replace(draft, orders=given.read(draft.slots, draft.terms).orders)


def require_nonce(draft: OfferDraft, nonce: int | None) -> None:
    if nonce is not None and not draft.last_nonce < nonce <= _MOST_NONCE:
        raise InputError(f"--nonce must be from {draft.last_nonce + 1} to {_MOST_NONCE}")


def sign(draft: OfferDraft, key: Key, nonce: int | None = None) -> SignedOffer:
    """The clock gives a rising nonce even to two machines that share a key."""
    require_nonce(draft, nonce)
    signer = key.signer
    nonce = nonce or max(time.time_ns() // 10**6, draft.last_nonce + 1)
    bound_to = (draft.file.domain.value, draft.terms, from_hex(draft.file.terms_hash))
    return SignedOffer.of(*bound_to, sign_offer(signer, *bound_to, draft.orders, nonce))


def submit(session: Session, signed: SignedOffer, payer: Key | None = None) -> OfferReceipt:
    """Safe to repeat. `payer` pays a node for gas, and is not used on an embedded chain."""
    door, ledger = session.connection.door, session.connection.ledger
    if not (door or (ledger and ledger.manifest.embedded)):
        if payer is None:
            raise InputError("a market on a node needs a key to pay for gas")
        return deliver_offer(session.market, payer.signer, signed)
    # Read first, so that no failure afterwards can hide an accepted offer.
    host = session.published.host
    if door:
        receipt = door.submit(signed)
    else:
        assert ledger is not None
        receipt = countersigned(ledger, deliver_offer(session.market, Keys.create(), signed))
    if host and not (receipt.head and receipt.head.host == host and receipt.is_countersigned()):
        note("Warning: the host has not signed this receipt, so it proves nothing to others.")
    return receipt


def _require_allowed(session: Session, account: Account, source: str, file: OrdersFile) -> None:
    orders = file.orders
    if file.names[0] not in ("", account.name):
        raise InputError(
            f"{source} has the orders of {quoted(file.names[0])}, "
            f"and you are {quoted(account.name)}"
        )
    selling = orders.side == SELL
    limit = f"{format_kwh(account.limit_watts)} kW, or {format_kwh(account.limit_wh)} kWh a slot"
    unpaid = account.fee_from_deposit and account.fee_due > 0
    checks = [
        (orders.wh > account.limit_wh, f"above your connection limit of {limit}"),
        (selling & (not account.sells), "you are not registered to sell; see `wallet join`"),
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
