"""The folder that the utility drops meter files into.

A file is moved whole to `refused/`, or among the kept files: those in `taken/`, or the treasury's
where `peerwatt bill` keeps this market's.
"""

import re
import shutil
import time
from collections.abc import Callable
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from clearing.choices import as_flag, choices_worded
from clearing.errors import InputError
from clearing.rules import COMMUNITY_2
from clearing.slots import SLOT_SECONDS
from ledger.disk import write_file
from peerwatt.files.meters.issues import Issue
from peerwatt.files.text import read_bytes
from peerwatt.notes import Troubles, note, notes_sent_to
from peerwatt.service.config import Utility
from peerwatt.treasury.kept import (
    Contents,
    HowRead,
    KeptFile,
    KeptFiles,
    Moment,
    arrival,
    copies_of,
    each_once,
    read_contents,
    stamp,
    version_of,
)
from peerwatt.wording import counted

TAKEN, REFUSED, REASON = "taken", "refused", "reason.txt"
_UNFINISHED = re.compile(r"[.~].*|.*(\.(part|partial|filepart|tmp|temp|crdownload)|~)", re.I)


class Inbox:
    def __init__(self, config: Utility, troubles: Troubles, kept: Path | None = None) -> None:
        """`kept` is a treasury's folder of meter files."""
        self._config, self._folder, self._troubles = config, config.inbox, troubles
        self.kept, self._is_own = KeptFiles(kept or config.inbox / TAKEN), kept is None
        choices = tuple((it.name, it.value) for it in config.files.choices())
        self.how = HowRead(format=1, choices=choices, export_only=tuple(config.export_only))
        self.factored = frozenset[str]()
        """The meters whose factor is on the roster, so that a file's own is refused."""
        self._zone, self._meters = "UTC", frozenset[str]()
        self._read: dict[KeptFile, Contents] = {}
        self.issues: list[Issue] = []
        """In order of arrival. It is another list whenever they change."""

    def refused(self) -> int:
        return len(list(self._folder.glob(f"{REFUSED}/*/{REASON}")))

    def refresh(self, meters: frozenset[str], zone: str, clock: Callable[[], Moment]) -> None:
        """For a market that does not restate: takes the new files, and holds all in `issues`."""
        days, before = COMMUNITY_2.correction_days, list(self._read)
        if (meters, zone) != (self._meters, self._zone):
            self._meters, self._zone, self._read, before = meters, zone, {}, []
            self.issues = []
        known, self._read, oldest = self._read, {}, _oldest(clock(), days)
        for file in (it for it in self.kept.all() if it.at.time > oldest):
            # Its number, since a file's name may be a meter's.
            with self._troubles.noted(f"Inbox file {file.place}"), notes_sent_to(lambda _: None):
                options = self.how.options(zone, self.factored)
                read = known.get(file) or read_contents(file.path, options, meters, zone)
                self._read[file] = read
        self._read |= self.take(meters, zone, clock, days)
        if list(self._read) != before:
            once = each_once(self._read.items())
            self.issues = [replace(issue, received=file.at.order) for file, issue in once]

    def take(
        self, meters: frozenset[str], zone: str, clock: Callable[[], Moment], days: int
    ) -> dict[KeptFile, Contents]:
        """The files that have stopped changing. Readings count for `days`, by the `clock`."""
        self._folder.mkdir(parents=True, exist_ok=True)
        taken: dict[KeptFile, Contents] = {}
        for count, path in enumerate(self._arrivals(), 1):
            with self._troubles.noted(f"Inbox, new file {count}"):
                taken |= self._take(path, meters, zone, clock(), days)
        return taken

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

    def _take(
        self, path: Path, meters: frozenset[str], zone: str, at: Moment, days: int
    ) -> dict[KeptFile, Contents]:
        files = self.kept.all()
        how = self.how.after(files[-1].how if files and not self._is_own else None)
        file = arrival(path, self.kept.next_place(), at, None if self._is_own else how)
        try:
            # The docs of the config explain its keys as the flags of `meter inspect`.
            with choices_worded(as_flag):
                read = read_contents(path, how.options(zone, self.factored), meters, zone)
            if read.issues and all(_end(it) < _oldest(at, days) for it in read.issues):
                raise InputError(
                    f"{path}: all of its days are past the {days} days for corrections"
                )
        except Exception as error:  # Whatever a file does to the reader, it must not come back.
            read, cause = None, str(error) if isinstance(error, InputError) else repr(error)
        if version_of(path) != file.version:
            return {}
        if read is None:
            path.rename(self._refuse(path, at.time, cause))
            return {}
        if read.faults:
            cause = "\n".join(["The other meters were taken, and these were not:", *read.faults])
            shutil.copyfile(path, self._refuse(path, at.time, cause))
        is_repeat = bool(copies_of(read_bytes(path), files))
        file = replace(file, path=self.kept.place_for(file))
        if self._is_own:
            path.rename(file.path)
        else:
            write_file(file.path, read_bytes(path), mode=0o600)
            path.unlink()
        note(f"Took {path.name} as file {file.place}: {_summary(file, read, is_repeat, days)}.")
        return {file: read}

    def _refuse(self, path: Path, now: int, cause: str) -> Path:
        """Where the file goes, beside its reason."""
        mark = sha256(f"{path} {version_of(path)}".encode(errors="replace")).hexdigest()[:8]
        folder = self._folder / REFUSED / f"{stamp(now)[:8]}_{mark}"
        folder.mkdir(parents=True, exist_ok=True)
        advice = "A flag named here is a key under [utility.files] in the config.\n" * (
            " --" in cause
        )
        write_file(folder / REASON, f"{cause}\n{advice}".encode(errors="backslashreplace"))
        note(f"Set {path.name} aside in {folder}: {cause}")
        return folder / (path.name if path.name != REASON else f"the-{REASON}")


def _summary(file: KeptFile, read: Contents, is_repeat: bool, days: int) -> str:
    if not read.issues:
        return "it has no meter that is on the roster"
    parts = [counted(len({it.meter for it in read.issues}), "meter")]
    if is_repeat and file.path.stem not in {it.meter for it in read.issues}:
        parts.append("the same file came before, and replaces nothing")
    if max(map(_end, read.issues)) > file.written_at:
        parts.append("slots that had not ended when it was written are left out")
    if min(it.slot[0] for it in read.issues) * SLOT_SECONDS < _oldest(file.at, days):
        parts.append(f"days past the {days} days for corrections are left out")
    return "; ".join(parts)


def _oldest(now: Moment, days: int) -> int:
    return now.time - (days + 1) * 86_400


def _end(issue: Issue) -> int:
    return (int(issue.slot[-1]) + 1) * SLOT_SECONDS
