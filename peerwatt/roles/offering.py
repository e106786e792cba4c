"""Signing, submitting and cancelling one participant's offer for a day."""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

from eth_account import Account as Keys

from clearing.advice import worse_than_utility
from clearing.day import most_costs
from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.tables import BUY, SELL, Orders
from clearing.units import format_kwh, parse_money
from ledger.disk import write_file
from ledger.formats.delivery import deliver_offer
from ledger.formats.offer import OfferReceipt, SignedOffer
from ledger.formats.terms import TermsFile
from ledger.hex import from_hex
from ledger.market import funds
from ledger.market.market import ROLES, Account, Day
from ledger.market.offers import sign_offer
from oracle.settings.publishing import Published
from oracle.settings.settings import Settings
from peerwatt.cli.console import print_json
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import flag_date
from peerwatt.files.orders import OrdersFile, read_offer
from peerwatt.files.problems import row_ranges
from peerwatt.files.text import quoted, read_bytes
from peerwatt.notes import note
from peerwatt.roles.keys import Key
from peerwatt.roles.session import (
    MOST_JSON_BYTES,
    Session,
    confirm,
    money_text,
    opened,
    require_replaceable,
    time_text,
)
from peerwatt.wording import counted

# JavaScript holds no larger whole number exactly.
_MOST_NONCE = 2**53 - 1


