"""The latest audit and the export, both of which take too long to make on every request."""

import datetime as dt
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from ledger.disk import replacing
from peerwatt.audit.report import AuditReport
from peerwatt.roles.exports import write_export
from peerwatt.server.values import View

_LEAST_REST_SECONDS = 5
# So that visitors can keep it busy for at most a fifth of the time.
_REST_OVER_WORK = 4
_LOW_PRIORITY = 5
_SIGNED_EXPORT_SECONDS = 600


class Head(View):
    block: int
    hash: str


class Completeness(View):
    host: str | None
    signed_at: str | None
    vouched_to: int | None
    summary: str


class Finding(View):
    check: str
    message: str
    block: int | None
    day: dt.date | None
    slot: str | None
    participant: str | None
    expected: str | None
    found: str | None


class AuditResult(View):
    """As `peerwatt audit --json` prints it."""

    passed: bool
    head: Head | None
    """The last block that it covers."""
    completeness: Completeness
    funds: str | None
    counts: dict[str, int]
    checks: dict[str, str]
    finding_count: int
    findings: list[Finding]
    warning_count: int
    warnings: list[Finding]
    notes: list[str]


class Audit(View):
    result: AuditResult | None
    """The latest. Null until the first has finished."""
    up_to_date: bool
    running: bool
    fault: str | None
    """Why the last attempt gave no result."""

    def verdict_only(self) -> "Audit":
        """Findings, warnings and notes name members, and a fault may too."""
        blank: dict[str, object] = {"funds": None, "findings": [], "warnings": [], "notes": []}
        return Audit(
            result=self.result and self.result.model_copy(update=blank),
            up_to_date=self.up_to_date,
            running=self.running,
            fault=self.fault and "the operator can see why",
        )


class AuditRunner:
    """Audits in a process of its own, when someone asks and the chain has moved on."""

    def __init__(self, arguments: Sequence[str], first: AuditReport | None = None) -> None:
        self._command = [sys.executable, "-P", "-m", "peerwatt", "audit", "--json", *arguments]
        self._result = AuditResult.model_validate(first.to_dict()) if first else None
        self._fault: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._rest_until = 0.0
        self._lock = threading.Lock()

    def latest(self, head_hash: str) -> Audit:
        with self._lock:
            result = self._result
            up_to_date = bool(result and result.head and result.head.hash == head_hash)
            if not (up_to_date or self._process or time.monotonic() < self._rest_until):
                self._start()
            running = self._process is not None
            return Audit(result=result, up_to_date=up_to_date, running=running, fault=self._fault)

    def close(self) -> None:
        if process := self._process:
            process.terminate()
            process.wait()

    def _start(self) -> None:
        try:
            process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
            )
        except OSError as error:
            self._fault = f"the audit could not start: {error.strerror}"
            return
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, _LOW_PRIORITY)
        self._process = process
        threading.Thread(target=self._collect, args=[process], name="audit", daemon=True).start()

    def _collect(self, process: "subprocess.Popen[bytes]") -> None:
        started = time.monotonic()
        output, errors = process.communicate()
        with self._lock:
            try:
                self._result, self._fault = AuditResult.model_validate_json(output), None
            except ValidationError:
                lines = errors.decode(errors="replace").splitlines() or ["it was stopped"]
                self._fault = lines[-1].removeprefix("peerwatt: ")
            now = time.monotonic()
            self._rest_until = now + max(_LEAST_REST_SECONDS, _REST_OVER_WORK * (now - started))
            self._process = None


class Exports:
    """One file for each head, however many ask for it. A signed one is renewed as it ages."""

    def __init__(self, ledger: Path, scratch: Path) -> None:
        self._ledger, self._scratch = ledger, scratch
        self._files: list[tuple[int, Path]] = []
        self._stale_at = math.inf
        self._lock = threading.Lock()

    def covering(self, block: int) -> tuple[int, Path]:
        """An export up to this block at least: its last block, and its file."""
        with self._lock:
            if not self._files or self._files[-1][0] < block or self._stale_at < time.monotonic():
                path = self._scratch / f"export-{time.monotonic_ns()}.jsonl"
                with replacing(path) as file:
                    end = write_export(self._ledger, file)
                self._files.append((end.number, path))
                if end.head:
                    self._stale_at = time.monotonic() + _SIGNED_EXPORT_SECONDS
            # The one before may be about to be sent.
            while len(self._files) > 2:
                self._files.pop(0)[1].unlink()
            return self._files[-1]
