"""Membership: a participant signs its registration, the operator registers or suspends it,
and either of them ends it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.slots import SLOTS_PER_HOUR
from clearing.units import format_kwh
from ledger.formats.members import SignedRegistration
from ledger.market import members as ledger_members
from ledger.market.actions import Leave
from ledger.market.market import MAX_PARTICIPANTS, OPERATOR, ROLES, Market
from ledger.market.money import Arrears
from ledger.market.refusals import Stage
from ledger.market.signatures import (
    NO_BUS,
    Domain,
    FeeTerms,
    Registration,
    TypedData,
    registration_data,
)
from ledger.market.values import Account
from oracle.settings.published import Published
from oracle.settings.settings import Settings
from peerwatt.files.names import parse_name, require_name_fits
from peerwatt.files.text import quoted
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, local_time, membership_of, read_stored
from peerwatt.roles.session.signed_actions import ActionDraft, draft_action
from peerwatt.wording import printable

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder

PHASES = ("all", "A", "B", "C")


@dataclass(frozen=True)
class JoinDraft:
    """A registration that the market would take, ready for any kind of key to sign."""

    domain: Domain
    form: Registration
    earlier: Account | None
    """Where the key is registered already."""

    @property
    def typed_data(self) -> TypedData:
        return registration_data(self.domain, self.form)

    def with_signature(self, signature: bytes) -> SignedRegistration:
        return SignedRegistration.of(self.domain, replace(self.form, signature=signature))

    def sign(self, key: Key) -> SignedRegistration:
        return SignedRegistration.sign(key.signer, self.domain, self.form)


@dataclass(frozen=True)
class Admission:
    form: Registration
    new: bool
    """False where it was registered like this already."""
    after: date | None = None
    """A change holds only for the days after this one, where the market says so."""


@dataclass(frozen=True)
class Concessions:
    """What the operator must have said that it agrees to."""

    lower_fee: bool = False
    readmit: bool = False
    """Registering again takes back a leaving or a notice."""


def prepare_join(session: Session, form: Registration, fee: int | None = None) -> JoinDraft:
    """Also to change a connection. `fee` is a lower one than is published."""
    # Where members are hidden, only the operator finds that a name is taken or the market full.
    market, listed = session.market, _Register(session, blind=session.is_hidden_from(form.address))
    earlier = listed.accounts.get(form.address)
    if earlier:
        session.warn_of_recovery(earlier)
    if listed.holds(form):
        raise InputError(f"{quoted(form.name)} is registered like this already")
    form = listed.admit(form)
    if fee is not None:
        market.rules.require("signed_actions", "agree a lower connection fee")
        require_lower_fee(session, fee, form.fee)
        form = replace(form, fee=replace(form.fee, amount=fee))
    return JoinDraft(market.domain, form, earlier)


def require_lower_fee(session: Session, fee: int, due: FeeTerms) -> None:
    if not 0 <= fee <= due.amount:
        most = session.money(due.amount)
        raise InputError(
            f"{Choice('fee')} must be from 0 to the connection fee that is due, {most}"
        )


def require_limit(market: Market, limit_watts: int) -> None:
    if not SLOTS_PER_HOUR <= limit_watts <= market.rules.most_limit_watts:
        most = format_kwh(market.rules.most_limit_watts)
        raise InputError(f"a connection limit is 0.004 to {most} kW")


def register(
    session: Session,
    key: Key,
    forms: Sequence[Path | SignedRegistration],
    report: Report = silent,
    concessions: Concessions | None = None,
) -> list[Admission]:
    """Registers nobody where any form has a fault, and then names every fault."""
    session.account(key, OPERATOR)
    listed, feeders = _Register(session), _feeders_in_use(session)
    admissions, faults, agreed = [], [], concessions or Concessions()
    for given in forms:
        try:
            source, form = _checked(given, session)
        except InputError as error:
            faults.append(str(error))
            continue
        if listed.holds(form):
            admissions.append(Admission(form, new=False))
            continue
        earlier = listed.accounts.get(form.address)
        try:
            _require_as_due(session, form, listed.admit(form), earlier, agreed)
            _require_bus(form, feeders)
        except InputError as error:
            faults.append(f"{source}: {error}")
        else:
            admissions.append(Admission(form, True, holds_after(session, earlier)))
    if faults:
        raise InputError("\n".join([*faults, "nobody was registered"]))
    if new := [admission.form for admission in admissions if admission.new]:
        ledger_members.register(session.market, key.signer, new, report)
    for form in new:
        session.provide_gas(form.address)
    return admissions


def faults_of(session: Session, forms: Sequence[Registration]) -> list[str]:
    """What would stop these newcomers from being registered, before any has signed."""
    listed, feeders, faults = _Register(session), _feeders_in_use(session), []
    for form in forms:
        try:
            listed.admit(form)
            _require_bus(form, feeders)
        except InputError as error:
            faults.append(f"{quoted(form.name)}: {error}")
    return faults


def set_suspended(session: Session, key: Key, account: Account, suspended: bool) -> None:
    session.account(key, OPERATOR)
    if account.id in ROLES:
        raise InputError(f"the {account.name} is not a participant")
    if session.market.account(account.id).suspended != suspended:
        ledger_members.suspend(session.market, key.signer, account.id, suspended)


def prepare_leave(session: Session, account: Account) -> ActionDraft:
    """It holds from the first day not yet opened, so `Market.last_day` is the member's last."""
    ends_at = membership_of(session.market, account, Leave.WISH).ends_at
    last = session.market.last_day()
    if ends_at and (last is None or last_day_before(ends_at, session.settings) <= last):
        end = ending(account, session.settings)
        raise InputError(f"the membership of {printable(account.name)} {end} already")
    return draft_action(session, account, Leave(account.key))


