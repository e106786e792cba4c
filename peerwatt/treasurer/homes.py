"""The forms that write the roster. Each edits its cells, which the roster's reader checks."""

import csv
import io
from pathlib import Path

import segno

from clearing.errors import InputError
from peerwatt.files.names import parse_name
from peerwatt.files.options import FileOptions
from peerwatt.files.roster import FORMAT, read_roster, roster_csv
from peerwatt.files.spreadsheet import csv_bytes, unguarded
from peerwatt.files.text import quoted
from peerwatt.roles import roster as roster_roles
from peerwatt.treasurer.billing import change, download
from peerwatt.treasurer.office import Fields, Office, Task, View, Work
from peerwatt.treasury.backlog import DAY

Cells = dict[str, str]
_PERSON = ("real_name", "address", "email", "language", "iban")
_PLACE = ("meter", "limit_kw", "sells", "share", "factor", "bus", "phase", "address", "vat_percent")


def page(office: Office, query: Fields) -> View:
    return View("homes", {"rows": _rows(office)}) if office.settings() else View("/")


def home_page(office: Office, query: Fields) -> View:
    own = [it for it in _rows(office) if it["nickname"] == query.get("nickname")]
    return View("home", {"rows": own, "current": _current(own)}) if own else View("/homes")


def upload(office: Office, work: Work) -> View:
    return _take(office, work, work.only_file(), work.options)


def export(office: Office, work: Work) -> View:
    return download(work.folder / "homes.csv", roster_csv(office.roster()))


def add(office: Office, work: Work) -> View:
    rows = _rows(office)
    row = {"nickname": _new_nickname(rows, work["nickname"]), "from": work["from"]}
    return _write(office, work, [*rows, row | _person(work) | _connection(work, "")])


def edit(office: Office, work: Work) -> View:
    rows, own = _own(office, work)
    for at, row in enumerate(own):
        row |= _person(work) | _connection(work, str(at))
        row |= {key: work[f"{key}{at}"] for key in ("from", "to")}
    return _write(office, work, rows)


def remove(office: Office, work: Work) -> View:
    rows, own = _own(office, work)
    if rest := [it for it in rows if it not in own]:
        return _write(office, work, rest)
    office.drafts[1].unlink(missing_ok=True)
    return View("/homes")


def move(office: Office, work: Work) -> View:
    """Whoever moves in has the same meters from the next day."""
    (rows, own), last = _own(office, work), work.day("last_day")
    successor = {key: work[f"new_{key}"] for key in ("real_name", "email", "language")}
    is_taken_over = bool(work["new_nickname"] or work["new_real_name"])
    if is_taken_over:
        successor["nickname"] = _new_nickname(rows, work["new_nickname"])
    for row in _current(own):
        row["to"] = str(last)
        if is_taken_over:
            place = {key: row.get(key, "") for key in _PLACE}
            rows.append(place | successor | {"from": str(last + DAY)})
    return _write(office, work, rows)


def swap(office: Office, work: Work) -> View:
    (rows, own), first = _own(office, work), work.day("swap_day")
    if work["old_meter"] not in (it["meter"] for it in _current(own)):
        raise InputError(f"this home has no meter {quoted(work['old_meter'])}")
    # A meter that several homes share is swapped for them all.
    for row in (it for it in _current(rows) if it["meter"] == work["old_meter"]):
        rows.append(row | {"meter": work["new_meter"], "from": str(first)})
        row["to"] = str(first - DAY)
    return _write(office, work, rows)


def invite(office: Office, work: Work) -> View:
    site, treasury = roster_roles.parse_site(work["site"]), office.treasury
    with treasury.reading() as session:
        (link,) = roster_roles.invite(session, treasury.ledger, [work["home"]])
    code = segno.make_qr(link.url(site), error="m").svg_inline(omitsize=True, light="#fff")
    return View("invitation", {"link": link, "url": link.url(site), "code": code})


def _rows(office: Office) -> list[Cells]:
    text = io.StringIO(roster_csv(office.roster()).decode("utf-8-sig"), newline="")
    return [{key: unguarded(it) for key, it in row.items()} for row in csv.DictReader(text)]


def _own(office: Office, work: Work) -> tuple[list[Cells], list[Cells]]:
    rows = _rows(office)
    if not (own := [it for it in rows if it["nickname"] == work["home"]]):
        raise InputError(f"there is no home {quoted(work['home'])}")
    return rows, own


def _current(rows: list[Cells]) -> list[Cells]:
    return [it for it in rows if not it.get("to")]


def _new_nickname(rows: list[Cells], typed: str) -> str:
    if (nickname := parse_name(typed)) in (it["nickname"] for it in rows):
        raise InputError(
            "%(name)s is taken; a new person needs a new nickname", name=quoted(nickname)
        )
    return nickname


def _person(work: Work) -> Cells:
    cells = {key: work[key].replace("\r\n", "\n") for key in _PERSON}
    return cells | {"vat_percent": work.number("vat_percent")}


def _connection(work: Work, suffix: str) -> Cells:
    return {
        "meter": work[f"meter{suffix}"],
        "limit_kw": work.number(f"limit_kw{suffix}"),
        "sells": work[f"sells{suffix}"],
    }


def _write(office: Office, work: Work, rows: list[Cells]) -> View:
    rows = [row | {"format": str(FORMAT)} for row in rows]
    header = list(dict.fromkeys(key for row in rows for key in row))
    file = work.folder / "homes.csv"
    file.write_bytes(csv_bytes(header, [[*map(row.get, header)] for row in rows]))
    return _take(office, work, file, FileOptions(decimal="point"))


def _take(office: Office, work: Work, file: Path, options: FileOptions) -> View:
    return change(office, work, "roster", roster_csv(read_roster(file, options)))


TASKS: dict[str, Task] = {
    "homes-upload": upload,
    "homes-export": export,
    "home-add": add,
    "home-edit": edit,
    "home-remove": remove,
    "home-move": move,
    "home-swap": swap,
    "home-invite": invite,
}
