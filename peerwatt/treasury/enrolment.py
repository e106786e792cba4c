"""Making the ledger's members what the roster says, with the keys that the treasurer holds.

A member who holds her own key is asked on her page. What she signs waits in the treasury, as does
a new passkey's acceptance of a paper home's account, until the operator's key carries it out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from itertools import pairwise
from pathlib import Path

from pydantic import Field

from clearing.errors import InputError
from clearing.progress import Report
from ledger.disk import write_file
from ledger.errors import Reverted
from ledger.formats.action import SignedAcceptance, SignedAction
from ledger.formats.members import read_invitations
from ledger.market.members import held_keys, note_held_keys
from ledger.market.values import Account
from oracle.settings.settings import Settings
from peerwatt.files.roster import Home
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.roles import keys, members
from peerwatt.roles.reach_back import fee_due, plan_reach_back, reach_back
from peerwatt.roles.roster import form_for
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, read_stored
from peerwatt.roles.session.signed_actions import ActionDraft, check_action, submit_action
from peerwatt.treasury.backlog import DAY, Backlog, rows_between
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.stored import TreasuryFile


@dataclass(frozen=True)
class Wish:
    """A home's connection over some days, and its fee."""

    first: date
    last: date
    limit_watts: int
    sells: bool
    fee: int

    def draft(self, session: Session, account: Account) -> ActionDraft | None:
        """None where the ledger has that much already."""
        days, connection = (self.first, self.last), (self.limit_watts, self.sells)
        due = fee_due(session, account, self.sells).amount
        return plan_reach_back(session, account, *days, *connection, min(self.fee, due))


class _Awaited(TreasuryFile):
    WHAT = "a list of awaited signatures"

    wishes: dict[str, list[Wish]] = Field(default_factory=dict)


def connection_on(home: Home, day: date) -> tuple[int, bool]:
    """The highest limit that its rows add up to at any time of the day, and whether it sells."""
    start, rows = datetime.combine(day, time()), rows_between(home, day, day + DAY)
    moments = {max(row.start or start, start) for row in rows}
    limits = (sum(row.limit_watts for row in rows if row.holds_at(it)) for it in moments)
    return max(limits, default=0), any(row.sells for row in rows)


def wanted_fee(home: Home, settings: Settings) -> int:
    """One that was listed to sell by mistake owes none."""
    due = settings.connection_fee * any(row.sells for row in home.rows)
    return due if home.fee is None else min(home.fee, due)


def wishes(home: Home, backlog: Backlog, first: date) -> list[Wish]:
    """From `first` to tomorrow, since a registration holds only for days whose gate is to come."""
    first, end = max(first, backlog.first_day), backlog.today + 2 * DAY
    moments = (it for row in home.rows for it in (row.start, row.end) if it)
    turns = {it.date() + later * DAY for it in moments for later in (0, 1)}
    found: list[Wish] = []
    for start, stop in pairwise(sorted(it for it in {first, end, *turns} if first <= it <= end)):
        limit_watts, sells = connection_on(home, start)
        wish = Wish(start, stop - DAY, limit_watts, sells, wanted_fee(home, backlog.settings))
        if found and replace(found[-1], first=start, last=wish.last) == wish:
            wish = replace(wish, first=found.pop().first)
        found.append(wish)
    return [wish for wish in found if wish.limit_watts]


def unmet(
    session: Session, backlog: Backlog, firsts: Mapping[str, date]
) -> Iterator[tuple[Account, list[Wish]]]:
    """Each member whose rows, from its day in `firsts`, go beyond what it has signed for."""
    for account in session.market.participants():
        home = backlog.roster.get(account.name)
        if home and not _is_settled(session, account, home, backlog, firsts[home.nickname]):
            own = wishes(home, backlog, firsts[home.nickname])
            if own := [wish for wish in own if wish.draft(session, account)]:
                yield account, own


def _is_settled(
    session: Session, account: Account, home: Home, backlog: Backlog, first: date
) -> bool:
    """Whether nothing has changed since the last run, which saves searching the member's events."""
    moments = (it.date() for row in home.rows for it in (row.start, row.end) if it)
    limit_watts, sells = connection_on(home, first)
    return (
        first > backlog.first_day
        and all(day < first for day in moments)
        and limit_watts <= account.limit_watts * (not account.ends_at)
        and sells <= account.sells
        and fee_due(session, account, False).amount <= wanted_fee(home, backlog.settings)
    )


