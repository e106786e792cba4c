"""The folder that the utility drops meter files into.

A file is moved whole, by one rename, to `taken/` or `refused/`. The folder that it gets in `taken/`
is named by its place in line, when it was written, and the time and block at which it was taken.
Those files are all the state there is: they are read again after a start, and when the roster's
meters change.
"""

import re
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from clearing.choices import as_flag, choices_worded
from clearing.errors import InputError
from clearing.slots import SLOT_SECONDS
from ledger.disk import write_file
from ledger.market.readings import WINDOW
from peerwatt.files.meters.issues import Issue, read_issues
from peerwatt.files.meters.series import MeterOptions
from peerwatt.files.text import read_bytes
from peerwatt.notes import Troubles, note, notes_sent_to
from peerwatt.service.config import Utility
from peerwatt.wording import counted

FORMAT = 1
"""Of the folders' names in `taken/`, where the file `format` holds it."""
TAKEN, REFUSED, REASON = "taken", "refused", "reason.txt"
_UNFINISHED = re.compile(r"[.~].*|.*(\.(part|partial|filepart|tmp|temp|crdownload)|~)", re.I)
_PLACE = re.compile(r"(\d+)_(\d{8}T\d{6}Z)_(\d{8}T\d{6}Z)_(\d+)")
_STAMP = "%Y%m%dT%H%M%S%z"
_KEPT = WINDOW + 86_400
_MOST_BAD_METERS = 8
_CLOCKS_MAY_DIFFER = 60


class Moment(NamedTuple):
    """Blocks may share a second, and a restore sets their numbers back, so order needs both."""

    time: int
    block: int

    @property
    def order(self) -> int:
        return self.time * 2**31 + self.block % 2**31