def give_notice(session: Session, key: Key, account: Account) -> Account:
    """Returns the account as it then stands. One whose end is fixed already is left as it is."""
    session.account(key, OPERATOR)
    if membership_of(session.market, account, "end a membership").ends_at is None:
        ledger_members.give_notice(session.market, key.signer, account.id)
    return session.market.account(account.id)


def last_day_before(ends_at: int, settings: Settings) -> date:
    """The last that starts before a membership's end."""
    return local_time(ends_at - 1, settings).date()


def ending(account: Account, settings: Settings) -> str:
    """Empty where no end is fixed."""
    held = account.membership
    if held is None or held.ends_at is None:
        return ""
    if held.ends_at <= held.joined_at:
        return "ended before its first day"
    return f"has {last_day_before(held.ends_at, settings)} as its last day"


def holds_after(session: Session, earlier: Account | None) -> date | None:
    """A member's change never reaches a day that is open already."""
    return session.market.last_day() if earlier and earlier.membership else None


def form_of(account: Account) -> Registration:
    connection = account.bus, account.limit_watts, account.sells
    return Registration(account.key, account.name, *connection, phase=account.phase)


def described(form: Registration) -> str:
    place = "" if form.bus == NO_BUS else f" at bus {form.bus}"
    phase = f" on phase {PHASES[form.phase]}" if form.phase else ""
    sides = "buy and sell" if form.sells else "buy"
    limit = format_kwh(form.limit_watts)
    return f"{printable(form.name)}{place}{phase}, to {sides} up to {limit} kW"


def arrears_warning(arrears: Arrears) -> str:
    name = printable(arrears.account.name)
    return f"Warning: {name}: {arrears.words}. `market suspend` stops it from selling."


