"""A participant signs its registration, and the operator puts it on the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.slots import SLOTS_PER_HOUR
from clearing.units import format_kwh
from ledger.formats.registration import SignedRegistration
from ledger.market import operating
from ledger.market.market import MAX_PARTICIPANTS, OPERATOR, ROLES, Account
from ledger.market.refusals import Stage
from ledger.market.signing import NO_BUS, FeeTerms, Registration
from oracle.settings.publishing import Published
from peerwatt.files.names import parse_name
from peerwatt.files.participants import MAX_LIMIT_WATTS
from peerwatt.files.text import quoted, read_bytes
from peerwatt.roles.keys import Key
from peerwatt.roles.session import MOST_JSON_BYTES, Session
from peerwatt.wording import printable

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder


@dataclass(frozen=True)
class JoinDraft:
    """A registration that the market would take, and the fee that it must be signed for."""

    form: Registration
    fee: FeeTerms


@dataclass(frozen=True)
class Admission:
    form: Registration
    new: bool
    """False where it was registered like this already."""


def prepare_join(session: Session, form: Registration) -> JoinDraft:
    roll = _Roll(session)
    if roll.holds(form):
        raise InputError(f"{quoted(form.name)} is registered like this already")
    return JoinDraft(form, roll.admit(form))


def sign_join(session: Session, key: Key, draft: JoinDraft) -> SignedRegistration:
    return SignedRegistration.sign(key.signer, session.market.domain, draft.form, draft.fee)


def register(
    session: Session,
    key: Key,
    forms: Sequence[Path | SignedRegistration],
    report: Report = silent,
) -> list[Admission]:
    """Registers nobody where any form has a fault, and then names every fault."""
    session.account(key, OPERATOR)
    roll, feeders = _Roll(session), _feeders_in_use(session)
    admissions, faults = [], []
    for given in forms:
        try:
            source, signed = _checked(given, session)
        except InputError as error:
            faults.append(str(error))
            continue
        if roll.holds(signed.registration):
            admissions.append(Admission(signed.registration, new=False))
        elif fault := _fault(signed, roll, feeders):
            faults.append(f"{source}: {fault}")
        else:
            admissions.append(Admission(signed.registration, new=True))
    if faults:
        raise InputError("\n".join([*faults, "nobody was registered"]))
    if new := [admission.form for admission in admissions if admission.new]:
        operating.register(session.market, key.signer, new, report)
    if (ledger := session.connection.ledger) and ledger.manifest.simulated:
        for form in new:
            session.market.chain.provide_gas(form.address)
    return admissions


def fee_for(form: Registration, earlier: Registration | Account | None, fee: FeeTerms) -> FeeTerms:
    """The market's connection `fee` is owed once, on first registering to sell."""
    return fee if form.sells and not (earlier and earlier.sells) else FeeTerms()


def described(form: Registration) -> str:
    place = "" if form.bus == NO_BUS else f" at bus {form.bus}"
    sides = "buy and sell" if form.sells else "buy"
    return f"{printable(form.name)}{place}, to {sides} up to {format_kwh(form.limit_watts)} kW"


class _Roll:
    """Who is registered, or is about to be: the contract's rules, with reasons."""

    def __init__(self, session: Session) -> None:
        self._market = session.market
        self._fee = self._market.fee_terms()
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
                f"this key is registered as {described(earlier)}; joining again can only raise "
                "the limit or add selling"
            )
        self._by_key[form.address] = replace(form, signature=b"")
        return fee_for(form, earlier, self._fee)

    def _require_room(self, form: Registration) -> None:
        if parse_name(form.name) != form.name:
            raise InputError(f"the name {quoted(form.name)} has stray spaces or loose accents")
        if form.name.lower() in ROLES.values():
            raise InputError(f"{quoted(form.name)} is the name of a role")
        if any(other.name == form.name for other in self._by_key.values()):
            raise InputError(f"another participant is named {quoted(form.name)}")
        if self._market.has_known(form.address):
            raise InputError(f"the key {form.address} holds a role, or once held an account")
        if len(self._by_key) >= MAX_PARTICIPANTS:
            raise InputError(f"the market is full, at {MAX_PARTICIPANTS:,} participants")


def _checked(given: Path | SignedRegistration, session: Session) -> tuple[str, SignedRegistration]:
    """What to call it in a message, and the form."""
    if isinstance(given, Path):
        source = str(given)
        signed = SignedRegistration.from_bytes(read_bytes(given, MOST_JSON_BYTES), source)
    else:
        source, signed = f"the form of {quoted(given.registration.name)}", given
    signed.domain.require(session.market.domain, source)
    if not signed.is_authentic():
        raise InputError(f"{source} is not signed by its participant, or was changed afterwards")
    return source, signed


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
