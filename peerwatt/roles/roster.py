"""The roster of homes in a ledger folder, and the invitations through which they join.

The operator makes a link, the home signs through it, and the operator admits the home.
"""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlsplit

from eth_account import Account as Keys
from pydantic import TypeAdapter, ValidationError

from clearing.choices import Choice
from clearing.errors import InputError
from ledger.disk import remove_drafts
from ledger.errors import LedgerError
from ledger.formats.action import SignedAcceptance
from ledger.formats.members import (
    INVITATIONS_FILE,
    Invitation,
    Purpose,
    SignedRegistration,
    changing_invitations,
    hash_of,
    read_invitations,
    write_invitations,
)
from ledger.market.market import OPERATOR
from ledger.market.members import held_keys
from ledger.market.signatures import FeeTerms, Registration
from peerwatt.files.options import FileOptions
from peerwatt.files.roster import Home, Roster, meter_faults, read_roster, write_roster
from peerwatt.files.text import quoted
from peerwatt.roles.members import Concessions, faults_of, register
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session
from peerwatt.wording import did_you_mean

FILE = "roster.csv"
DEFAULT_DAYS, MOST_DAYS = 14, 90
_DAY = 86_400
_FORMS = TypeAdapter(list[SignedRegistration])


@dataclass(frozen=True)
class Loaded:
    added: list[str]
    changed: list[str]
    kept: list[str]
    """On the roster, and not in the file."""


@dataclass(frozen=True)
class InvitationLink:
    home: Home
    token: str
    expires_at: int

    def url(self, site: str = "") -> str:
        """A browser sends what follows the # to no server, so it is in no log or referrer."""
        return f"{site}/join#{self.token}"


@dataclass(frozen=True)
class AdmissionOutcome:
    nickname: str
    refusal: str | None = None
    """None where the home was registered."""


def roster_in(folder: Path) -> Roster:
    """Empty where none was loaded."""
    file = folder / FILE
    if not file.exists():
        return Roster()
    return read_roster(file, FileOptions(decimal="point"), note_others=False, is_kept=True)


def load(folder: Path, given: Roster) -> Loaded:
    """Adds homes and replaces those of the same nickname. Only `erase` takes one away."""
    with changing_invitations(folder):
        before = roster_in(folder)
        kept = [nickname for nickname in before if nickname not in given]
        unowned = [row for row in before.unowned if row.meter not in given.meters]
        after = Roster.of((before | given).values(), [*unowned, *given.unowned])
        _require_meters_free(after, given)
        write_roster(folder / FILE, after)
    added = [nickname for nickname in given if nickname not in before]
    changed = [name for name, home in given.items() if before.get(name, home) != home]
    return Loaded(added, changed, kept)


def _require_meters_free(after: Roster, given: Roster) -> None:
    """Each is sound alone, so a fault lies between the file and a home that it leaves out."""
    owners, rows = zip(*after.rows, strict=True) if after.rows else ((), ())
    for at, _ in meter_faults(rows, str):
        meter = rows[at].meter.casefold()
        sharers = [name for name, row in after.rows if row.meter.casefold() == meter]
        other = quoted(next(name for name in sharers if name not in given))
        raise InputError(
            f"the meter of {quoted(owners[at])} is on the roster as that of {other}; "
            f"list {other} too, with its last day in `to`, or erase it"
        )


def erase(folder: Path, nickname: str, *, is_member: bool = False) -> None:
    """Removes a home's invitations and rows. The nickname and its readings stay on the chain.

    The links go first: one that outlived its row would show the next home of that nickname.
    """
    with changing_invitations(folder) as invitations:
        for name in (FILE, INVITATIONS_FILE):
            remove_drafts(folder, name)
        roster = roster_in(folder)
        others = [each for each in invitations if each.nickname != nickname]
        if others != invitations:
            write_invitations(folder, others)
        elif not is_member:
            home_of(roster, nickname)
        if home := roster.pop(nickname, None):
            # The shares of a meter must still add up to one.
            shares = [row for row in home.rows if row.share != 1]
            roster.unowned += tuple(replace(row, limit_watts=0, others=()) for row in shares)
            write_roster(folder / FILE, roster)


def home_of(roster: Roster, nickname: str) -> Home:
    if nickname not in roster:
        hint = did_you_mean(nickname, list(roster))
        raise InputError(f"{quoted(nickname)} is not on the roster{hint}")
    return roster[nickname]


def form_for(home: Home, key: str) -> Registration:
    return Registration(
        key, home.nickname, home.bus, home.limit_watts, home.sells, phase=home.phase
    )


def parse_site(url: str) -> str:
    """The address at which members reach the server, and to which their passkeys are bound."""
    try:
        parts = urlsplit(url)
        host, _ = parts.hostname or "", parts.port
    except ValueError:
        raise InputError(f"{quoted(url)} is not a URL") from None
    is_named = host and not host.replace(".", "").isdecimal() and ":" not in host
    if not is_named or (parts.scheme != "https" and (parts.scheme, host) != ("http", "localhost")):
        raise InputError(
            "passkeys do not work at %(site)s: give https:// and a host's name, or "
            "http://localhost:PORT",
            site=quoted(url),
        )
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise InputError(
            "give the site alone, as in %(scheme)s://%(host)s",
            scheme=parts.scheme,
            host=parts.netloc,
        )
    return f"{parts.scheme}://{parts.netloc}"


