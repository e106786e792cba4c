"""/health and /metrics. Anyone may read them, so they give dates and counts, and name nobody."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector

from ledger.chains.embedded import LONGEST_PAUSE_DAYS
from ledger.errors import DateInDoubt
from ledger.folder import own_chain
from ledger.market.refusals import Stage
from ledger.market.values import Day
from peerwatt.roles.days import next_to_open
from peerwatt.roles.session.session import Session
from peerwatt.server.auth.audience import anyone

STUCK_SECONDS = 1_800
KINDS = (
    *("starting", "stuck", "failing", "clock", "disk", "backup"),
    *("unopened", "unsettled", "unread", "unclosed", "refused"),
)
GAUGES = {
    "block": "The number of the chain's latest block",
    "days_open": "Days that take offers",
    "days_awaiting_readings": "Days that are over and have no readings yet",
    "readings_lacking": "Members' days that can be corrected and lack whole readings in the inbox",
    "files_refused": "Files set aside in the inbox",
    "last_backup_timestamp_seconds": "When the newest backup was written",
}
_GRACE_SECONDS = 900
_RATES_DUE_SECONDS = 7_200
_READINGS_DUE_SECONDS = 7 * 86_400


@dataclass(frozen=True)
class Problem:
    kind: str
    detail: str


@dataclass
class Findings:
    """What one round of jobs found."""

    problems: list[Problem] = field(default_factory=list)
    gauges: dict[str, float] = field(default_factory=dict)


class Health(Collector):
    """The jobs write it, and requests only read it, so it answers when the chain does not."""

    def __init__(self) -> None:
        self.rounds = 0
        self._found = Findings([Problem("starting", "the first round of jobs has not ended")])
        self._active_at = time.monotonic()

    def beat(self, step: str = "", done: int = 0, total: int = 0) -> None:
        self._active_at = time.monotonic()

    def end_round(self, found: Findings) -> None:
        self.beat()
        self._found, self.rounds = found, self.rounds + 1

    def problems(self) -> list[Problem]:
        idle = time.monotonic() - self._active_at
        stuck = Problem("stuck", f"no job has made progress for {idle // 60:.0f} minutes")
        return [*self._found.problems, *[stuck] * (idle > STUCK_SECONDS)]

    def collect(self) -> Iterator[Metric]:
        kinds = [problem.kind for problem in self.problems()]
        problems = GaugeMetricFamily("peerwatt_problems", "As in /health", labels=["kind"])
        for kind in KINDS:
            problems.add_metric([kind], kinds.count(kind))
        yield problems
        yield CounterMetricFamily("peerwatt_rounds", "Rounds of jobs since the start", self.rounds)
        for name, value in self._found.gauges.items():
            yield GaugeMetricFamily(f"peerwatt_{name}", GAUGES[name], value)


def check_clock(folder: Path, found: Findings) -> None:
    """Raises where no job may run. With a clock that is behind, the ledger's time stands still."""
    with own_chain(folder) as chain:
        if chain is None:
            return
        if (behind := -chain.idle_seconds()) > _GRACE_SECONDS:
            detail = f"the clock is {behind // 60:,} minutes behind the ledger's last block"
            found.problems.append(Problem("clock", detail))
        try:
            chain.require_date()
        except DateInDoubt as doubt:
            found.problems.append(Problem("clock", str(doubt)))
            raise


def remote_doubt(session: Session, now: int) -> DateInDoubt | None:
    """Only the server knows whether its date is confirmed, so here it is in doubt until a block."""
    door, last = session.connection.door, session.market.chain.head().timestamp
    is_in_doubt = door and door.embedded and now - last > LONGEST_PAUSE_DAYS * 86_400
    return DateInDoubt(session.day_at(now), session.day_at(last)) if is_in_doubt else None


def remote_clock(session: Session, now: int) -> Iterator[Problem]:
    """For a role on a machine of its own, whose clock dates the files that it is given."""
    door, apart = session.connection.door, abs(now - int(time.time()))
    if doubt := remote_doubt(session, now):
        yield Problem("clock", str(doubt))
    elif door and door.embedded and not door.simulated and apart > _GRACE_SECONDS:
        yield Problem("clock", f"the clock is {apart // 60:,} minutes from the server's")


def lateness(session: Session, unclosed: list[Day], now: int) -> Iterator[Problem]:
    """The work that is overdue, whichever machine holds the key for it."""
    day = next_to_open(session, now)
    gate, last = session.settings.gate_time(day), session.market.last_day()
    # The next day's gate comes into view as one closes, and dynamic rates only hours before it.
    notice = _RATES_DUE_SECONDS if session.settings.dynamic_rates else 86_400 - _GRACE_SECONDS
    if (last is None or last < day) and now > gate - notice:
        yield Problem("unopened", f"{day} is not open, and its gate is {session.time(gate)}")
    for state in unclosed:
        day, terms = state.terms.day, state.terms
        if state.stage <= Stage.CLEARING:
            if now > terms.gate + _GRACE_SECONDS:
                due = session.time(terms.settle_by)
                yield Problem("unsettled", f"{day} is not settled, and is void after {due}")
        elif now > terms.read_by + _GRACE_SECONDS:
            yield Problem("unclosed", f"{day} is past its deadline for readings, and not paid out")
        elif state.stage == Stage.METERING and now > terms.read_by - _readings_notice(state):
            due = session.time(terms.read_by)
            yield Problem("unread", f"{day} still waits for readings, which are due by {due}")


def _readings_notice(state: Day) -> int:
    """Seconds of warning before the deadline: half the wait, or less where files come monthly."""
    half = (state.terms.read_by - state.terms.end) // 2
    return min(half, _READINGS_DUE_SECONDS) if state.terms.rules.restates else half


def health_router(health: Health) -> APIRouter:
    router, registry = APIRouter(include_in_schema=False), CollectorRegistry()
    registry.register(health)
    ProcessCollector(registry=registry)

    @router.api_route("/health", methods=["GET", "HEAD"])
    @anyone
    def show_health() -> Response:
        rounds, problems = health.rounds, [vars(problem) for problem in health.problems()]
        answer = {"ok": not problems, "problems": problems, "rounds": rounds}
        return JSONResponse(answer, 503 if problems else 200, {"Cache-Control": "no-store"})

    @router.get("/metrics")
    @anyone
    def show_metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return router
