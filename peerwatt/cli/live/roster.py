"""`roster`: what is kept off the chain about each home."""

import argparse
from datetime import date
from pathlib import Path

from clearing.errors import InputError
from ledger.disk import write_file
from ledger.formats.action import SignedAcceptance
from ledger.formats.invitations import Purpose, read_invitations
from peerwatt.books.bills import monthly_bills
from peerwatt.cli.console import Progress
from peerwatt.cli.live.common import opened, require_replaceable
from peerwatt.cli.live.keys import given_key
from peerwatt.cli.options.files import file_options
from peerwatt.files.names import parse_name
from peerwatt.files.roster import Roster, read_roster
from peerwatt.files.text import quoted
from peerwatt.language import Words
from peerwatt.notes import note
from peerwatt.reports.bill import PrintedBill, write_bills
from peerwatt.reports.live.roster import roster_text, write_links
from peerwatt.roles import inviting, roster
from peerwatt.roles.session import Session, local_time
from peerwatt.wording import counted, printable


def load(args: argparse.Namespace) -> None:
    given = read_roster(args.file, file_options(args))
    with opened(args, write=False) as session:
        loaded = roster.load(_folder(session), given)
        members = {account.name for account in session.market.participants()}
    if changed := [printable(name) for name in loaded.changed if name in members]:
        note(f"The roster does not change what a member signed for: {', '.join(changed)}.")
    print(
        f"Added {counted(len(loaded.added), 'home')} and changed {len(loaded.changed):,}."
        + f" Kept {len(loaded.kept):,} that the file does not list." * bool(loaded.kept)
    )


def show(args: argparse.Namespace) -> None:
    with opened(args, write=False) as session:
        folder = _folder(session)
        print(roster_text(session, roster.roster_in(folder), read_invitations(folder)))


def invite(args: argparse.Namespace) -> None:
    site = inviting.parse_site(args.public_url)
    if args.recover and not args.who:
        raise InputError("--recover needs the nickname of the member whose phone is lost")
    require_empty(args.out)
    with opened(args, write=False) as session:
        folder = _folder(session)
        who = [*map(parse_name, args.who)] or inviting.uninvited(session, folder)
        if not who:
            raise InputError("no home on the roster needs a link; name one to replace its link")
        args.out.mkdir(mode=0o700, parents=True, exist_ok=True)
        purpose: Purpose = "recover" if args.recover else "join"
        links = inviting.invite(session, folder, who, args.days, purpose)
        write_links(args.out, links, site, session)
        print(
            f"Wrote {counted(len(links), 'link')} to {args.out}, good once until "
            f"{session.time(links[0].expires_at)}. Whoever has a link can use it."
        )


def admit(args: argparse.Namespace) -> None:
    with opened(args) as session:
        decisions = inviting.admit_waiting(session, given_key(args), given_roster(args, session))
    admitted = [f"Registered {printable(each.nickname)}." for each in decisions if not each.refusal]
    if admitted or not decisions:
        print("\n".join(admitted) or "No home is waiting.")
    if refused := [each for each in decisions if each.refusal]:
        raise InputError("\n".join(f"{printable(e.nickname)}: {e.refusal}" for e in refused))


def acceptance(args: argparse.Namespace) -> None:
    require_replaceable(args.out, SignedAcceptance)
    with opened(args, write=False) as session:
        signed = inviting.acceptance_of(_folder(session), parse_name(args.who))
    write_file(args.out, signed.to_bytes())
    print(f"Wrote {args.out}, for the key {signed.message.newKey}. Hand it to the utility.")


def bills(args: argparse.Namespace) -> None:
    try:
        month = date.fromisoformat(f"{args.month}-01")
    except ValueError:
        raise InputError(f"{quoted(args.month)} is not a month such as 2027-03") from None
    require_empty(args.out)
    with opened(args, write=False) as session:
        homes, settings = given_roster(args, session), session.settings
        today, last = (
            local_time(session.market.chain.now(), settings).date(),
            session.market.last_day(),
        )
        is_plausible = month.year >= 2000 and month <= max(today, last or today)
        found = monthly_bills(session.market, month, Progress()) if is_plausible else {}
    if not found:
        raise InputError(f"nobody has a bill for {args.month}")
    printed = [PrintedBill(bill, homes.get(bill.name), today) for bill in found.values()]
    args.out.mkdir(mode=0o700, parents=True, exist_ok=True)
    words = Words(args.language, settings.currency, settings.timezone)
    write_bills(args.out, printed, settings.name, words)
    if unlisted := [printable(each.bill.name) for each in printed if each.home is None]:
        note(f"Not on the roster, so with no real name or VAT: {', '.join(unlisted)}.")
    if early := sum(not each.is_final for each in printed):
        note(f"{counted(early, 'bill')} not final: the month is not over, or readings are to come.")
    print(f"Wrote {counted(len(printed), 'bill')} to {args.out}, with all.html and bills.csv.")


def erase(args: argparse.Namespace) -> None:
    nickname = parse_name(args.who)
    with opened(args, write=False) as session:
        roster.erase(_folder(session), nickname)
        now = session.market.chain.now()
        for account in session.market.participants():
            if account.name == nickname and not account.has_left(now):
                note("It is still a member, and no meter file will match it now.")
    print(f"Erased {printable(nickname)}. Erase it from your own copies, letters and bills too.")


def given_roster(args: argparse.Namespace, session: Session) -> Roster:
    if args.roster:
        return read_roster(args.roster, file_options(args))
    if session.connection.ledger is None:
        raise InputError("the server hands out no roster; give your own copy in --roster")
    return roster.roster_in(session.connection.ledger.path)


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder; give another --out")


def _folder(session: Session) -> Path:
    if session.connection.ledger is None:
        raise InputError("the roster is kept in the ledger's folder; give that in --ledger")
    return session.connection.ledger.path
