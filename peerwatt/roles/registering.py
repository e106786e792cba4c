"""A participant signs its registration, and the operator puts it on the ledger."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR
from clearing.units import ENERGY_PLACES, format_fixed, format_kwh, format_price, parse_fixed
from ledger.disk import write_file
from ledger.formats.registration import SignedRegistration
from ledger.market import operating
from ledger.market.market import MAX_PARTICIPANTS, OPERATOR, ROLES, Account
from ledger.market.refusals import Stage
from ledger.market.signing import NO_BUS, FeeTerms, Registration
from oracle.settings.publishing import Published
from peerwatt.cli.console import Progress
from peerwatt.files.names import parse_name
from peerwatt.files.participants import MAX_LIMIT_WATTS, parse_bus
from peerwatt.files.text import quoted, read_bytes
from peerwatt.notes import note
from peerwatt.roles.session import MOST_JSON_BYTES, Session, confirm, opened, require_replaceable
from peerwatt.wording import printable

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder


def join(args: argparse.Namespace) -> None:
    require_replaceable(args.out, SignedRegistration)
    bus = NO_BUS if args.bus is None else parse_bus(args.bus)
    try:
        limit_watts = parse_fixed(args.limit_kw, ENERGY_PLACES, MAX_LIMIT_WATTS)
    except InputError as error:
        raise InputError(f"--limit-kw: {error}") from None
    with opened(args, write=False) as session:
        form = Registration(
            session.key.address, parse_name(args.name), bus, limit_watts, args.sells
        )
        roll = _Roll(session)
        if roll.holds(form):
            raise InputError(f"{quoted(form.name)} is registered like this already")
        fee = roll.admit(form)
        note(f"You register as {_described(form)}.")
        note(_fee_in_words(session, fee))
        if session.market.metered:
            note(
                "The utility's meter readings will charge you the retail rate, and credit you the "
                "feed-in rate, for what you did not trade, up to that limit. The operator sets "
                "the retail rate for each day, and it can never pass "
                f"{format_price(session.market.retail_ceiling)} per kWh."
            )
        confirm(args)
        signed = SignedRegistration.sign(session.signer, session.market.domain, form, fee)
    write_file(args.out, signed.to_bytes())
    print(f"Wrote {args.out}. Hand it to the operator.")


def register(args: argparse.Namespace) -> None:
    with opened(args) as session:
        session.account(OPERATOR)
        roll, feeders = _Roll(session), _feeders_in_use(session)
        forms: list[Registration] = []
        faults, lines = [], []
        for path in args.files:
            try:
                signed = _read(path, session)
            except InputError as error:
                faults.append(str(error))
                continue
            form = signed.registration
            if roll.holds(form):
                lines.append(f"{printable(form.name)} is registered already.")
            elif fault := _fault(signed, roll, feeders):
                faults.append(f"{path}: {fault}")
            else:
                forms.append(form)
                lines.append(f"Registered {_described(form)}.")
        if faults:
            raise InputError("\n".join([*faults, "nobody was registered"]))
        if forms:
            operating.register(session.market, session.signer, forms, Progress())
        if (ledger := session.connection.ledger) and ledger.manifest.simulated:
            for form in forms:
                session.market.chain.provide_gas(form.address)
    print("\n".join(lines))


class _Roll:
    """Who is registered, or is about to be: the contract's rules, with reasons."""

    def __init__(self, session: Session) -> None:
        self._market = session.market
        self._needs_bus = session.published.feeder is not None
        self._by_key = {account.key: _form(account) for account in self._market.participants()}

    def holds(self, form: Registration) -> bool:
        return self._by_key.get(form.address) == replace(form, signature=b"")

    def admit(self, form: Registration) -> FeeTerms:
        """Returns the fee that the form must be signed for."""
        earlier = self._by_key.get(form.address)
        if not SLOTS_PER_HOUR <= form.limit_watts <= MAX_LIMIT_WATTS:
            raise InputError(f"a connection limit is 0.004 to {format_kwh(MAX_LIMIT_WATTS)} kW")
        if self._needs_bus and form.bus == NO_BUS:
            raise InputError("this market checks a feeder, so a registration needs --bus")
        if earlier is None:
            self._require_room(form)
        elif (form.name, form.bus) != (earlier.name, earlier.bus) or (
            form.limit_watts < earlier.limit_watts or form.sells < earlier.sells
        ):
            raise InputError(
                f"this key is registered as {_described(earlier)}; joining again can only raise "
                "the limit or add selling"
            )
        self._by_key[form.address] = replace(form, signature=b"")
        owes = form.sells and not (earlier and earlier.sells)
        return self._market.fee_terms() if owes else FeeTerms()

    def _require_room(self, form: Registration) -> None:
        if parse_name(form.name) != form.name:
            raise InputError(f"the name {quoted(form.name)} has stray spaces or loose accents")
        if form.name.lower() in ROLES.values():
            raise InputError(f"{quoted(form.name)} is the name of a role")
        if any(other.name == form.name for other in self._by_key.values()):
            raise InputError(f"another participant is named {quoted(form.name)}")
        if self._market.call("idOf", form.address):
            raise InputError(f"the key {form.address} holds a role, or once held an account")
        if len(self._by_key) >= MAX_PARTICIPANTS:
            raise InputError(f"the market is full, at {MAX_PARTICIPANTS:,} participants")


def _read(path: Path, session: Session) -> SignedRegistration:
    signed = SignedRegistration.from_bytes(read_bytes(path, MOST_JSON_BYTES), str(path))
    signed.domain.require(session.market.domain, str(path))
    if not signed.is_authentic():
        raise InputError(f"{path} is not signed by its participant, or was changed afterwards")
    return signed


def _fault(signed: SignedRegistration, roll: _Roll, feeders: list["Feeder"]) -> str | None:
    try:
        if roll.admit(signed.registration) != signed.fee:
            return "it is signed for another connection fee than today's; ask for a new one"
    except InputError as error:
        return str(error)
    return next(filter(None, (feeder.bus_fault(signed.message.bus) for feeder in feeders)), None)


def _feeders_in_use(session: Session) -> list["Feeder"]:
    """An order at a bus that an open day's feeder lacks would stop that day from settling."""
    market = session.market
    days = [day for day in map(market.day, market.active_days()) if day.stage == Stage.OPEN]
    digests = {session.published.feeder, *(Published.read(market, day).feeder for day in days)}
    return [session.feeder(digest) for digest in digests if digest]


def _form(account: Account) -> Registration:
    return Registration(account.key, account.name, account.bus, account.limit_watts, account.sells)


def _described(form: Registration) -> str:
    place = "" if form.bus == NO_BUS else f" at bus {form.bus}"
    sides = "buy and sell" if form.sells else "buy"
    return f"{printable(form.name)}{place}, to {sides} up to {format_kwh(form.limit_watts)} kW"


def _fee_in_words(session: Session, fee: FeeTerms) -> str:
    if not fee.amount:
        return "This adds no connection fee."
    share = f"{format_fixed(fee.share_bps, 2)}% of your sale proceeds until it is paid"
    source = "your next deposit, before you can sell" if fee.from_deposit else share
    return f"You will owe a connection fee of {session.money(fee.amount)}, taken from {source}."