def enrol(
    treasury: Treasury,
    session: Session,
    backlog: Backlog,
    firsts: Mapping[str, date],
    report: Report,
) -> list[str]:
    """Safe to repeat. Returns the members whose own signature is awaited."""
    market, roster = session.market, backlog.roster
    _register(treasury, session, backlog, report)
    awaited: dict[str, list[Wish]] = {}
    waiting = dict(unmet(session, backlog, firsts))
    # A member's messages are numbered, so each round has one of each member's.
    while waiting:
        signed = []
        for account, own in list(waiting.items()):
            if (key := treasury.held_key(account)) is None:
                awaited[account.name] = waiting.pop(account)
                continue
            if draft := own.pop(0).draft(session, market.account(account.id)):
                signed.append(draft.sign(key))
            if not own:
                del waiting[account]
        if signed:
            reach_back(session, treasury.operator, signed)
    for account in market.participants():
        home = roster.get(account.name)
        if home and not account.ends_at and not rows_between(home, backlog.today, date.max):
            if key := treasury.held_key(account):
                submit_action(session, members.prepare_leave(session, account).sign(key))
            else:
                members.give_notice(session, treasury.operator, account)
    if awaited or _awaited_file(treasury).exists():
        _Awaited(format=1, wishes=awaited).to_file(_awaited_file(treasury))
    return list(awaited)


def _register(treasury: Treasury, session: Session, backlog: Backlog, report: Report) -> None:
    """New homes, in the roster's order, and paper homes whose connection from now on differs."""
    market, forms = session.market, []
    accounts = {account.name: account for account in market.participants()}
    for home in backlog.roster.values():
        account = accounts.get(home.nickname)
        limit_watts, sells = connection_on(home, backlog.today + DAY)
        form = form_for(home, "")
        if limit_watts:
            form = replace(form, limit_watts=limit_watts, sells=sells)
        if account is None:
            key: Key | None = treasury.home_key(home.nickname)
        elif limit_watts and (
            account.ends_at or members.form_of(account) != replace(form, address=account.key)
        ):
            key = treasury.held_key(account)
        else:
            continue
        if key:
            is_first_fee = form.sells and not (account and account.fee_agreed)
            fee = wanted_fee(home, backlog.settings) if is_first_fee else None
            draft = members.prepare_join(session, replace(form, address=key.address), fee)
            forms.append(draft.sign(key))
    if forms:
        members.register(session, treasury.operator, forms, report, members.Concessions(True, True))
    if forms or backlog.unseen:
        noted = held_keys(market)
        held = [
            it.id for it in market.participants() if it.id not in noted and treasury.held_key(it)
        ]
        if held:
            note_held_keys(market, treasury.operator.signer, held)


def _awaited_file(treasury: Treasury) -> Path:
    return treasury.path / "awaited.json"


def _signed_file(treasury: Treasury, account: int) -> Path:
    return treasury.path / f"signed-{account}.json"


def asked_of(treasury: Treasury, session: Session, number: int) -> ActionDraft | None:
    """What this member is to sign next, unless her signature is waiting."""
    awaited = _Awaited.from_file(_awaited_file(treasury)).wishes
    if not awaited or has_signed(treasury, number):
        return None
    account = session.market.account(number)
    drafts = (wish.draft(session, account) for wish in awaited.get(account.name, ()))
    return next(filter(None, drafts), None)


def keep_signed(treasury: Treasury, session: Session, number: int, signed: SignedAction) -> None:
    """Safe to repeat. The operator's key will agree to it unseen, so it must be what was asked."""
    if has_signed(treasury, number) or check_action(session.market, signed)[1]:
        return
    asked = asked_of(treasury, session, number)
    if asked is None or signed.action != asked.action:
        raise InputError("the operator has not asked for this")
    write_file(_signed_file(treasury, number), signed.to_bytes(), mode=0o600)


def has_signed(treasury: Treasury, account: int) -> bool:
    return _signed_file(treasury, account).exists()


def has_deliveries(treasury: Treasury, session: Session) -> bool:
    return any(treasury.path.glob("signed-*.json")) or bool(_acceptances(treasury, session))


def deliver_signed(treasury: Treasury, session: Session) -> None:
    """Carries out what was signed on members' pages, and through paper homes' invitations."""
    for file in sorted(treasury.path.glob("signed-*.json")):
        try:
            reach_back(session, treasury.operator, [read_stored(SignedAction, file)])
        except (InputError, Reverted) as error:
            note(f"A member's signature could not be used, so her page asks again: {error}")
        file.unlink()
    for accepted in _acceptances(treasury, session):
        account = session.market.account(accepted.message.account)
        if key := treasury.held_key(account):
            submit_action(session, keys.prepare_key_change(session, account, accepted).sign(key))
            note(f"Handed the account of {quoted(account.name)} to its own passkey.")


def _acceptances(treasury: Treasury, session: Session) -> list[SignedAcceptance]:
    market, invitations = session.market, read_invitations(treasury.ledger)
    signed = (it.acceptance for it in invitations if it.purpose == "join" and it.acceptance)
    good = (it for it in signed if it.value.expiry >= market.chain.now())
    return [it for it in good if not market.has_known(it.value.key)]
