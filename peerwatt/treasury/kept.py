"""The meter files that a market keeps, whether `peerwatt bill` or the inbox took them.

Each has a folder, named by its place in line, when it was written, and the time and block at which
it was taken. A JSON file of the same name says how it is to be read.
"""

import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from clearing.choices import Choice
from clearing.errors import InputError
from ledger.chains.chain import Chain
from ledger.disk import write_file
from peerwatt.files.meters.answers import answered
from peerwatt.files.meters.formats import OpenedFile
from peerwatt.files.meters.issues import Issue, read_issues
from peerwatt.files.meters.series import MeterOptions
from peerwatt.files.roster import Row
from peerwatt.files.text import read_bytes
from peerwatt.notes import notes_sent_to
from peerwatt.treasury.stored import TreasuryFile

FORMAT = 1
"""Of the folders' names, where the file `format` holds it."""
_PLACE = re.compile(r"(\d+)_(\d{8}T\d{6}Z)_(\d{8}T\d{6}Z)_(\d+)")
_STAMP = "%Y%m%dT%H%M%S%z"
_MOST_BAD_METERS = 8
_CLOCKS_MAY_DIFFER = 60


class Moment(NamedTuple):
    """Blocks may share a second, and a restore sets their numbers back, so order needs both."""

    time: int
    block: int

    @classmethod
    def of(cls, chain: Chain) -> "Moment":
        return cls(chain.now(), chain.head().number)

    @property
    def order(self) -> int:
        return self.time * 2**31 + self.block % 2**31


class HowRead(TreasuryFile):
    """The answers to what a file leaves open."""

    WHAT = "a meter file's flags"

    choices: tuple[tuple[str, str], ...] = ()
    export_only: tuple[str, ...] = ()

    def after(self, before: "HowRead | None") -> "HowRead":
        """These answers, and those of `before` that they leave open."""
        if before is None:
            return self
        answers = {
            (name, value.rpartition("=")[0] * (name == "column")): (name, value)
            for name, value in (*before.choices, *self.choices)
        }
        meters = tuple(dict.fromkeys((*before.export_only, *self.export_only)))
        return HowRead(format=1, choices=tuple(answers.values()), export_only=meters)

    def options(self, zone: str, factored: frozenset[str] = frozenset()) -> MeterOptions:
        return answered(MeterOptions(zone, factored=factored), [Choice(*it) for it in self.choices])


@dataclass(frozen=True, order=True)
class KeptFile:
    place: int
    path: Path
    at: Moment
    written_at: int
    """It says nothing of a slot that had not ended by then."""
    version: tuple[int, int] = (0, 0)
    """Size and time: a writer that had only paused goes on writing to a file that was moved."""
    how: HowRead | None = field(default=None, compare=False)
    """None in the inbox's own folder, whose files go by the service's config."""


@dataclass
class Contents:
    digest: bytes = b""
    issues: list[Issue] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Of the meters that were left out."""


class KeptFiles:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def all(self) -> list[KeptFile]:
        """In order of arrival."""
        file = self.folder / "format"
        if file.exists() and file.read_bytes().strip() != b"%d" % FORMAT:
            raise InputError(f"{file} is not {FORMAT}; a later format needs a later Peerwatt")
        found = []
        for folder, named in self._folders():
            flags = folder.with_suffix(".json")
            how = HowRead.from_file(flags) if flags.exists() else None
            at, written_at = Moment(_seconds(named[3]), int(named[4])), _seconds(named[2])
            for path in folder.glob("[!.]*"):
                found.append(KeptFile(int(named[1]), path, at, written_at, version_of(path), how))
        return sorted(found)

    def next_place(self) -> int:
        return 1 + max((int(named[1]) for _, named in self._folders()), default=0)

    def place_for(self, file: KeptFile) -> Path:
        """Where an arrival is to go. It counts as kept once it is there, whole."""
        times = f"{stamp(file.written_at)}_{stamp(file.at.time)}"
        folder = self.folder / f"{file.place:06}_{times}_{file.at.block}"
        self.folder.mkdir(0o700, parents=True, exist_ok=True)
        if not (self.folder / "format").exists():
            write_file(self.folder / "format", b"%d\n" % FORMAT)
        folder.mkdir()
        kept = replace(file, path=folder / file.path.name.lstrip("."))
        self.remember(kept)
        return kept.path

    def remember(self, file: KeptFile) -> None:
        if file.how:
            file.how.to_file(file.path.parent.with_suffix(".json"))

    def _folders(self) -> Iterator[tuple[Path, re.Match[str]]]:
        found = ((it, _PLACE.fullmatch(it.name)) for it in self.folder.glob("[0-9]*"))
        return ((folder, named) for folder, named in found if named)


def factored_meters(rows: Iterable[Row]) -> frozenset[str]:
    return frozenset(row.meter for row in rows if row.factor != 1)


def arrival(path: Path, place: int, at: Moment, how: HowRead | None) -> KeptFile:
    """A file that is about to be kept."""
    # On a rehearsal's clock a file's own time means nothing.
    is_real = abs(at.time - time.time()) < 3_600
    written_at = int(path.stat().st_mtime) + _CLOCKS_MAY_DIFFER if is_real else at.time
    return KeptFile(place, path, at, min(written_at, at.time), version_of(path), how)


def copies_of(content: bytes, files: Iterable[KeptFile]) -> list[KeptFile]:
    alike = (it for it in files if it.version[0] == len(content))
    return [it for it in alike if it.path.read_bytes() == content]


def read_contents(path: Path, options: MeterOptions, meters: frozenset[str], zone: str) -> Contents:
    """Of these meters. One meter's bad row must not cost every home its sharing."""
    read, file = Contents(), OpenedFile(path, replace(options, only=meters))

    def salvage(some: list[str]) -> None:
        for half in (some[: len(some) // 2], some[len(some) // 2 :]):
            if not half or len(read.faults) > _MOST_BAD_METERS:
                continue
            try:
                read.issues += read_issues(file, replace(options, only=frozenset(half)), zone)
            except InputError as error:
                if len(half) == 1:
                    read.faults.append(f"{half[0]}: {error}")
                else:
                    salvage(half)

    try:
        read.issues = read_issues(file, replace(options, only=meters), zone)
    except InputError:
        with notes_sent_to(lambda _: None):
            salvage(sorted(meters))
        if not read.issues or len(read.faults) > _MOST_BAD_METERS:
            raise
    read.digest = sha256(read_bytes(path)).digest()
    return read


def each_once(files: Iterable[tuple[KeptFile, Contents]]) -> Iterator[tuple[KeptFile, Issue]]:
    """A file that comes again must not undo a correction that came between."""
    counted_until: dict[tuple[bytes, str], int] = {}
    for file, read in files:
        for issue in read.issues:
            since = counted_until.get((read.digest, issue.meter), 0)
            if len((part := issue.between(since, file.written_at)).slot):
                yield file, part
        for key in {(read.digest, issue.meter) for issue in read.issues}:
            counted_until[key] = max(counted_until.get(key, 0), file.written_at)


def version_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def stamp(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%dT%H%M%SZ}"


def _seconds(text: str) -> int:
    return int(datetime.strptime(text, _STAMP).timestamp())
