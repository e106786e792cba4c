"""What the kept files and the roster say of each day, and which days the ledger may lack.

`posted.json` notes how far the last posting came, so that a month costs no more on an old ledger.
Without it every kept file is read again, and whatever differs is posted.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from hashlib import sha256
from pathlib import Path

from pydantic import Field

from clearing.errors import InputError
from clearing.slots import SLOT_SECONDS
from ledger.chains.chain import Chain
from oracle.settings.settings import Settings
from peerwatt.files.meters.issues import Combined, Issue, read_issues
from peerwatt.files.roster import Home, Roster, Row
from peerwatt.files.roster_readings import HomeReadings, by_home, by_meter
from peerwatt.notes import notes_sent_to
from peerwatt.roles.days import days_between
from peerwatt.roles.session.session import local_time, oldest_day_at
from peerwatt.treasury.estimates import Estimates
from peerwatt.treasury.kept import (
    Contents,
    HowRead,
    KeptFile,
    each_once,
    factored_meters,
    read_contents,
)
from peerwatt.treasury.stored import TreasuryFile

DAY = timedelta(days=1)


class Posted(TreasuryFile):
    WHAT = "a note of what was posted"

    block: int = 0
    block_hash: str = ""
    """A ledger that lacks this block was restored, and has lost what the note says."""
    mended_to: int = 0
    """The block at which that posting began. New rates and limits up to it are in the readings."""
    spans: dict[int, tuple[int, date, date]] = Field(default_factory=dict)
    """By a posted file's place: its size, and its first and last day."""
    homes: dict[str, str] = Field(default_factory=dict)
    """By nickname, a hash of its rows. It is empty while a change of them is being posted."""
    pending: tuple[date, ...] = ()
    """The days that could take no readings yet."""
    enrolled: tuple[str, ...] = ()
    """The homes whose membership covers those rows."""
    rates: str = ""
    """A hash of the settings that the days' rates were last brought in line with."""


def rows_between(home: Home, first: date, end: date) -> list[Row]:
    """Those that hold at any time from the start of `first` to the start of `end`."""
    bounds = datetime.combine(first, time()), datetime.combine(end, time())
    return [row for row in home.rows if row.overlaps(*bounds)]