def uninvited(session: Session, folder: Path) -> list[str]:
    """Homes that have no key of their own, and no link that is good or waits to be admitted."""
    now, held = session.market.chain.now(), held_keys(session.market)
    known = {account.name for account in session.market.participants() if account.id not in held}
    known |= {each.nickname for each in read_invitations(folder) if good_until(each) >= now}
    return [nickname for nickname in roster_in(folder) if nickname not in known]


def invite(
    session: Session,
    folder: Path,
    nicknames: Sequence[str],
    days: int = DEFAULT_DAYS,
    purpose: Purpose = "join",
) -> list[InvitationLink]:
    """A new link takes the place of the home's last one, and of what was signed through it.

    Through it, a home that agreed on paper takes over the account that it has already.
    """
    market = session.market
    market.rules.require("signed_actions", "invite a member")
    if not 1 <= days <= MOST_DAYS:
        raise InputError(f"a link is good for 1 to {MOST_DAYS} days")
    roster, held = roster_in(folder), held_keys(market)
    members = {account.name: account.id for account in market.participants()}
    homes = [home_of(roster, nickname) for nickname in dict.fromkeys(nicknames)]
    for home in homes:
        if purpose == "recover" and home.nickname not in members:
            raise InputError(f"{quoted(home.nickname)} has no account to recover")
        if purpose == "join" and members.get(home.nickname, 0) not in (0, *held):
            raise InputError(
                "%(name)s has joined already; for a lost phone, give %(choice)s",
                name=quoted(home.nickname),
                choice=Choice("recover"),
            )
    if purpose == "join":
        _require_admissible(session, [home for home in homes if home.nickname not in members])
    expires_at = market.chain.now() + days * _DAY
    links = [InvitationLink(home, secrets.token_urlsafe(24), expires_at) for home in homes]
    with changing_invitations(folder) as invitations:
        invitations[:] = [each for each in invitations if each.nickname not in nicknames]
        invitations += [
            Invitation(
                token_hash=hash_of(link.token),
                nickname=link.home.nickname,
                purpose=purpose,
                expires_at=expires_at,
            )
            for link in links
        ]
    return links


def acceptance_of(folder: Path, nickname: str) -> SignedAcceptance:
    for each in read_invitations(folder):
        if each.nickname == nickname and each.acceptance:
            return each.acceptance
    raise InputError(f"no new passkey has been made through a link for {quoted(nickname)}")


def good_until(invitation: Invitation) -> int:
    """When the link expires, or else what was signed through it."""
    signed = invitation.registration or invitation.acceptance
    return getattr(signed.message, "expiry", 0) if signed else invitation.expires_at


def fee_of(session: Session, home: Home) -> FeeTerms:
    """What the home signs for: the published fee, or the roster's where that is lower."""
    due = session.market.completed(form_for(home, session.market.address), None).fee
    return due if home.fee is None else replace(due, amount=min(home.fee, due.amount))


def mismatch(session: Session, roster: Roster, signed: SignedRegistration) -> str | None:
    """Why the roster does not allow this registration."""
    form = signed.registration
    home = roster.get(form.name)
    if home is None:
        return "it is not on the roster"
    listed = replace(form_for(home, form.address), fee=fee_of(session, home))
    if replace(form, signature=b"", nonce=0, expiry=0) != listed:
        return "it is signed for another connection or fee than the roster's; invite it again"
    return None


def waiting(session: Session) -> list[SignedRegistration]:
    """What homes have signed through their links, and the operator has yet to register."""
    connection = session.connection
    if connection.door:
        try:
            return _FORMS.validate_json(connection.door.request("GET", "admissions") or b"[]")
        except ValidationError:
            raise LedgerError("the server's list of homes that wait cannot be read") from None
    if connection.ledger is None:
        raise InputError(
            f"invitations are kept by the server; give its URL or folder in {Choice('ledger')}"
        )
    market, now = session.market, session.market.chain.now()
    return [
        each.registration
        for each in read_invitations(connection.ledger.path)
        if each.registration
        and good_until(each) >= now
        and not market.has_known(each.registration.message.participant)
    ]


def admit_waiting(session: Session, key: Key, roster: Roster) -> list[AdmissionOutcome]:
    """Safe to repeat. One home's fault holds up no other."""
    session.account(key, OPERATOR)
    return [admit(session, key, roster, signed) for signed in waiting(session)]


def admit(
    session: Session, key: Key, roster: Roster, signed: SignedRegistration
) -> AdmissionOutcome:
    form = signed.registration
    if session.market.has_known(form.address):
        return AdmissionOutcome(form.name, "its key holds, or once held, an account")
    if refusal := mismatch(session, roster, signed):
        return AdmissionOutcome(form.name, refusal)
    try:
        register(session, key, [signed], concessions=Concessions(lower_fee=True))
    except InputError as error:
        return AdmissionOutcome(form.name, str(error).splitlines()[0])
    return AdmissionOutcome(form.name)


def _require_admissible(session: Session, homes: Sequence[Home]) -> None:
    """So that nobody signs for what the market would refuse."""
    forms = [form_for(home, Keys.create().address) for home in homes]
    faults = faults_of(session, forms)
    for home in homes:
        if home.fee and home.fee > (due := fee_of(session, home).amount):
            faults.append(f"{quoted(home.nickname)}: its fee is above the {session.money(due)} due")
    if faults:
        raise InputError("\n".join([*faults, "nobody was invited"]))
