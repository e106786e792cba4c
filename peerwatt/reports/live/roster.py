"""The roster as the operator sees it, and the links that it hands out."""

import io
from collections.abc import Sequence
from pathlib import Path

import segno

from ledger.disk import write_file
from ledger.formats.members import Invitation
from ledger.market.members import held_keys
from ledger.market.values import Account
from peerwatt.files.roster import Roster
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.reports.saved import file_stem
from peerwatt.roles.roster import InvitationLink, good_until
from peerwatt.roles.session.session import Session
from peerwatt.wording import table


def roster_text(session: Session, roster: Roster, invitations: Sequence[Invitation]) -> str:
    if not roster:
        return "The roster is empty; `peerwatt roster load` fills it."
    accounts = {account.name: account for account in session.market.participants()}
    invited, now = {each.nickname: each for each in invitations}, session.market.chain.now()
    held = held_keys(session.market)
    rows = [
        (
            name,
            home.real_name,
            home.meter,
            _state(session, accounts.get(name), invited.get(name), now, held),
        )
        for name, home in roster.items()
    ]
    return table(("Nickname", "Real name", "Meter", "State"), rows, text_columns=4)


def write_links(folder: Path, links: Sequence[InvitationLink], site: str, session: Session) -> None:
    """`links.csv`, for a mail merge, and a QR code for each. Only their owner can read them."""
    rows = []
    for number, link in enumerate(links, 1):
        home, picture = link.home, io.BytesIO()
        name = f"{file_stem(number, home.nickname)}.png"
        segno.make_qr(link.url(site), error="m").save(picture, kind="png", scale=8)
        write_file(folder / name, picture.getvalue(), mode=0o600)
        until = session.time(link.expires_at)
        rows.append((home.nickname, home.real_name, link.url(site), until, name))
    header = ("nickname", "real_name", "link", "good_until", "qr_code")
    write_file(folder / "links.csv", csv_bytes(header, rows), mode=0o600)


def _state(
    session: Session, account: Account | None, invited: Invitation | None, now: int, held: set[int]
) -> str:
    is_held = account is not None and account.id in held
    if account and account.membership and account.membership.recovery:
        return f"moves to a new key from {session.time(account.membership.recovery.effective_at)}"
    if (
        account
        and is_held
        and not account.has_left(now)
        and (invited is None or good_until(invited) < now)
    ):
        return "member, on paper"
    if account and (
        invited is None or (invited.purpose == "join" and not is_held) or invited.key == account.key
    ):
        return "has left" if account.has_left(now) else "member"
    if invited is None:
        return "not invited"
    if good_until(invited) < now:
        return "member" if account else "its link has expired"
    if invited.key is None:
        return f"invited to {invited.purpose} until {session.time(invited.expires_at)}"
    return f"signed; waits for `roster {'acceptance' if invited.purpose == 'recover' else 'admit'}`"
