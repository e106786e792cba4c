"""The community rules where slots are restated, as the auditor follows them, and such a day."""

from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from itertools import groupby

import numpy as np

from clearing.tables import MarkedReadings, Orders, PostedReadings, Rights, Trades
from clearing.units import format_kwh, format_money, format_price
from ledger.market import actions
from ledger.market import events as on
from ledger.market.layouts import day_number, pack_marked
from ledger.market.market import MAX_PARTICIPANTS, UTILITY
from ledger.market.postings import posting_data
from ledger.market.refusals import Stage
from oracle.settings.published import Published
from peerwatt.audit.community.arithmetic import Settled, settle
from peerwatt.audit.community.debts import RestatedAccounts
from peerwatt.audit.community.rulebook import CommunityDay, CommunityRulebook
from peerwatt.audit.context import Context, Publication
from peerwatt.audit.location import Location
from peerwatt.audit.rulebook import SETTLED_COLUMNS, DayAudit, warn_of_unread_trades
from peerwatt.audit.terms import check_terms
from peerwatt.audit.totals import add_readings
from peerwatt.wording import counted, day_spans, first_few, slot_spans

_YEAR = 366 * 86_400
_DAYS_AHEAD = timedelta(days=3)
_NAMED = 10
_POSTED_COLUMNS: dict[str, tuple[str, Callable[[int], str]]] = SETTLED_COLUMNS | {
    "sells": ("whether a reading's gain counts", str),
    "gain": ("a reading's gain", format_money),
    "standing_charge": ("a reading's standing charge", format_money),
}
_OF_A_SLOT: list[tuple[str, str, str, Callable[[int], str]]] = [
    ("price", "sharing_price", "the sharing price", format_price),
    ("wh", "wh", "the volume shared in kWh", format_kwh),
    ("taken_gain", "taken_gain", "the gain on energy taken", format_price),
    ("given_gain", "given_gain", "the gain on energy given", format_price),
]


class RestatingRulebook(CommunityRulebook):
    accounts: RestatedAccounts
    OWN_EVENTS = (on.SlotPosted,)

    def __init__(self, context: Context) -> None:
        super().__init__(context, RestatedAccounts())
        self._days: dict[date, RestatedDay] = {}
        self._held_keys: set[int] = set()
        self.unsigned_slots: list[on.SlotPosted] = []
        """Those of the batch in hand, whose signature comes after them."""

    def follow(self, here: Location, event: on.Event) -> None:
        if isinstance(event, on.SlotPosted):
            self.unsigned_slots.append(event)
            return
        super().follow(here, event)
        match event:
            case on.ReachedBack():
                self._reach_back(here, event)
            case on.Adjusted():
                signed = event.participant, event.kind, event.amount, event.reference, event.reason
                data = actions.Adjustment(*signed).data(self.context.domain, event.consent)
                self.keys.require_consent(here, "an adjustment", UTILITY, data, event.consent)
            case on.KeyHeld():
                key = self.accounts.holders[event.participant].key
                here.compare("signatures", "the key that the operator holds", key, event.key)
                self._held_keys.add(event.participant)
            case on.KeyChanged():
                self._held_keys.discard(event.account)

    def open(self, here: Location, opened: on.DayOpened, published: Published | None) -> DayAudit:
        day = self._days[opened.day] = RestatedDay(self, opened, published)
        return day

    def end_block(self, here: Location) -> None:
        if self.unsigned_slots:
            here.fail("signatures", "slots were posted with no signature after them")
            self.unsigned_slots.clear()

    def finish(self, here: Location) -> None:
        super().finish(here)
        report = here.report
        report.late_rates = [when for when, day in self._days.items() if day.has_late_rates]
        if first := [when for when in report.late_rates if self._days[when].has_first_rates]:
            report.note(
                f"The market was set up later, so its first rates apply to {day_spans(first)}."
            )
        if late := set(report.late_rates) - set(first):
            here.warn("terms", f"rates were published after their day began: {day_spans(late)}")
        report.held_keys = [here.name(member) for member in sorted(self._held_keys)]
        if names := report.held_keys:
            report.note(
                f"The operator holds the key for {counted(len(names), 'member')} "
                f"({first_few(names, _NAMED)}). What it signed for them is its word."
            )

    def _reach_back(self, here: Location, event: on.ReachedBack) -> None:
        member, days = event.participant, (event.first_day, event.last_day)
        signed = *days, event.limit_watts, event.sells, event.fee
        action = actions.ReachBack(self.accounts.holders[member].key, *signed)
        data = action.data(self.context.domain, event.consent)
        self.keys.require_consent(here, "a reach back", member, data, event.consent)
        self.accounts.agree_fee(here, event, self.context.publications[-1].fee)
        if not (any(days) or event.limit_watts or event.sells):
            return
        now = datetime.fromtimestamp(here.timestamp, UTC)
        earliest = day_number(now - timedelta(seconds=_YEAR))
        latest = day_number(max([(now + _DAYS_AHEAD).date(), *self._days]))
        if not earliest <= event.first_day <= event.last_day <= latest:
            values = (f"{first} to {last}" for first, last in ((earliest, latest), days))
            here.fail("terms", "a reach back is for days beyond its bounds", *values)
        for when, day in self._days.items():
            if event.first_day <= day_number(when) <= event.last_day:
                day.note_change()


