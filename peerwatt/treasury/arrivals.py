"""The meter files that a treasurer gives: reading them, and keeping them once she has agreed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

from clearing.choices import Choice
from clearing.errors import InputError, Message, joined
from clearing.slots import SLOT_SECONDS
from ledger.disk import write_file
from oracle.settings.settings import Settings
from peerwatt.files.meters.issues import MeterFile, read_meter_file
from peerwatt.files.roster import Roster
from peerwatt.files.text import quoted, read_bytes
from peerwatt.notes import note, notes_sent_to
from peerwatt.roles.session.session import time_text
from peerwatt.treasury.kept import (
    Contents,
    HowRead,
    KeptFile,
    KeptFiles,
    Moment,
    arrival,
    copies_of,
    factored_meters,
)
from peerwatt.wording import did_you_mean

_MOST_METERS_NAMED = 10


@dataclass(frozen=True)
class Arrival:
    name: str
    content: bytes
    read: MeterFile
    file: KeptFile
    """Where it came before, the earlier one, with the flags that it is now to be read by."""
    is_repeat: bool = False
    is_read_otherwise: bool = False

    @property
    def contents(self) -> Contents:
        return Contents(sha256(self.content).digest(), self.read.issues)

    def keep(self, kept: KeptFiles) -> None:
        if not self.is_repeat:
            write_file(kept.place_for(self.file), self.content, mode=0o600)


def read_arrivals(
    paths: Sequence[Path],
    given: HowRead,
    kept: KeptFiles,
    roster: Roster,
    settings: Settings,
    at: Moment,
) -> Iterator[Arrival]:
    """A file is read by the flags `given`, over those of the last file or of its own first time."""
    files, place = kept.all(), kept.next_place()
    for path in dict.fromkeys(paths):
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the meter files, as in {path / '*.csv'}")
        content = read_bytes(path)
        same = copies_of(content, reversed(files))
        before = next((it.how for it in (*same, *reversed(files)) if it.how), None)
        how, read = _read(path, given, before, roster, settings.timezone)
        file = arrival(path, place, at, how)
        _require_usable(path, read, roster, settings, file.written_at)
        if earlier := next((it for it in same if _says_no_more(file, read, it, roster)), None):
            is_otherwise = how.choices != (earlier.how or how).choices
            yield Arrival(path.name, content, read, replace(earlier, how=how), True, is_otherwise)
        else:
            files.append(file)
            place += 1
            yield Arrival(path.name, content, read, file)


def _says_no_more(file: KeptFile, read: MeterFile, earlier: KeptFile, roster: Roster) -> bool:
    """Two meters' files can be equal but for their names, and slots may have ended since."""
    names = {it.path.stem for it in (file, earlier)}
    is_same_meter = len(names) == 1 or not names & roster.meters
    return is_same_meter and min(_end(read), file.written_at) <= earlier.written_at


def _read(
    path: Path, given: HowRead, before: HowRead | None, roster: Roster, zone: str
) -> tuple[HowRead, MeterFile]:
    def read(how: HowRead) -> tuple[HowRead, MeterFile]:
        options = replace(how.options(zone, factored), known=roster.meters)
        return how, read_meter_file(path, options, zone)

    factored = factored_meters(row for _, row in roster.rows)
    merged = given.after(before)
    try:
        return read(merged)
    except InputError as error:
        if set(merged.choices) == set(given.choices):
            raise
        # What was remembered may be for another kind of file.
        try:
            with notes_sent_to(lambda _: None):
                read(given)
        except InputError:
            raise error from None
        return read(given)


def _end(read: MeterFile) -> int:
    return max(int(it.slot[-1]) + 1 for it in read.issues) * SLOT_SECONDS


def _require_usable(
    path: Path, read: MeterFile, roster: Roster, settings: Settings, written_at: int
) -> None:
    if not (issues := read.issues):
        raise InputError("%(file)s has no readings", file=path)
    meters = dict.fromkeys(it.meter for it in issues)
    if strangers := [meter for meter in meters if meter not in roster.meters]:
        absent = roster.meters - set(meters)
        lines = [
            Message(
                "%(file)s: the meter %(meter)s is in no row of the roster%(hint)s",
                file=path,
                meter=quoted(it),
                hint=did_you_mean(it, absent),
            )
            for it in strangers[:_MOST_METERS_NAMED]
        ]
        remedy: str = Message(
            "Give each its home's row, or a row with only the meter if it is nobody's, and run "
            "this again with %(choice)s.",
            choice=Choice("roster"),
        )
        if strangers == [path.stem]:
            remedy = "The file names no meter, so name the file after its meter's number."
        raise InputError(joined([*lines, remedy]))
    begins, ends = min(int(it.slot[0]) for it in issues) * SLOT_SECONDS, _end(read)
    start = settings.slots(settings.start).start if settings.start else begins
    span = f"its readings run from {time_text(begins, settings)} to {time_text(ends, settings)}"
    if ends <= start:
        raise InputError(
            "%(file)s: %(span)s, all before the market's start, %(day)s",
            file=path,
            span=span,
            day=settings.start,
        )
    if begins >= written_at:
        raise InputError(
            "%(file)s: %(span)s, all in the future; check its dates, and this clock",
            file=path,
            span=span,
        )
    if begins < start:
        note(
            "%(file)s: left out the readings before the market's start, %(day)s.",
            file=path,
            day=settings.start,
        )
    if ends > written_at:
        note(
            "%(file)s: left out the readings after %(when)s, its date.",
            file=path,
            when=time_text(written_at, settings),
        )
