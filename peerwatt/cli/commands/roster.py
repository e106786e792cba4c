"""`peerwatt roster`: the operator's list of homes, their invitations and their bills."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from ledger.disk import remove_drafts, write_file
from peerwatt.cli.console import Progress
from peerwatt.cli.live.actions import AS_OPERATOR, Actions, require_replaceable
from peerwatt.cli.options.common import add_file_options, add_out, file_options, given_month
from peerwatt.cli.options.session import given_key, opened
from peerwatt.notes import note
from peerwatt.wording import counted, printable

if TYPE_CHECKING:
    from ledger.formats.members import Purpose
    from peerwatt.files.roster import Roster
    from peerwatt.roles.session.session import Session


_LEDGER = "--ledger pilot"
_UNFINISHED = ".unfinished"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, f"load homes.xlsx {_LEDGER}")
    _add_load_and_show(actions)
    _add_invitations(actions)
    _add_bills(actions)
    _add_erase(actions)


def _add_load_and_show(actions: Actions) -> None:
    summary = "add the homes in a table to the ledger folder's roster, or change them"
    parser = actions.add("load", load, summary, f"homes.xlsx {_LEDGER}")
    meaning = "nickname, real_name, meter, limit_kw, sells; optionally from, to, share and more"
    parser.add_argument("file", type=Path, metavar="FILE", help=meaning)
    add_file_options(parser)
    actions.add("show", show, "list the homes, and how far each is with joining", _LEDGER)


def load(args: argparse.Namespace) -> None:
    from peerwatt.files.roster import read_roster
    from peerwatt.roles import roster
    from peerwatt.treasury.checks import undated
    from peerwatt.treasury.folder import Treasury

    given = read_roster(args.file, file_options(args))
    with opened(args, write=False) as session:
        treasury = Treasury(_folder(session))
        faults = undated(given, treasury.roster(), session.settings.start)
        if treasury.bills.newest and (lines := [f"{args.file}, {it}" for it in faults]):
            raise InputError("\n".join(lines))
        loaded = roster.load(_folder(session), given)
        members = {account.name for account in session.market.participants()}
    if changed := [printable(name) for name in loaded.changed if name in members]:
        note(f"The roster does not change what a member signed for: {', '.join(changed)}.")
    print(
        f"Added {counted(len(loaded.added), 'home')} and changed {len(loaded.changed):,}."
        + f" Kept {len(loaded.kept):,} that the file does not list." * bool(loaded.kept)
    )


def show(args: argparse.Namespace) -> None:
    from ledger.formats.members import read_invitations
    from peerwatt.reports.live.roster import roster_text
    from peerwatt.roles import roster

    with opened(args, write=False) as session:
        folder = _folder(session)
        print(roster_text(session, roster.roster_in(folder), read_invitations(folder)))


def _add_invitations(actions: Actions) -> None:
    summary = "make each home a link and a QR code, good once"
    example = f"--public-url https://market.example --out letters {_LEDGER}"
    add = actions.add("invite", invite, summary, example).add_argument
    add("who", nargs="*", metavar="NICKNAME", help="(default: every home that needs a link)")
    add("--public-url", required=True, metavar="URL", help="where members reach the server")
    add("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    add("--days", type=int, default=14, metavar="N", help="how long a link is good (default: 14)")
    add("--recover", action="store_true", help="to move a member's account to a new passkey")

    summary = "register the homes that have signed through their links"
    _add_roster(actions.add("admit", admit, summary, "--roster homes.xlsx", key=AS_OPERATOR))

    summary = "write what a new passkey signed through its link, for `meter approve-recovery`"
    parser = actions.add("acceptance", acceptance, summary, f"Mali --out acceptance.json {_LEDGER}")
    parser.add_argument("who", metavar="NICKNAME")
    add_out(parser, "the file to hand to the utility")


def invite(args: argparse.Namespace) -> None:
    from peerwatt.files.names import parse_name
    from peerwatt.reports.live.roster import write_links
    from peerwatt.roles import roster

    site = roster.parse_site(args.public_url)
    if args.recover and not args.who:
        raise InputError("--recover needs the nickname of the member whose phone is lost")
    job = f"invite {args.recover} {args.who}"
    unfinished = _unfinished_in(args.out, job)
    with opened(args, write=False) as session:
        folder = _folder(session)
        who = unfinished or [*map(parse_name, args.who)] or roster.uninvited(session, folder)
        if not who:
            raise InputError("no home on the roster needs a link; name one to replace its link")
        purpose: Purpose = "recover" if args.recover else "join"
        with _filling(args.out, job, who):
            links = roster.invite(session, folder, who, args.days, purpose)
            write_links(args.out, links, site, session)
        print(
            f"Wrote {counted(len(links), 'link')} to {args.out}, good once until "
            f"{session.time(links[0].expires_at)}. Whoever has a link can use it."
        )


def admit(args: argparse.Namespace) -> None:
    from peerwatt.roles import roster
    from peerwatt.treasury.enrolment import deliver_signed
    from peerwatt.treasury.folder import Treasury

    with opened(args) as session:
        decisions = roster.admit_waiting(session, given_key(args), given_roster(args, session))
        ledger = session.connection.ledger
        if treasury := Treasury.of(ledger.path if ledger else None, given_key(args)):
            deliver_signed(treasury, session)
    admitted = [f"Registered {printable(each.nickname)}." for each in decisions if not each.refusal]
    if admitted or not decisions:
        print("\n".join(admitted) or "No home is waiting.")
    if refused := [each for each in decisions if each.refusal]:
        raise InputError("\n".join(f"{printable(e.nickname)}: {e.refusal}" for e in refused))


def acceptance(args: argparse.Namespace) -> None:
    from ledger.formats.action import SignedAcceptance
    from peerwatt.files.names import parse_name
    from peerwatt.roles import roster

    require_replaceable(args.out, SignedAcceptance)
    with opened(args, write=False) as session:
        signed = roster.acceptance_of(_folder(session), parse_name(args.who))
    write_file(args.out, signed.to_bytes())
    print(f"Wrote {args.out}, for the key {signed.message.newKey}. Hand it to the utility.")


def _add_bills(actions: Actions) -> None:
    summary = "write every member's bill for a month, and a CSV for your accounts"
    parser = actions.add("bills", bills, summary, f"2027-03 --out bills --language th {_LEDGER}")
    add = parser.add_argument
    add("month", metavar="YYYY-MM")
    add("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    add("--language", choices=["en", "de", "th"], default="en", help="(default: en)")
    _add_roster(parser)


def bills(args: argparse.Namespace) -> None:
    from peerwatt.books.bills import monthly_bills
    from peerwatt.books.cache import read_books
    from peerwatt.language import Words
    from peerwatt.reports.bill import PrintedBill, write_bills
    from peerwatt.treasury.folder import Treasury

    month = given_month(args.month)
    _unfinished_in(args.out, job := f"bills {month}")
    with opened(args, write=False) as session:
        homes, settings = given_roster(args, session), session.settings
        market, ledger = session.market, session.connection.ledger
        now = market.chain.now()
        today, found = session.day_at(now), {}
        issued = Treasury(ledger.path).bills.of_month(month) if ledger else []
        if not issued and month.year >= 2000 and month <= max(today, market.last_day() or today):
            read = partial(monthly_bills, month=month, now=now)
            found = read_books(market, ledger, read, Progress())
    if not (found or issued):
        raise InputError(f"nobody has a bill for {args.month}")
    printed = [PrintedBill(bill, homes.get(bill.name), today) for bill in found.values()]
    printed += map(PrintedBill.of, issued)
    words = Words(args.language, settings.currency, settings.timezone)
    with _filling(args.out, job):
        write_bills(args.out, printed, settings.name, words)
    if unlisted := [printable(each.bill.name) for each in printed if not each.to.real_name]:
        note(f"Not on the roster, so with no real name or VAT: {', '.join(unlisted)}.")
    if early := sum(not each.is_final for each in printed):
        note(f"{counted(early, 'bill')} not final: the month is not over, or readings are to come.")
    print(f"Wrote {counted(len(printed), 'bill')} to {args.out}, with all.html and bills.csv.")


def _add_erase(actions: Actions) -> None:
    summary = "erase a home's real name, meter number, links and payers; its account is untouched"
    actions.add("erase", erase, summary, f"Mali {_LEDGER}").add_argument("who", metavar="NICKNAME")


def erase(args: argparse.Namespace) -> None:
    from peerwatt.files.names import parse_name
    from peerwatt.treasury import erasure
    from peerwatt.treasury.folder import Treasury

    nickname = parse_name(args.who)
    with opened(args, write=False) as session:
        erasure.erase(treasury := Treasury(_folder(session)), session, nickname)
        now = session.market.chain.now()
        for account in session.market.participants():
            if account.name == nickname and not account.has_left(now):
                note("It is still a member, and no meter file will match it now.")
    print(f"Erased {printable(nickname)}. Erase it from your own copies, letters and bills too.")
    if treasury.bills.newest:
        note("Its issued bills, and the meter files, stay in the treasury as your accounts.")


def _add_roster(parser: argparse.ArgumentParser) -> None:
    meaning = "your own copy (default: the one in the ledger folder)"
    parser.add_argument("--roster", type=Path, metavar="FILE", help=meaning)
    add_file_options(parser)


def given_roster(args: argparse.Namespace, session: Session) -> Roster:
    from peerwatt.files.roster import read_roster
    from peerwatt.roles import roster

    if args.roster:
        return read_roster(args.roster, file_options(args))
    if session.connection.ledger is None:
        raise InputError("the server hands out no roster; give your own copy in --roster")
    return roster.roster_in(session.connection.ledger.path)


def _unfinished_in(out: Path, job: str) -> list[str]:
    """The folder is new or empty, or else this same job was killed in it, for these homes."""
    if (mark := out / _UNFINISHED).is_file():
        begun, *homes = mark.read_text("utf-8").split("\n")
        if begun == job:
            return homes
    if out.exists() and (not out.is_dir() or any(out.glob("[!.]*"))):
        raise InputError(f"{out} exists and is not an empty folder; give another --out")
    return []


@contextmanager
def _filling(out: Path, job: str, homes: Sequence[str] = ()) -> Iterator[None]:
    out.mkdir(mode=0o700, parents=True, exist_ok=True)
    if (out / _UNFINISHED).exists():
        remove_drafts(out, "*")
    write_file(out / _UNFINISHED, "\n".join([job, *homes]).encode(), mode=0o600)
    try:
        yield
    except InputError:
        (out / _UNFINISHED).unlink()
        raise
    (out / _UNFINISHED).unlink()


def _folder(session: Session) -> Path:
    if session.connection.ledger is None:
        raise InputError("the roster is kept in the ledger's folder; give that in --ledger")
    return session.connection.ledger.path
