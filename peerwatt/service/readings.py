"""The utility's job: bringing the ledger into line with the files in the inbox."""

from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from clearing.progress import Report
from clearing.slots import SLOT_SECONDS
from clearing.units import Bools
from ledger.market.market import UTILITY
from ledger.market.readings import WINDOW
from ledger.market.refusals import Stage
from ledger.market.values import Day
from peerwatt.files.meters.issues import Combined, Issue
from peerwatt.files.roster import Roster
from peerwatt.files.text import quoted
from peerwatt.notes import Troubles, note, notes_sent_to
from peerwatt.roles.money import collect_if_short
from peerwatt.roles.readings import posting
from peerwatt.roles.readings.restating import stale_days
from peerwatt.roles.readings.roll import ExpectedReadings, expected_readings, roster_or_names
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session
from peerwatt.service.config import Utility
from peerwatt.service.inbox import Inbox
from peerwatt.treasury.backlog import Backlog
from peerwatt.treasury.kept import Moment, factored_meters
from peerwatt.treasury.posting import Breaches, pending_days, post_days
from peerwatt.wording import counted, first_few

_SOURCE = "the inbox"


class ReadingsJob:
    """What it remembers only saves work: after a start it looks at every day again."""

    def __init__(
        self,
        config: Utility,
        key: Key,
        troubles: Troubles,
        report: Report,
        kept: Path | None = None,
    ) -> None:
        """`kept` is a treasury's folder of meter files."""
        self._key, self._troubles, self._report = key, troubles, report
        self._last_call, self._export_only = config.last_call_hours * 3_600, config.export_only
        self.inbox = Inbox(config, troubles, kept)
        self._is_treasurys = kept is not None
        self._posted: object = None
        self.lacking: dict[date, int] = {}
        """How many members' readings each day is without."""
        self._seen: dict[date, object] = {}
        self._cut: tuple[list[Issue], date, dict[date, list[Issue]]] | None = None

    def forget(self) -> None:
        self._seen.clear()
        self._posted = None

    def tend(self, session: Session, roster: Roster, unclosed: list[Day], now: int) -> None:
        posting.require_metered(session)
        session.account(self._key, UTILITY)
        roster = roster_or_names(session, roster)
        self.inbox.factored = factored_meters(row for _, row in roster.rows)
        if session.market.rules.restates:
            self._restate(session, roster, unclosed, now)
            return
        chain, zone = session.market.chain, session.settings.timezone
        self.inbox.refresh(roster.meters, zone, lambda: Moment.of(chain))
        rows = roster.rows
        states = {state.terms.day: state for state in unclosed}
        by_day = self._by_day(session, now)
        days = sorted({*by_day, *(day for day, it in states.items() if it.terms.end <= now)})
        self.lacking = {day: count for day, count in self.lacking.items() if day in days}
        self._seen = {day: seen for day, seen in self._seen.items() if day in days}
        for day in days:
            state, own = states.get(day), by_day.get(day, [])
            is_last_call = state is not None and now >= state.terms.read_by - self._last_call
            is_over = state is None or now >= state.terms.end
            seen = rows, state, is_last_call, [(it.received, it.wh.tobytes()) for it in own]
            if is_over and self._seen.get(day) != seen:
                with self._troubles.noted(f"Readings of {day}"):
                    self._report("Looking at readings")
                    issues = [*by_day.get(day - timedelta(days=1), []), *own]
                    self._tend_day(session, day, issues, roster, is_last_call, now)
                    self._seen[day] = seen

    def _restate(self, session: Session, roster: Roster, unclosed: list[Day], now: int) -> None:
        """As `peerwatt bill` does. Nothing waits, since a late reading costs nobody anything."""
        market, settings, kept = session.market, session.settings, self.inbox.kept
        clock, days = partial(Moment.of, market.chain), market.rules.correction_days
        taken = self.inbox.take(roster.meters, settings.timezone, clock, days)
        files, stages = kept.all(), [(it.terms.day, it.stage) for it in unclosed]
        # Once an hour too, for a day that has ended and for what was reached back or replaced.
        seen = files, roster.rows, settings, stages, market.last_day(), now // 3_600
        if seen == self._posted:
            return
        known = {file.place: read for file, read in taken.items()}
        usual = None if self._is_treasurys else self.inbox.how
        backlog = Backlog(kept.folder, files, roster, settings, market.chain, now, known, usual)
        backlog.begin()
        stale = stale_days(session, backlog.posted.mended_to)
        due = {day for day in (*backlog.due(), *stale) if day < backlog.today}
        breaches, posted = Breaches(backlog), []
        for wanted in post_days(session, self._key, backlog, due, self._report):
            posted.append(wanted)
            if wanted.is_ready:
                self.lacking[wanted.day] = int(wanted.unread.any(axis=1).sum())
            if wanted.differs:
                breaches.add(wanted.day, wanted.homes)
                meters = counted(len(np.unique(wanted.readings.participant)), "meter")
                note(f"Posted the readings of {wanted.day}, from {meters}.")
        for _, breach in breaches:
            note(f"Warning: {breach}.")
        collect_if_short(session, self._key)
        backlog.finish(market.chain, pending_days(session, backlog, posted))
        self.lacking = {day: it for day, it in self.lacking.items() if day >= backlog.oldest}
        self._posted = seen

    def _by_day(self, session: Session, now: int) -> dict[date, list[Issue]]:
        """Each issue cut into the days that can still take readings."""
        oldest = session.day_at(now - WINDOW - 1)
        if self._cut is None or self._cut[0] is not self.inbox.issues or self._cut[1] != oldest:
            by_day: dict[date, list[Issue]] = {}
            for issue in self.inbox.issues:
                first, last = (session.day_at(int(it) * SLOT_SECONDS) for it in issue.slot[[0, -1]])
                day = max(first, oldest)
                while day <= last:
                    slots = session.settings.slots(day)
                    part = issue.between(slots.start, slots.end)
                    by_day.setdefault(day, []).append(part)
                    day += timedelta(days=1)
            self._cut = self.inbox.issues, oldest, by_day
        return self._cut[2]

    def _tend_day(
        self,
        session: Session,
        day: date,
        issues: list[Issue],
        roster: Roster,
        is_last_call: bool,
        now: int,
    ) -> None:
        market = session.market
        state = market.find_day(day)
        if state is None or state.stage <= Stage.CLEARING:
            return
        expected = expected_readings(session, state)
        found = expected.among(issues, roster, self._export_only)
        lacking = expected.lacking(found)
        self.lacking[day] = len(lacking)
        if posting.takes_corrections(state, now):
            if market.rules.corrects:
                self._correct(session, state, found, expected)
            elif expected.differs(found):
                note(f"{day}: the inbox differs from the ledger, where readings are final.")
        elif not lacking or state.slots_read or (is_last_call and found.present.any()):
            self._post(session, state, found, expected)
            if state.slots_read and market.rules.corrects:
                # A file may have come since the posting was interrupted.
                self._correct(session, market.day(day), found, expected)
        else:
            until = session.time(int(state.terms.read_by - self._last_call))
            named = [f"{quoted(name)} ({what})" for name, what in lacking.items()]
            note(f"{day} waits until {until} for {first_few(named)}.")

    def _post(
        self, session: Session, state: Day, found: Combined, expected: ExpectedReadings
    ) -> None:
        day, file = state.terms.day, found.file(expected.takes(found))
        draft = posting.prepare_readings(
            session, self._key, day, _SOURCE, lambda _: file, allow_gaps=True, keep_posted=True
        )
        posting.submit_readings(session, self._key, draft, self._report)
        meters = counted(len(np.unique(draft.readings.participant)), "meter")
        note(f"Posted the readings of {day}, from {meters}.")

    def _correct(
        self, session: Session, state: Day, found: Combined, expected: ExpectedReadings
    ) -> None:
        day, keep = state.terms.day, ~self._corrected_since(session, state, found, expected)
        if not len((file := found.file(keep)).readings):
            return
        # Its warnings were given when the readings were first posted.
        with notes_sent_to(lambda _: None):
            draft = posting.prepare_correction(session, self._key, day, _SOURCE, lambda _: file)
        if charges := posting.submit_correction(session, self._key, draft, self._report):
            readings = counted(sum(charge.readings for charge in charges), "reading")
            note(f"Corrected {readings} of {day}, from {counted(len(charges), 'meter')}.")

    def _corrected_since(
        self, session: Session, state: Day, found: Combined, expected: ExpectedReadings
    ) -> Bools:
        """A correction made by hand holds over the files that came before it."""
        rows = {account.id: at for at, account in enumerate(expected.accounts)}
        later = np.zeros_like(found.present)
        for event in session.market.corrections(state):
            block = session.market.chain.block(event.log.block)
            assert block is not None
            at = [rows[owner] for owner in event.changes.participant.tolist()], event.changes.slot
            later[at] = Moment(block.timestamp, block.number).order > found.received[at]
        return later