class RestatedDay(CommunityDay):
    """It never closes. Its trades and its latest postings stay in the table store."""

    _rulebook: RestatingRulebook

    def __init__(
        self, rulebook: RestatingRulebook, opened: on.DayOpened, published: Published | None
    ) -> None:
        super().__init__(rulebook, opened, published)
        self._editions = [opened.terms]
        self._revision = 0
        self._posted: dict[int, tuple[int, int]] = {}
        """By slot: the edition of the rates that it stands under, and its sharing price."""
        self._may_be_stale = self.has_late_rates = self.has_first_rates = False

    def note_change(self) -> None:
        """Of its rates or its members, which reaches a slot only when that is posted again."""
        self._may_be_stale |= bool(self._posted)

    def follow(self, here: Location, event: on.DayEvent) -> None:
        if isinstance(event, on.ReadingsPosted | on.RatesReplaced | on.LockReleased):
            self._end_empty_auction(here)
        super().follow(here, event)

    def finish(self, here: Location) -> None:
        here = here.at(block=None, day=self._day, labels=self._labels)
        self._end_empty_auction(here)
        if self.stage < Stage.METERING:
            super().finish(here)
            return
        tables, terms, totals = self._context.tables, self._terms, here.report.totals_of(self._day)
        read, trades = tables.get(self._day, PostedReadings), tables.get(self._day, Trades)
        by_edition = sorted(self._posted.items(), key=lambda item: item[1][0])
        for edition, slots in groupby(by_edition, lambda item: item[1][0]):
            prices = {slot: price for slot, (_, price) in slots}
            part = read.take(np.isin(read.slot, list(prices)))
            add_readings(totals, part, prices, self._editions[edition])
        totals.standing_charges = sum(read.standing_charge.tolist())
        totals.estimated_readings = int(read.estimated.sum())
        excess = abs(read.import_wh - read.export_wh - read.net_wh)
        totals.excessive_readings, totals.excess_wh = int((excess > 0).sum()), int(excess.sum())
        here.report.counts["readings"] += len(read)
        if len(self._posted) == terms.slot_count or here.timestamp > terms.read_by:
            members = len(self._rulebook.members.rights(terms))
            totals.missing_readings = members * terms.slot_count - len(read)
            warn_of_unread_trades(here, trades, read)
        else:
            super().finish(here)
        if self._may_be_stale:
            self._list_stale_slots(here, read)

    def _follow(self, here: Location, event: on.DayEvent) -> None:
        super()._follow(here, event)
        match event:
            case on.DayOpened():
                self._note_rates(here)
            case on.RatesReplaced():
                self._replace_rates(here, event)
            case on.SlotSettled():
                self._rulebook.accounts.await_readings(event.trades, self._terms)
            case on.ReadingsPosted():
                self._post(here, event)
            case on.LockReleased() | on.ProceedsPaid() if self.stage < Stage.METERING:
                here.fail("funds", "money was released before the day's auction was over")

    def _latest_opening(self) -> int:
        return self._terms.start + _YEAR

    def _enter(self, here: Location, stage: Stage) -> None:
        if stage not in (Stage.CLEARING, Stage.METERING):
            here.fail("terms", "the day entered a stage that it does not have", found=stage.words)
        else:
            super()._enter(here, stage)

    def _end_empty_auction(self, here: Location) -> None:
        is_due = self.stage == Stage.OPEN and here.timestamp >= self._terms.gate
        if is_due and not len(self._context.tables.get(self._day, Orders)):
            self.stage = Stage.METERING

    def _note_rates(self, here: Location) -> None:
        """Late rates put nothing at stake on a day before the market, if it never had others.

        Such a day has no offers, and its members signed for it with those rates in sight.
        """

        def foretells(it: Publication) -> bool:
            return it.published is not None and it.published.settings.foretell(self._terms)

        start, publications = self._terms.start, self._context.publications[1:]
        known = [it for it in publications if it.time < start]
        self.has_late_rates = here.timestamp >= start and not (known and foretells(known[-1]))
        self.has_first_rates = not known and all(map(foretells, publications))

    def _replace_rates(self, here: Location, event: on.RatesReplaced) -> None:
        here.require_time("rates were replaced", latest=self._terms.end + _YEAR)
        here.compare("terms", "the edition of the rates", len(self._editions), event.edition)
        if len(self._context.tables.get(self._day, Trades)):
            here.fail("terms", "the rates of a day with trades were replaced")
        if published := self._context.publications[-1].published:
            check_terms(here, event.terms, published.settings, opened=self._editions[0])
        else:
            here.fail("terms", "rates were replaced with no settings to check them against")
        self._terms, self._terms_hash = event.terms, event.terms_hash
        self._editions.append(event.terms)
        self._note_rates(here)
        self.note_change()

    def _post(self, here: Location, event: on.ReadingsPosted) -> None:
        tables, batch = self._context.tables, self._rulebook.unsigned_slots
        self._rulebook.unsigned_slots = []
        self._authenticate(here, event, batch)
        slots = [each.slot for each in batch]
        if slots != sorted({*slots} & {*range(self._terms.slot_count)}):
            here.fail("clearing", "a batch's slots are repeated, out of order or not in the day")
            return
        new = PostedReadings.join([each.deviations for each in batch])
        if len(new):
            self._require_ended(here, int(new.slot[-1]))
        self._check_readings(here, batch, new)
        again = [slot for slot in slots if slot in self._posted]
        old = PostedReadings.join([tables.get(self._day, PostedReadings, slot) for slot in again])
        self._rulebook.accounts.post(here, event, old, new)
        here.report.totals_of(self._day).restated_slots += len(again)
        for each in batch:
            tables.put(self._day, each.slot, each.deviations)
            self._posted[each.slot] = len(self._editions) - 1, each.sharing_price

    def _authenticate(
        self, here: Location, event: on.ReadingsPosted, batch: list[on.SlotPosted]
    ) -> None:
        context, terms = self._context, self._terms
        packed = {each.slot: pack_marked(MarkedReadings.of(each.deviations)) for each in batch}
        signed = self._terms_hash, terms.standing_charge, event.revision, packed, event.relayer
        data = posting_data(context.domain, self._day, *signed)
        utility = self._accounts.holders[UTILITY].key
        context.signatures.require(here, "the readings", utility, data, event.signature)
        here.compare("signatures", "the readings' revision", self._revision + 1, event.revision)
        self._revision = event.revision
        here.require_time("readings were taken", latest=terms.end + _YEAR)
        due = self._day, event.revision, len(self._editions) - 1
        for each in batch:
            if (found := (each.day, each.revision, each.edition)) != due:
                what = "the day, revision or rates that a slot was posted under"
                here.at(slot=each.slot).compare("terms", what, due, found, _posting_words)

    def _check_readings(
        self, here: Location, batch: list[on.SlotPosted], new: PostedReadings
    ) -> None:
        rights = self._rulebook.members.rights(self._terms)
        malformed = {
            "is repeated or out of order": np.diff(new.slot << 32 | new.participant, prepend=0) < 1,
            "is for one who is no member that day": ~np.isin(new.participant, rights.participant),
            "is one too many for its slot": np.bincount(new.slot)[new.slot] > MAX_PARTICIPANTS,
        }
        for fault, rows in malformed.items():
            if rows.any():
                member, slot, *_ = next(new.take(rows).rows())
                here.at(slot=slot, participant=member).fail("terms", f"a reading {fault}")
                return
        due = self._settle_slots([each.slot for each in batch], new, rights)
        places = {"slot": new.slot, "participant": new.participant}
        for column, (what, show) in _POSTED_COLUMNS.items():
            expected, found = getattr(due.readings, column), getattr(new, column)
            here.compare_rows(what, expected, found, show, **places)
        slots = np.array([each.slot for each in batch], np.int64)
        for own, posted, what, show in _OF_A_SLOT:
            found = np.array([getattr(each, posted) for each in batch], np.int64)
            here.compare_rows(what, getattr(due, own), found, show, slot=slots)

    def _settle_slots(self, slots: list[int], read: PostedReadings, rights: Rights) -> Settled:
        trades = self._context.tables.get(self._day, Trades)
        return settle(slots, MarkedReadings.of(read), trades, self._prices, self._terms, rights)

    def _list_stale_slots(self, here: Location, read: PostedReadings) -> None:
        rights = self._rulebook.members.rights(self._terms)
        read = read.take(np.isin(read.participant, rights.participant))
        due = self._settle_slots(sorted(self._posted), read, rights).readings
        differs = (np.array(due.columns()) != np.array(read.columns())).any(axis=0)
        if stale := np.unique(read.slot[differs]).tolist():
            here.report.stale_slots[self._day] = [self._labels[slot] for slot in stale]
            here.warn(
                "clearing",
                f"{counted(len(stale), 'slot')} must be posted again, as rates or connections "
                f"have changed since: {slot_spans(stale, self._labels)}",
            )


def _posting_words(posting: tuple[date, int, int]) -> str:
    return "{}, revision {}, rates of edition {}".format(*posting)