class _Register:
    """Who is registered, or is about to be: the contract's rules, with reasons."""

    def __init__(self, session: Session, blind: bool = False) -> None:
        self._market = session.market
        self._needs_bus = session.published.feeder is not None
        known = [] if blind else self._market.participants()
        self.accounts = {account.key: account for account in known}
        self._by_key = {key: form_of(account) for key, account in self.accounts.items()}
        self._admitted: set[str] = set()
        now = self._market.chain.now()
        self._seated = {key for key, account in self.accounts.items() if not account.has_left(now)}

    def holds(self, form: Registration) -> bool:
        account = self.accounts.get(form.address)
        is_leaving = account and account.ends_at and form.address not in self._admitted
        return not is_leaving and self._by_key.get(form.address) == _bare(form)

    def admit(self, form: Registration) -> Registration:
        """Returns the form with the fee, and whatever else, that it should be signed for."""
        market, earlier = self._market, self._by_key.get(form.address)
        require_limit(market, form.limit_watts)
        if self._needs_bus and form.bus == NO_BUS:
            raise InputError(
                f"this market checks a feeder, so a registration needs {Choice('bus')}"
            )
        if form.phase:
            market.rules.require("by_phase", "register a phase")
        if earlier is None:
            self._require_new(form)
        else:
            self._require_change(form, earlier)
        if len(self._seated | {form.address}) > MAX_PARTICIPANTS:
            raise InputError(f"the market is full, at {MAX_PARTICIPANTS:,} participants")
        due = market.completed(form, self.accounts.get(form.address))
        self._by_key[form.address] = _bare(form)
        self._admitted.add(form.address)
        self._seated.add(form.address)
        return replace(due, fee=FeeTerms()) if earlier and earlier.sells else due

    def _require_change(self, form: Registration, earlier: Registration) -> None:
        registered = f"this key is registered as {described(earlier)}"
        if not self._market.rules.signed_actions:
            lowered = form.limit_watts < earlier.limit_watts or form.sells < earlier.sells
            if lowered or (form.name, form.bus) != (earlier.name, earlier.bus):
                raise InputError(
                    f"{registered}; joining again can only raise the limit or add selling"
                )
        elif form.name != earlier.name:
            raise InputError(f"{registered}, and a name cannot change")
        elif form.address in self._admitted:
            raise InputError("another of these forms is of the same key; give only the newest")

    def _require_new(self, form: Registration) -> None:
        if parse_name(form.name) != form.name:
            raise InputError(f"the name {quoted(form.name)} has stray spaces or loose accents")
        require_name_fits(form.name, self._market.rules.most_name_bytes)
        if form.name.lower() in ROLES.values():
            raise InputError(f"{quoted(form.name)} is the name of a role")
        if any(other.name == form.name for other in self._by_key.values()):
            raise InputError(f"another participant is named {quoted(form.name)}")
        if self._market.has_known(form.address):
            raise InputError(f"the key {form.address} holds a role, or once held an account")


def _bare(form: Registration) -> Registration:
    """The name and the connection alone."""
    return replace(form, signature=b"", fee=FeeTerms(), nonce=0, expiry=0)


def _checked(given: Path | SignedRegistration, session: Session) -> tuple[str, Registration]:
    """What to call it in a message, and the form."""
    if isinstance(given, Path):
        source, signed = str(given), read_stored(SignedRegistration, given)
    else:
        source, signed = f"the form of {quoted(given.registration.name)}", given
    signed.domain.require(session.market.domain, source)
    form = signed.registration
    if not session.market.is_signed_by(form.address, signed.typed_data, form.signature):
        raise InputError(f"{source} is not signed by its participant, or was changed afterwards")
    return source, form


def _require_as_due(
    session: Session,
    form: Registration,
    due: Registration,
    earlier: Account | None,
    agreed: Concessions,
) -> None:
    """`due` is the form as it would be signed now."""
    if form.nonce != due.nonce:
        raise InputError(
            "it has been used, or its key has signed something else since; ask for a new one"
        )
    if due.expiry and form.expiry < session.market.chain.now():
        raise InputError("it has expired; ask for a new one")
    if earlier and earlier.ends_at and not agreed.readmit:
        raise InputError(
            f"its membership {ending(earlier, session.settings)}, and this would take that back; "
            f"to agree, give {Choice('readmit')}"
        )
    signed, published = form.fee.amount, due.fee.amount
    is_lower = signed < published and replace(form.fee, amount=published) == due.fee
    if is_lower and session.market.rules.signed_actions:
        if not agreed.lower_fee:
            raise InputError(
                f"it is signed for a connection fee of {session.money(signed)}, where "
                f"{session.money(published)} is published; to agree, give {Choice('lower_fee')}"
            )
    elif form.fee != due.fee:
        raise InputError("it is signed for another connection fee than today's; ask for a new one")


def _require_bus(form: Registration, feeders: list["Feeder"]) -> None:
    for feeder in feeders:
        if fault := feeder.bus_fault(form.bus):
            raise InputError(fault)


def _feeders_in_use(session: Session) -> list["Feeder"]:
    """An order at a bus that an open day's feeder lacks would stop that day from settling."""
    market = session.market
    days = [day for day in map(market.day, market.active_days()) if day.stage == Stage.OPEN]
    digests = {session.published.feeder, *(Published.read(market, day).feeder for day in days)}
    return [session.feeder(digest) for digest in digests if digest]