class Backlog:
    """Files are read only when a day needs them. `known` holds those that were read already."""

    def __init__(
        self,
        folder: Path,
        files: Sequence[KeptFile],
        roster: Roster,
        settings: Settings,
        chain: Chain | None,
        now: int,
        known: Mapping[int, Contents] | None = None,
        usual: HowRead | None = None,
    ) -> None:
        """`usual` is for files that were kept with no flags."""
        self.roster, self.settings, self.today = roster, settings, local_time(now, settings).date()
        self.oldest = oldest_day_at(now, settings)
        self.estimates, self._file = Estimates(folder), folder / "posted.json"
        self.posted, self._usual = _read_note(self._file, chain), usual or HowRead(format=1)
        self._begun_at = chain.head().number if chain else 0
        hows = (self._usual, *(file.how for file in files if file.how))
        self._export_only = {meter for how in hows for meter in how.export_only}
        self._files = [it for it in files if it.written_at >= settings.slots(self.oldest).start]
        self._contents = dict(known or {})
        self._issues: dict[tuple[KeptFile, ...], list[Issue]] = {}
        self._days: dict[date, Combined] = {}
        self._hashes = {name: self._hash(home) for name, home in roster.items()}
        noted = self.posted.homes
        self.changed = {it for it in roster if noted.get(it, self._hashes[it]) != self._hashes[it]}
        """The homes whose posted readings may be another meter's, or misread."""
        self.unseen = set(roster) - set(noted)
        self._spans: dict[int, tuple[date, date]] = {}
        self._new = {
            file.place
            for file in self._files
            if self.posted.spans.get(file.place, (None,))[0] != file.version[0]
        }
        self._require_factors_once()

    def distrust(self) -> None:
        """For a file that is now to be read in another way."""
        self.changed, self._spans = set(self.roster), {}

    def contents(self, file: KeptFile) -> Contents:
        if file.place not in self._contents:
            zone = self.settings.timezone
            options = (file.how or self._usual).options(zone)
            with notes_sent_to(lambda _: None):  # They were given when it came.
                read = read_contents(file.path, options, self.roster.meters, zone)
            self._contents[file.place] = read
        return self._contents[file.place]

    def span(self, file: KeptFile) -> tuple[date, date]:
        """Its first and last day. The first is the later where it has no reading."""
        if file.place not in self._spans:
            if file.place in self._new or self.changed or self.unseen:
                parts = (it.between(0, file.written_at).slot for it in self.contents(file).issues)
                ends = [int(slots[at]) for slots in parts if len(slots) for at in (0, -1)]
                days = [local_time(it * SLOT_SECONDS, self.settings).date() for it in ends]
                self._spans[file.place] = min(days, default=date.max), max(days, default=date.min)
            else:
                self._spans[file.place] = self.posted.spans[file.place][1:]
        return self._spans[file.place]

    @property
    def first_day(self) -> date:
        return max(self.oldest, self.settings.start or self.oldest)

    @property
    def last_day(self) -> date:
        """Of any reading, or before `first_day` where there is none."""
        return max((self.span(file)[1] for file in self._files), default=date.min)

    def due(self) -> set[date]:
        """The days whose readings may differ from the ledger's."""
        everything = self.changed or self.unseen
        spans = [self.span(it) for it in self._files if everything or it.place in self._new]
        if self.changed:
            spans.append((self.first_day, self.today - DAY))
        days = {day for first, last in spans for day in days_between(max(first, self.oldest), last)}
        return days | {day for day in self.posted.pending if day >= self.oldest}

    def covers(self, day: date) -> bool:
        """Whether a kept file has that day, or had it when it was last posted."""
        spans = [*map(self.span, self._files), *(it[1:] for it in self.posted.spans.values())]
        return any(first <= day <= last for first, last in spans)

    def meters_on(self, day: date) -> Combined:
        """As the files have them. A reading's `received` is 1 if its file is new, and else 0."""
        if day not in self._days:
            spans = zip(self._files, map(self.span, self._files), strict=True)
            files = tuple(file for file, (first, last) in spans if first <= day <= last)
            if files not in self._issues:
                once = each_once((file, self.contents(file)) for file in files)
                self._issues[files] = [
                    replace(issue, received=int(file.place in self._new)) for file, issue in once
                ]
            slots = self.settings.slots(day)
            self._days[day] = by_meter(self._issues[files], slots, self.roster, self._export_only)
        return self._days[day]

    def homes_on(self, day: date) -> HomeReadings:
        """With the estimates. No home has a row on a day before `start`."""
        meters, names = self.estimates.filled(day, self.meters_on(day)), list(self.roster)
        roster = self.roster if day >= (self.settings.start or day) else Roster()
        return by_home(meters, self.settings.slots(day), roster, names)

    def begin(self, rates: str | None = None) -> None:
        """Before any posting, so that a change which is killed and then undone is noticed."""
        has_new_rates = rates not in (None, self.posted.rates)
        if self.changed or has_new_rates:
            homes = self.posted.homes | dict.fromkeys(self.changed, "")
            begun = {"homes": homes, "rates": "" if has_new_rates else self.posted.rates}
            self.posted.model_copy(update=begun).to_file(self._file)

    def finish(
        self,
        chain: Chain,
        pending: Collection[date],
        enrolled: Collection[str] | None = None,
        rates: str | None = None,
    ) -> None:
        if enrolled is None:
            enrolled = set(self.posted.enrolled) - self.changed
        head = chain.head()
        Posted(
            format=1,
            block=head.number,
            block_hash=head.hash.hex(),
            mended_to=self._begun_at,
            spans={it.place: (it.version[0], *self.span(it)) for it in self._files},
            homes=self._hashes,
            pending=tuple(sorted(pending)),
            enrolled=tuple(sorted(enrolled)),
            rates=self.posted.rates if rates is None else rates,
        ).to_file(self._file)

    def _require_factors_once(self) -> None:
        """A changed row must not add a factor to a kept file whose own factor is applied."""
        zone = self.settings.timezone
        for file in self._files if self.changed else ():
            options = (file.how or self._usual).options(zone)
            first, last = self.span(file)
            if options.factors == "apply" and first <= last:
                homes = (self.roster[name] for name in self.changed)
                rows = (row for it in homes for row in rows_between(it, first, last + DAY))
                if meters := factored_meters(rows):
                    with notes_sent_to(lambda _: None):
                        read_issues(file.path, replace(options, only=meters, factored=meters), zone)

    def _hash(self, home: Home) -> str:
        """Of all that decides its readings and its connection, such as who shares its meters."""
        shared = {row.meter for row in home.rows if row.share != 1}
        rows = [it for it in self.roster.rows if it[1].meter in shared] if shared else []
        facts = sorted(
            f"{name} {row.meter} {row.start} {row.end} {row.share} {row.factor} {row.limit_watts} "
            f"{row.sells} {row.meter in self._export_only} {self.settings.start}"
            for name, row in (*rows, *((home.nickname, row) for row in home.rows))
        )
        return sha256(repr((facts, self._usual.choices)).encode()).hexdigest()[:32]


def _read_note(file: Path, chain: Chain | None) -> Posted:
    with suppress(InputError):
        note = Posted.from_file(file)
        block = chain and chain.block(note.block)
        if block and note.block_hash in ("", block.hash.hex()):
            return note
    return Posted(format=1)
