"""From orders, typed or uploaded, to what they could cost and the message that a wallet signs."""

import base64
import binascii
import datetime as dt
import threading
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from clearing.errors import InputError
from clearing.offers import worse_than_utility
from clearing.slots import DaySlots
from clearing.tables import BUY, SELL, Orders
from clearing.units import format_kwh
from ledger.formats.stored import Address
from ledger.market.layouts import day_number, pack_orders
from ledger.market.market import ROLES, Market
from ledger.market.signatures import Offer, offer_data
from peerwatt.books.day import IndexedDay
from peerwatt.books.snapshot import Snapshot
from peerwatt.files.options import Ambiguous
from peerwatt.files.orders import COLUMNS, format_limit, read_offer
from peerwatt.files.sheet import Sheet, Unpacked, typed_sheet
from peerwatt.files.table import OtherDay
from peerwatt.roles.offers.check import (
    OfferCheck,
    Reason,
    check_offer,
    most_cost,
    next_nonce,
    undelivered_cost,
)
from peerwatt.server.site import Site
from peerwatt.server.values import Hash, Kwh, Money, View, Who
from peerwatt.wording import printable, rounded_money, up_to_cents

MOST_FILE_BYTES = 100_000
_MOST_ORDERS = 100
_SIGNATURE_BYTES = 65
_AGAINST_SELLING = Reason.NO_RIGHT_TO_SELL, Reason.SUSPENDED, Reason.FEE_UNPAID
_HOW_TO_DEPOSIT = (
    "Pay the operator, who records it in your account, or pay in tokens that your key holds "
    "with `peerwatt wallet deposit AMOUNT`."
)
# A small workbook can unpack into a large one, so they are read one at a time.
_READING = threading.Lock()

Cell = Annotated[str, Field(max_length=40)]


class Asked(View):
    model_config = ConfigDict(extra="forbid")


class OrderRow(Asked):
    """As in an orders file."""

    slot: Cell
    side: Cell
    kwh: Cell
    price: Cell
    """A limit, or ATO."""