@dataclass(frozen=True)
class _Desk:
    """One day's terms, from the market or from a file, and signing under them."""

    file: TermsFile
    settings: Settings
    slots: DaySlots

    def read(self, args: argparse.Namespace) -> OrdersFile:
        return read_offer(args.file, self.slots, self.file.value, file_options(args))

    def cost(self, orders: Orders) -> int:
        return int(sum(most_costs(orders, self.file.value).tolist()))

    def preview(self, orders: Orders) -> None:
        terms, settings = self.file.value, self.settings
        if not len(orders):
            note(f"This cancels your offer for {terms.day}.")
            return
        note(f"Offer for {terms.day}; the gate closes at {time_text(terms.gate, settings)}.")
        for side, verb in ((BUY, "Buy"), (SELL, "Sell")):
            if len(wh := orders.wh[orders.side == side]):
                slots = counted(len(wh), "slot")
                note(f"  {verb} up to {format_kwh(int(wh.sum()))} kWh in {slots}.")
        most = money_text(self.cost(orders), settings)
        note(f"  It can cost at most {most}, which stays locked until the day is settled.")
        if settings.metered and len(sales := orders.take(orders.side == SELL)):
            charge = sum((sales.wh * terms.retail_rates[sales.slot]).tolist())
            note(f"  If you sell it all and deliver none, you owe {money_text(charge, settings)}.")
        for warning in worse_than_utility(orders, terms, self.slots.labels):
            note(f"Warning: {warning}")

    def sign(self, args: argparse.Namespace, key: Key, orders: Orders, last: int) -> SignedOffer:
        """The clock gives a rising nonce even to two machines that share a key."""
        nonce = getattr(args, "nonce", None)
        if nonce is not None and not last < nonce <= _MOST_NONCE:
            raise InputError(f"--nonce must be from {last + 1} to {_MOST_NONCE}")
        confirm(args)
        signer = key.signer
        nonce = nonce or max(time.time_ns() // 10**6, last + 1)
        bound_to = (self.file.domain.value, self.file.value, from_hex(self.file.terms_hash))
        return SignedOffer.of(*bound_to, sign_offer(signer, *bound_to, orders, nonce))


def save_terms(args: argparse.Namespace) -> None:
    require_replaceable(args.out, TermsFile)
    with opened(args, write=False) as session:
        day = _trading_day(session)
        write_file(args.out, TermsFile.of(session.market, day).to_bytes())
    print(f"Wrote the terms of {day.terms.day} to {args.out}.")


def sign(args: argparse.Namespace) -> None:
    require_replaceable(args.out, SignedOffer)
    if args.terms is None:
        with opened(args, write=False) as session:
            signed = _signed_online(session, cancelling=False, must_be_funded=False)
    elif args.ledger or args.rpc:
        raise InputError("give --terms or the market itself, not both")
    else:
        content = read_bytes(args.terms, MOST_JSON_BYTES)
        desk = _desk(TermsFile.from_bytes(content, str(args.terms)))
        _require_day(args, args.terms, desk.file.value.day)
        key, orders = Key(args.key, args.password_file), desk.read(args).orders
        domain = desk.file.domain
        note(f"Market {domain.verifyingContract} on chain {domain.chainId}.")
        desk.preview(orders)
        signed = desk.sign(args, key, orders, last=0)
    write_file(args.out, signed.to_bytes())
    print(f"Wrote {args.out}. It counts once it is submitted.")


def submit(args: argparse.Namespace) -> None:
    signed = None
    if _is_json(args.file):
        signed = SignedOffer.from_bytes(read_bytes(args.file, MOST_JSON_BYTES), str(args.file))
        _require_day(args, args.file, signed.day)
    if args.key is None and (signed is None or args.rpc):
        raise InputError(f"give --key, to {'pay for gas' if signed else 'sign the orders'}")
    _deliver(args, signed, cancelling=False)


def cancel(args: argparse.Namespace) -> None:
    _deliver(args, None, cancelling=True)


def _deliver(args: argparse.Namespace, signed: SignedOffer | None, *, cancelling: bool) -> None:
    if args.receipt:
        require_replaceable(args.receipt, OfferReceipt)
    with opened(args) as session:
        signed = signed or _signed_online(session, cancelling=cancelling, must_be_funded=True)
        if door := session.connection.door:
            receipt = door.submit(signed)
        else:
            sender = session.signer if args.rpc else Keys.create()
            receipt = deliver_offer(session.market, sender, signed)
        # Printed before it is saved, so that a full disk cannot hide an accepted offer.
        if args.json:
            print_json(receipt.to_dict())
        else:
            locked = session.money(parse_money(receipt.locked))
            outcome = f"Accepted as arrival {receipt.arrival} for {signed.day}, locking {locked}."
            print(outcome if signed.message.orders else f"You have no offer for {signed.day} now.")
            print(f"Block {receipt.block}, hash {receipt.block_hash}")
    if args.receipt:
        write_file(args.receipt, receipt.to_bytes())


def _signed_online(session: Session, *, cancelling: bool, must_be_funded: bool) -> SignedOffer:
    market, account = session.market, session.account()
    if account.id in ROLES:
        raise InputError(f"the {account.name} does not trade; use a participant's key")
    day = _trading_day(session)
    desk, stake = _desk(TermsFile.of(market, day)), market.stake(day.terms.day, account.id)
    orders = Orders.from_rows([])
    if not cancelling:
        file = desk.read(session.args)
        _require_allowed(session, account, file)
        orders = file.orders
    desk.preview(orders)
    if len(orders) and any(stake.orders_hash):
        note("It replaces your earlier offer, and goes to the back of the queue.")
    available = funds.net_funds(market, account) + stake.locked
    if (cost := desk.cost(orders)) > max(available, 0):
        shortfall = f"deposit {session.money(cost - available)} more to cover this offer"
        if must_be_funded:
            raise InputError(shortfall)
        note(f"Warning: {shortfall}.")
    return desk.sign(session.args, session.key, orders, stake.nonce)


def _require_allowed(session: Session, account: Account, file: OrdersFile) -> None:
    path, orders = session.args.file, file.orders
    if file.names[0] not in ("", account.name):
        raise InputError(
            f"{path} has the orders of {quoted(file.names[0])}, and you are {quoted(account.name)}"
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
    faults = [f"{path}, {row_ranges(file.rows[bad])}: {why}" for bad, why in checks if bad.any()]
    if faults:
        raise InputError("\n".join(faults))


def _trading_day(session: Session) -> Day:
    market, now = session.market, session.market.chain.now()
    days = map(market.day, [session.date] if session.date else market.active_days())
    for day in days:
        if now < day.terms.gate:
            return day
        if session.date:
            raise InputError(f"the gate of {session.date} closed at {session.time(day.terms.gate)}")
    raise InputError("no day is open for offers; the operator opens them with `market open`")


def _desk(file: TermsFile) -> _Desk:
    settings, terms = Published.from_bytes(file.settings.encode()).settings, file.value
    slots = settings.slots(terms.day)
    expected = (slots.start, len(slots), slots.clock_change)
    if expected != (terms.start, terms.slot_count, terms.clock_change):
        raise InputError(
            f"the terms of {terms.day} do not start and end with that day in {settings.timezone}: "
            "the operator opened it wrongly, or this machine's tzdata is out of date"
        )
    return _Desk(file, settings, slots)


def _require_day(args: argparse.Namespace, path: Path, day: object) -> None:
    if args.date is not None and flag_date("--date", args.date, file_options(args)) != day:
        raise InputError(f"{path} is for {day}, not {args.date}")


def _is_json(path: Path) -> bool:
    """Only a plain file is looked into, since a pipe can be read but once."""
    return path.suffix.lower() == ".json" or (
        path.is_file() and read_bytes(path).lstrip().startswith(b"{")
    )
