"""One round of the work that the service's keys allow. The chain and the files say what is left."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from pathlib import Path

from ledger.disk import FULL
from ledger.market.actions import finish_recovery
from ledger.market.market import ORACLE
from ledger.market.refusals import Stage
from ledger.market.values import Day
from peerwatt.files.roster import Roster, read_roster
from peerwatt.files.text import quoted
from peerwatt.notes import Troubles, note
from peerwatt.reports.live.days import opened_text, rates_lines, standing, tended_text
from peerwatt.roles import backups, days, rates
from peerwatt.roles.days import LiveOracle
from peerwatt.roles.roster import admit_waiting, roster_in
from peerwatt.roles.session.connection import MarketLocation, connect
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, days_in_progress, unclosed_days
from peerwatt.roles.setup import warn_of_late_readings
from peerwatt.service.config import Config
from peerwatt.service.health import (
    Findings,
    Health,
    Problem,
    check_clock,
    lateness,
    remote_clock,
    remote_doubt,
)
from peerwatt.service.readings import ReadingsJob
from peerwatt.treasury import enrolment
from peerwatt.treasury.folder import Treasury
from peerwatt.wording import counted

_MARKET = "Reaching the market"
_RECOVERY_SECONDS = 600
_LOOK_SECONDS = 60


class Jobs:
    """`keys` are by role."""

    def __init__(
        self, config: Config, location: MarketLocation, keys: Mapping[str, Key], health: Health
    ) -> None:
        self._config, self._location, self._keys, self._health = config, location, keys, health
        self._troubles, self._held = Troubles(), ExitStack()
        self._session: Session | None = None
        self._oracle: LiveOracle | None = None
        self._readings: ReadingsJob | None = None
        self._treasury = Treasury.of(config.folder, keys.get("operator"))
        if config.utility:
            kept = self._treasury.meters if self._treasury else None
            self._readings = ReadingsJob(
                config.utility, keys["utility"], self._troubles, health.beat, kept
            )
        self._said: set[object] = set()
        self._recoveries_seen_at = 0
        self._backed_up: object = None
        self._rates_seen: object = None
        self._has_released = False
        self._in_progress: tuple[object, list[Day]] = None, []

    def close(self) -> None:
        self._session = self._oracle = None
        self._held.close()
        if self._readings:
            self._readings.forget()

    def run_round(self) -> None:
        with self._treasury.locked() if self._treasury else nullcontext():
            self._run_round()

    def _run_round(self) -> None:
        found, session = Findings(), None
        with self._troubles.noted(_MARKET):
            if self._config.folder:
                check_clock(self._config.folder, found)
            session, now, unclosed = self._look()
            if not self._config.folder:
                found.problems += remote_clock(session, now)
        if session is None:
            self.close()
        else:
            for subject, job in self._jobs().items():
                self._health.beat()
                with self._troubles.noted(subject):
                    job(session, unclosed, now)
            with self._troubles.noted("Checking for lateness"):
                self._check(session, now, found)
        with self._troubles.noted("Backups"):
            self._back_up(found)
        if self._troubles.is_disk_full:
            found.problems.append(Problem("disk", FULL))
        for subject in self._troubles.end_round():
            found.problems.append(Problem("failing", f"{subject} fails; the log says why"))
        self._health.end_round(found)

    def _look(self) -> tuple[Session, int, list[Day]]:
        if self._session is None:
            signers = [key.signer for key in self._keys.values()]
            reached = connect(self._location, write=bool(signers), keys=signers)
            self._session = Session(self._held.enter_context(reached))
            warn_of_late_readings(self._session)
        # Anew, for the settings that are published now.
        session = Session(self._session.connection)
        return session, session.market.chain.now(), unclosed_days(session.market)

    def _jobs(self) -> dict[str, Callable[[Session, list[Day], int], None]]:
        """In the order of their deadlines."""
        keys = self._keys
        jobs = [
            ("Settling", self._settle, "oracle" in keys),
            ("Opening days", self._open_days, "operator" in keys),
            ("Admitting members", self._admit, "operator" in keys),
            ("Ending overdue days", self._end_overdue, bool(keys)),
            ("Replacing rates", self._replace_rates, "operator" in keys),
            ("Taking readings", self._take_readings, "utility" in keys),
            ("Finishing recoveries", self._finish_recoveries, bool(keys)),
        ]
        return {subject: job for subject, job, is_ours in jobs if is_ours}

    def _settle(self, session: Session, unclosed: list[Day], now: int) -> None:
        session.account(self._keys["oracle"], ORACLE)
        oracle = self._oracle = self._oracle or self._new_oracle(session)
        for at, state in enumerate(unclosed):
            day = state.terms.day
            if state.stage <= Stage.CLEARING and now >= state.terms.gate:
                with self._troubles.noted(f"Settling {day}"):
                    if tended := oracle.tend(day, self._health.beat):
                        unclosed[at] = tended.state
                        note(tended_text(tended.state, tended.record, session.settings))
                        oracle.warn_of_arrears()

    def _new_oracle(self, session: Session) -> LiveOracle:
        given, feeder = self._config.oracle, None
        assert given is not None
        if given.feeder:
            from peerwatt.files.feeder import read_feeder

            feeder = read_feeder(str(given.feeder))
        return LiveOracle(session, self._keys["oracle"], feeder=feeder, background=given.background)

    def _open_days(self, session: Session, unclosed: list[Day], now: int) -> None:
        given, key = self._config.operator, self._keys["operator"]
        assert given is not None
        for terms in days.due_to_open(session, key, given.days_open, given.rates):
            days.open_day(session, key, terms)
            note(opened_text(terms, now, session.settings))
            self._health.beat()

    def _replace_rates(self, session: Session, unclosed: list[Day], now: int) -> None:
        """Only new settings, or the end of an auction, can leave anything to do."""
        to_come = [state.terms.day for state in unclosed if state.stage <= Stage.CLEARING]
        if session.market.rules.restates and self._rates_seen != (session.settings, to_come):
            plan = rates.plan_rates(session)
            rates.replace_rates(session, self._keys["operator"], plan, self._health.beat)
            traded = [day for day in plan.traded if day not in self._said]
            self._said.update(traded)
            for line in rates_lines(rates.RatesPlan(plan.replace, traded)):
                note(line)
            self._rates_seen = session.settings, to_come

    def _admit(self, session: Session, unclosed: list[Day], now: int) -> None:
        if not (session.market.rules.signed_actions and self._config.ledger):
            return
        if self._treasury and enrolment.has_deliveries(self._treasury, session):
            enrolment.deliver_signed(self._treasury, session)
            if self._readings:
                self._readings.forget()
        for decision in admit_waiting(session, self._keys["operator"], self._roster()):
            if decision.refusal is None:
                note(f"Admitted {quoted(decision.nickname)}.")
            elif decision not in self._said:
                self._said.add(decision)
                note(f"Did not admit {quoted(decision.nickname)}: {decision.refusal}")

    def _end_overdue(self, session: Session, unclosed: list[Day], now: int) -> None:
        """Also finishes the closing of a day, where that was interrupted."""
        key = next(iter(self._keys.values()))
        for at, state in enumerate(unclosed):
            if days.can_end(state, now):
                with self._troubles.noted(f"Ending {state.terms.day}"):
                    unclosed[at] = days.end(session, key, state, self._health.beat)
                    note(standing(unclosed[at], session.settings))
        if not self._has_released:
            # A stop can leave some of a day's locks, which only a look at each member finds.
            days.release(session, key, self._health.beat)
            self._has_released = True

    def _take_readings(self, session: Session, unclosed: list[Day], now: int) -> None:
        assert self._readings is not None
        if not self._config.folder and (doubt := remote_doubt(session, now)):
            raise doubt  # By a wrong date, files would be refused as old, or hold over later ones.
        self._readings.tend(session, self._roster(), unclosed, now)

    def _finish_recoveries(self, session: Session, unclosed: list[Day], now: int) -> None:
        market = session.market
        if not market.rules.signed_actions or now < self._recoveries_seen_at + _RECOVERY_SECONDS:
            return
        for account in market.participants():
            recovery = account.membership and account.membership.recovery
            if recovery and recovery.effective_at <= now:
                finish_recovery(market, next(iter(self._keys.values())).signer, account.id)
                note(f"Finished the recovery of {quoted(account.name)}.")
        self._recoveries_seen_at = now

    def _roster(self) -> Roster:
        if folder := self._config.folder:
            return roster_in(folder)
        file = self._config.roster
        return read_roster(file, note_others=False) if file else Roster()

    def _check(self, session: Session, now: int, found: Findings) -> None:
        block = session.market.chain.head().number
        # A gate or a deadline can change a day's stage with no transaction.
        if self._in_progress[0] != (moment := (block, now // _LOOK_SECONDS)):
            self._in_progress = moment, days_in_progress(session.market)
        unclosed = self._in_progress[1]
        found.problems += lateness(session, unclosed, now)
        found.gauges |= {
            "block": block,
            "days_open": sum(now < day.terms.gate for day in unclosed),
            "days_awaiting_readings": sum(
                day.stage == Stage.METERING and day.terms.end <= now for day in unclosed
            ),
        }
        if self._readings:
            refused, lacking = self._readings.inbox.refused(), sum(self._readings.lacking.values())
            found.gauges |= {"files_refused": refused, "readings_lacking": lacking}
            if refused:
                detail = f"the inbox has {counted(refused, 'file')} set aside in refused/"
                found.problems.append(Problem("refused", detail))

    def _back_up(self, found: Findings) -> None:
        """When something has changed, and the newest backup is old enough."""
        given, folder = self._config.backups, self._config.folder
        if given is None or folder is None:
            return
        newest = backups.newest_backup(folder, given.folder)
        beside = (file for pattern in backups.BESIDE for file in sorted(folder.glob(pattern)))
        content = found.gauges.get("block"), list(map(_changed_at, beside))
        written_at = backups.written_at(newest) if newest else 0
        is_old = time.time() - written_at >= 60 * given.every_minutes

        def is_too_large() -> bool:
            return given.keep is None and backups.are_too_large(folder, given.folder)

        try:
            # At a start, too many may be left by a kill, or by a release that did not thin them.
            is_due = is_old or (self._backed_up is None and is_too_large())
            if newest is None or (is_due and content != self._backed_up):
                newest = backups.write_backup(folder, given.folder, given.keep, self._health.beat)
                self._backed_up, written_at = content, backups.written_at(newest)
                note(f"Backed up to {newest}.")
        except Exception:
            found.problems.append(Problem("backup", "a backup is due, and cannot be written"))
            raise
        finally:
            found.gauges["last_backup_timestamp_seconds"] = written_at
        if is_too_large():
            found.problems.append(Problem("backup", f"{backups.TOO_LARGE}; the log says why"))


def _changed_at(file: Path) -> float:
    return file.stat().st_mtime if file.exists() else 0