class Upload(Asked):
    """A CSV file or a workbook with the columns slot, side, kwh and price."""

    name: Annotated[str, Field(max_length=255)]
    base64: Annotated[str, Field(max_length=MOST_FILE_BYTES * 4 // 3 + 4)]


class DraftRequest(Asked):
    date: dt.date
    address: Address | None = None
    """The key that will sign. Without it, the draft has only the cost."""
    orders: Annotated[list[OrderRow], Field(max_length=_MOST_ORDERS)] | None = None
    """Give these or `file`. An empty list cancels."""
    file: Upload | None = None


class Call(View):
    to: str
    data: Hash
    """Its last 96 bytes are zero. Put the 65 bytes of the signature at their start."""


class Draft(View):
    orders: list[OrderRow]
    to_buy_kwh: Kwh
    to_sell_kwh: Kwh
    most_cost: Money
    """What the offer will lock."""
    warnings: list[str]
    obstacles: list[str]
    """Why the contract would refuse it."""
    participant: Who | None = None
    replaces: list[OrderRow] | None = None
    """The live offer of the address for that day, all of which this replaces. Null if unknown."""
    typed_data: dict[str, Any] | None = None
    """For `eth_signTypedData_v4`. Null without an address, or with any obstacle."""
    transaction: Call | None = None
    """For a market on a node, where the wallet sends the offer itself."""


def draft(site: Site, snapshot: Snapshot, request: DraftRequest) -> Draft:
    day = IndexedDay(snapshot, request.date)
    if day.publication.fault or day.slots is None:
        cause = day.publication.fault or "its time zone does not fit its terms"
        raise InputError(f"no offer should be signed for {day.date}: {cause}")
    market, terms = site.ledger.market, day.terms
    orders = _read_orders(request, day, day.slots)
    result = Draft(
        orders=_rows(orders, day),
        to_buy_kwh=int(orders.wh[orders.side == BUY].sum()),
        to_sell_kwh=int(orders.wh[orders.side == SELL].sum()),
        most_cost=most_cost(orders, terms),
        warnings=list(_warnings(orders, day, site.metered)),
        obstacles=[],
    )
    if site.now(snapshot) >= terms.gate:
        result.obstacles.append(f"The gate for {day.date} has closed.")
    if request.address is not None:
        _address_to(result, request.address, orders, day, market)
    if result.typed_data and not site.ledger.manifest.embedded:
        nonce = int(result.typed_data["message"]["nonce"])
        offer = (request.address, nonce, pack_orders(orders), bytes(_SIGNATURE_BYTES))
        data = market.encode("submitOffer", day_number(day.date), offer)
        result.transaction = Call(to=market.address, data=data)
    return result


def _rows(orders: Orders, day: IndexedDay) -> list[OrderRow]:
    return [
        OrderRow(
            slot=day.labels[slot],
            side="sell" if side == SELL else "buy",
            kwh=format_kwh(wh),
            price=format_limit(price),
        )
        for _, slot, side, wh, price in orders.rows()
    ]


def _address_to(result: Draft, key: str, orders: Orders, day: IndexedDay, market: Market) -> None:
    account = market.account_of(key)
    if account is None or account.id in ROLES:
        result.obstacles.append(
            f"The key {key} is not a participant's in this market. Choose another account in "
            "your wallet, or ask the operator to register this one."
        )
        return
    check = check_offer(market, account, day.terms, orders)
    result.participant = Who(id=account.id, name=account.name)
    # From the chain, as the index may not have an offer that came a moment ago.
    accepted = list(market.offers_of(market.day(day.date), account.id)) if check.stake.live else []
    result.replaces = _rows(accepted[-1].orders, day) if accepted else []
    # Of the reasons why it cannot sell, only the first is given.
    later = [reason for reason in _AGAINST_SELLING if reason in check.reasons][1:]
    result.obstacles += [_worded(check, it, day) for it in check.reasons if it not in later]
    if not result.obstacles:
        offer = Offer(key, next_nonce(check.last_nonce), orders)
        result.typed_data = offer_data(market.domain, day.terms, day.opened.terms_hash, offer)
        if offer.nonce >= 2**53:  # JavaScript would round it.
            result.typed_data["message"]["nonce"] = str(offer.nonce)


def _worded(check: OfferCheck, reason: Reason, day: IndexedDay) -> str:
    match reason:
        case Reason.NOT_A_MEMBER:
            return f"You are not a member on {day.date}."
        case Reason.SLOT_TAKES_NO_ORDER | Reason.OUTSIDE_BAND:
            return f"The order at {day.labels[check.first_slot(reason)]} is outside the terms."
        case Reason.ABOVE_LIMIT:
            return (
                f"The order at {day.labels[check.first_slot(reason)]} is above your connection "
                f"limit of {format_kwh(check.limit_watts)} kW, or {format_kwh(check.limit_wh)} kWh "
                "a slot."
            )
        case Reason.NO_RIGHT_TO_SELL if check.account.sells:
            return f"Your right to sell does not hold yet on {day.date}."
        case Reason.NO_RIGHT_TO_SELL:
            return "You are registered only to buy. The operator can register you to sell."
        case Reason.SUSPENDED:
            return "The operator has suspended you from selling. You can still buy."
        case Reason.FEE_UNPAID:
            fee = rounded_money(up_to_cents(check.account.fee_due))
            return f"Deposit your connection fee, {fee}, before you sell. {_HOW_TO_DEPOSIT}"
        case Reason.UNDERFUNDED:
            shortfall = rounded_money(up_to_cents(check.shortfall))
            need = f"Deposit {shortfall} more to cover the most that this could cost."
            return f"{need} {_HOW_TO_DEPOSIT}"
        case Reason.NO_NONCE_LEFT:
            return "Your last offer used the highest nonce, so none can replace it."


def _warnings(orders: Orders, day: IndexedDay, metered: bool) -> Iterator[str]:
    if not len(orders):
        yield "This offer has no orders, so it cancels any that you have made for the day."
    yield from worse_than_utility(orders, day.terms, day.labels)
    if metered and (charge := undelivered_cost(orders, day.terms)) > 0:
        owed = f"{'up to ' * day.shares}{rounded_money(charge)}"
        yield f"If you sell it all and deliver none, you owe the utility {owed}."


def _read_orders(request: DraftRequest, day: IndexedDay, slots: DaySlots) -> Orders:
    if (request.orders is None) == (request.file is None):
        raise InputError("give either orders or a file")
    table: Unpacked | Sheet
    if request.file is not None:
        try:
            content = base64.b64decode(request.file.base64, validate=True)
        except (binascii.Error, ValueError):
            raise InputError("the file's content is not base64") from None
        table = Unpacked(printable(request.file.name), content)
    elif request.orders:
        cells = [[printable(cell) for cell in vars(row).values()] for row in request.orders]
        table = typed_sheet("your offer", COLUMNS[1:], cells)
    else:
        return Orders.from_rows([])
    try:
        with _READING:
            return read_offer(table, slots, day.terms).orders
    except OtherDay as error:
        raise InputError(f"{table.source} is dated {error.stated}, not {slots.day}") from None
    except Ambiguous as error:
        remedy = "This page has no such setting, so leave only one way to read your orders."
        raise InputError(f"{error}.\n{remedy}") from None