@dataclass
class _Read:
    digest: bytes = b""
    issues: list[Issue] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Of the meters that were left out."""


@dataclass(frozen=True, order=True)
class _Taken:
    place: int
    path: Path
    at: Moment
    written_at: int
    version: tuple[int, int]
    """Size and time: a writer that had only paused goes on writing to the file that was moved."""


class Inbox:
    def __init__(self, config: Utility, troubles: Troubles) -> None:
        self._config, self._folder, self._troubles = config, config.inbox, troubles
        self._zone, self._meters = "UTC", frozenset[str]()
        self._read: dict[_Taken, _Read] = {}
        self.issues: list[Issue] = []
        """In order of arrival. It is another list whenever they change."""

    def refused(self) -> int:
        return len(list(self._folder.glob(f"{REFUSED}/*/{REASON}")))

    def refresh(self, meters: frozenset[str], zone: str, clock: Callable[[], Moment]) -> None:
        """Takes in the files that have stopped changing. `clock` gives the market's time."""
        self._require_format()
        before = list(self._read)
        if (meters, zone) != (self._meters, self._zone):
            self._meters, self._zone, self._read, before = meters, zone, {}, []
            self.issues = []
        known, self._read = self._read, {}
        for taken in self._taken(clock().time):
            # Its number, since a file's name may be a meter's.
            with self._troubles.noted(f"Inbox file {taken.place}"):
                self._read[taken] = known.get(taken) or self._read_again(taken)
        for count, path in enumerate(self._arrivals(), 1):
            with self._troubles.noted(f"Inbox, new file {count}"):
                self._take(path, clock())
        if list(self._read) != before:
            self.issues = list(self._each_once())

    def _require_format(self) -> None:
        file = self._folder / TAKEN / "format"
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            write_file(file, b"%d\n" % FORMAT)
        if file.read_bytes().strip() != b"%d" % FORMAT:
            raise InputError(f"{file} is not {FORMAT}; a later format needs a later Peerwatt")

    def _taken(self, now: int) -> list[_Taken]:
        found = []
        for folder in (self._folder / TAKEN).iterdir():
            if named := _PLACE.fullmatch(folder.name):
                written_at, at = _seconds(named[2]), Moment(_seconds(named[3]), int(named[4]))
                for path in folder.iterdir() if at.time > now - _KEPT else ():
                    found.append(_Taken(int(named[1]), path, at, written_at, _version(path)))
        return sorted(found)

    def _arrivals(self) -> list[Path]:
        """Oldest first, from subfolders too."""
        found, folders = [], [self._folder]
        while folders:
            for path in folders.pop().iterdir():
                if _UNFINISHED.fullmatch(path.name) or path.is_symlink():
                    continue
                if path.is_dir() and path not in (self._folder / TAKEN, self._folder / REFUSED):
                    folders.append(path)
                # A copy may keep the time of its original, but not the time of its last change.
                elif path.is_file() and (
                    time.time() - path.stat().st_ctime >= self._config.quiet_seconds
                ):
                    found.append((path.stat().st_mtime_ns, path))
        return [path for _, path in sorted(found)]

    def _take(self, path: Path, at: Moment) -> None:
        version, now = _version(path), at.time
        try:
            # The docs of the config explain its keys as the flags of `meter inspect`.
            with choices_worded(as_flag):
                read = self._read_file(path)
            if read.issues and all(_end(it) < now - _KEPT for it in read.issues):
                raise InputError(f"{path}: all of its days are past the 62 days for corrections")
        except Exception as error:  # Whatever a file does to the reader, it must not come back.
            read, cause = None, str(error) if isinstance(error, InputError) else repr(error)
        if _version(path) != version:
            return
        if read is None:
            path.rename(self._refuse(path, now, cause))
            return
        if read.faults:
            cause = "\n".join(["The other meters were taken, and these were not:", *read.faults])
            shutil.copyfile(path, self._refuse(path, now, cause))
        # On a rehearsal's clock a file's own time means nothing.
        is_real = abs(now - time.time()) < 3_600
        written_at = min(now, int(path.stat().st_mtime) + _CLOCKS_MAY_DIFFER) if is_real else now
        places = (_PLACE.fullmatch(it.name) for it in (self._folder / TAKEN).iterdir())
        place = 1 + max((int(it[1]) for it in places if it), default=0)
        folder = self._folder / TAKEN / f"{place:06}_{_stamp(written_at)}_{_stamp(now)}_{at.block}"
        folder.mkdir()
        taken = _Taken(place, path.rename(folder / path.name), at, written_at, version)
        note(f"Took {path.name} as file {place}: {self._summary(taken, read)}.")
        self._read[taken] = read

    def _refuse(self, path: Path, now: int, cause: str) -> Path:
        """Where the file goes, beside its reason."""
        mark = sha256(f"{path} {_version(path)}".encode(errors="replace")).hexdigest()[:8]
        folder = self._folder / REFUSED / f"{_stamp(now)[:8]}_{mark}"
        folder.mkdir(parents=True, exist_ok=True)
        advice = "A flag named here is a key under [utility.files] in the config.\n" * (
            " --" in cause
        )
        write_file(folder / REASON, f"{cause}\n{advice}".encode(errors="backslashreplace"))
        note(f"Set {path.name} aside in {folder}: {cause}")
        return folder / (path.name if path.name != REASON else f"the-{REASON}")

    def _read_again(self, taken: _Taken) -> _Read:
        with notes_sent_to(lambda _: None):
            return self._read_file(taken.path)

    def _read_file(self, path: Path) -> _Read:
        read = _Read(sha256(read_bytes(path)).digest())
        options = replace(self._config.files.options(self._zone), only=self._meters)
        try:
            read.issues = read_issues(path, options, self._zone)
        except InputError:
            with notes_sent_to(lambda _: None):
                self._salvage(path, options, sorted(self._meters), read)
            if not read.issues or len(read.faults) > _MOST_BAD_METERS:
                raise
        read.issues = [it for it in read.issues if len(it.slot)]
        return read

    def _salvage(self, path: Path, options: MeterOptions, meters: list[str], read: _Read) -> None:
        """One meter's bad row must not cost every home its sharing, so halve until it is alone."""
        for half in (meters[: len(meters) // 2], meters[len(meters) // 2 :]):
            if not half or len(read.faults) > _MOST_BAD_METERS:
                continue
            try:
                read.issues += read_issues(path, replace(options, only=frozenset(half)), self._zone)
            except InputError as error:
                if len(half) == 1:
                    read.faults.append(f"{half[0]}: {error}")
                else:
                    self._salvage(path, options, half, read)

    def _summary(self, taken: _Taken, read: _Read) -> str:
        meters = {it.meter for it in read.issues}
        if not meters:
            return "it has no meter that is on the roster"
        parts = [counted(len(meters), "meter")]
        same = (other for other in self._read.values() if other.digest == read.digest)
        if any(meters == {it.meter for it in other.issues} for other in same):
            parts.append("the same file came before, and replaces nothing")
        if max(map(_end, read.issues)) > taken.written_at:
            parts.append("slots that had not ended when it was written are left out")
        if min(it.slot[0] for it in read.issues) * SLOT_SECONDS < taken.at.time - _KEPT:
            parts.append("days past the 62 days for corrections are left out")
        return "; ".join(parts)

    def _each_once(self) -> Iterator[Issue]:
        """A file that comes again must not undo a correction that came between."""
        counted_until: dict[tuple[bytes, str], int] = {}
        for taken, read in self._read.items():
            for issue in read.issues:
                since = counted_until.get((read.digest, issue.meter), taken.at.time - 2 * _KEPT)
                if len((part := issue.between(since, taken.written_at)).slot):
                    yield replace(part, received=taken.at.order)
            for key in {(read.digest, issue.meter) for issue in read.issues}:
                counted_until[key] = max(counted_until.get(key, 0), taken.written_at)


def _version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _end(issue: Issue) -> int:
    return (int(issue.slot[-1]) + 1) * SLOT_SECONDS


def _stamp(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%dT%H%M%SZ}"


def _seconds(stamp: str) -> int:
    return int(datetime.strptime(stamp, _STAMP).timestamp())
