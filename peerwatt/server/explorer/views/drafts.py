"""From orders, typed or uploaded, to what they could cost and the message that a wallet signs."""

import base64
import binascii
import datetime as dt
import re
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from clearing.advice import worse_than_utility
from clearing.day import most_costs
from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR, DaySlots
from clearing.tables import BUY, SELL, Orders
from clearing.units import format_kwh
from ledger.formats.stored import Address
from ledger.market.funds import net_funds
from ledger.market.market import ROLES, Market
from ledger.market.packing import day_number, pack_orders
from ledger.market.signing import Offer, offer_data
from ledger.market.values import Account, Connection
from peerwatt.books.day import IndexedDay
from peerwatt.books.snapshot import Snapshot
from peerwatt.files.orders import COLUMNS, format_limit, read_offer
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.files.table import OtherDay
from peerwatt.server.site import Site
from peerwatt.server.values import Hash, Kwh, Money, View, Who
from peerwatt.wording import printable, rounded_money, up_to_cents

MOST_FILE_BYTES = 100_000
_MOST_ORDERS = 100
_SIGNATURE_BYTES = 65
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
        orders=[
            OrderRow(
                slot=day.labels[slot],
                side="sell" if side == SELL else "buy",
                kwh=format_kwh(wh),
                price=format_limit(price),
            )
            for _, slot, side, wh, price in orders.rows()
        ],
        to_buy_kwh=int(orders.wh[orders.side == BUY].sum()),
        to_sell_kwh=int(orders.wh[orders.side == SELL].sum()),
        most_cost=sum(most_costs(orders, terms).tolist()),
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


def _address_to(result: Draft, key: str, orders: Orders, day: IndexedDay, market: Market) -> None:
    """From the chain itself, since a deposit or an offer may have been sent a moment ago."""
    account = market.account_of(key)
    if account is None or account.id in ROLES:
        result.obstacles.append(
            f"The key {key} is not a participant's in this market. Choose another account in "
            "your wallet, or ask the operator to register this one."
        )
        return
    stake = market.stake(day.date, account.id)
    result.participant = Who(id=account.id, name=account.name)
    result.obstacles += _obstacles(account, _connection(account, day), orders, day)
    available = net_funds(market, account) + stake.locked
    if result.most_cost > max(available, 0):
        shortfall = rounded_money(up_to_cents(result.most_cost - available))
        result.obstacles.append(f"Deposit {shortfall} more to cover the most that this could cost.")
    if stake.nonce + 1 == 2**64:
        result.obstacles.append("Your last offer used the highest nonce, so none can replace it.")
    if not result.obstacles:
        # By the clock, so that an earlier offer which was refused can never replace this one.
        # The next nonce always serves, however high the last one was.
        offer = Offer(key, max(stake.nonce + 1, time.time_ns() // 10**6), orders)
        result.typed_data = offer_data(market.domain, day.terms, day.opened.terms_hash, offer)
        if offer.nonce >= 2**53:  # JavaScript would round it.
            result.typed_data["message"]["nonce"] = str(offer.nonce)


def _connection(account: Account, day: IndexedDay) -> Connection | None:
    """Where membership has dates, the account's latest connection may not hold on this day."""
    if account.membership and (known := day.snapshot.standings(account.id, account.id)):
        return known[0].connection_on(day.terms)
    return Connection(account.bus, account.phase, account.limit_watts, account.sells)


def _obstacles(
    account: Account, connection: Connection | None, orders: Orders, day: IndexedDay
) -> Iterator[str]:
    if connection is None:
        yield f"You are not a member on {day.date}."
        return
    limit_wh = connection.limit_watts // SLOTS_PER_HOUR
    if len(over := orders.slot[orders.wh > limit_wh]):
        yield (
            f"The order at {day.labels[over[0]]} is above your connection limit of "
            f"{format_kwh(connection.limit_watts)} kW, or {format_kwh(limit_wh)} kWh a slot."
        )
    if (orders.side == SELL).any():
        if account.sells and not connection.sells:
            yield f"Your right to sell does not hold yet on {day.date}."
        elif not connection.sells:
            yield "You are registered only to buy. The operator can register you to sell."
        elif account.suspended:
            yield "The operator has suspended you from selling. You can still buy."
        elif account.fee_from_deposit and account.fee_due:
            fee = rounded_money(up_to_cents(account.fee_due))
            yield f"Deposit your connection fee, {fee}, before you sell."


def _warnings(orders: Orders, day: IndexedDay, metered: bool) -> Iterator[str]:
    if not len(orders):
        yield "This offer has no orders, so it cancels any that you have made for the day."
    yield from worse_than_utility(orders, day.terms, day.labels)
    if metered and len(sales := orders.take(orders.side == SELL)):
        charge = sum((sales.wh * day.terms.retail_rates[sales.slot]).tolist())
        owed = f"{'up to ' * day.shares}{rounded_money(charge)}"
        if charge > 0:
            yield f"If you sell it all and deliver none, you owe the utility {owed}."


def _read_orders(request: DraftRequest, day: IndexedDay, slots: DaySlots) -> Orders:
    if (request.orders is None) == (request.file is None):
        raise InputError("give either orders or a file")
    if request.file is not None:
        try:
            content = base64.b64decode(request.file.base64, validate=True)
        except (binascii.Error, ValueError):
            raise InputError("the file's content is not base64") from None
        return _read_file(content, printable(request.file.name), day, slots)
    rows = request.orders or []
    if not rows:
        return Orders.from_rows([])
    cells = ([printable(cell) for cell in vars(row).values()] for row in rows)
    try:
        return _read_file(csv_bytes(COLUMNS[1:], cells), "your offer", day, slots)
    except InputError as error:
        raise InputError(_by_slot(str(error), rows)) from None


def _read_file(content: bytes, name: str, day: IndexedDay, slots: DaySlots) -> Orders:
    with _READING, TemporaryDirectory(prefix="peerwatt-") as folder:
        path = Path(folder) / "orders"
        path.write_bytes(content)
        try:
            return read_offer(path, slots, day.terms).orders
        except OtherDay as error:
            raise InputError(f"{name} is dated {error.stated}, not {slots.day}") from None
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None


def _by_slot(message: str, rows: list[OrderRow]) -> str:
    """Typed orders have no row numbers, so name each by its slot. Row 1 was the header."""

    def slot(number: re.Match[str]) -> str:
        return printable(rows[int(number[0]) - 2].slot)

    def slots(found: re.Match[str]) -> str:
        return f"{found[1]}at {re.sub('[0-9]+', slot, found[2].replace('-', ' to '))}"

    places = r"(?m)(^your offer, |^  )rows? ([0-9]+(?:(?:-|, )[0-9]+)*)"
    return re.sub(places, slots, message.replace(" bad row", " bad order", 1))
