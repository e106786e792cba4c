"""The slow and obvious builder of a statement: one pass over every event of the market."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from clearing.errors import InputError
from clearing.outcomes import LostSharing, MeteredOutcome, reading_gains
from clearing.readings import excess_wh, missing_readings, unread_trades
from clearing.terms import Terms
from ledger.market import events as on
from ledger.market.market import OPERATOR, ROLES, UTILITY, Market
from ledger.market.members import rights_on
from ledger.market.readings import WINDOW
from ledger.market.records import DayRecord
from ledger.market.refusals import Stage
from ledger.market.values import Recovery
from oracle.settings.published import Published, slot_labels
from oracle.settings.settings import Settings
from tests.peerwatt.books import slow_lines as lines_of
from tests.peerwatt.books.slow_lines import FEE, DateOfBlock, Line, dated

_SHARED_EVENTS = (
    *(on.SettingsPublished, on.Registered, on.KeyChanged, on.DayOpened, on.StageChanged),
    *(on.DayVoided, on.SlotSettled, on.RollTaken, on.SlotMetered, on.ReadingsCorrected),
)
# A day opens at most a month ahead, so by then one this much older is past correcting.
_CORRECTABLE = timedelta(seconds=WINDOW, days=35)


@dataclass
class StatementDay:
    terms: Terms
    labels: Sequence[str]
    stage: Stage = Stage.OPEN
    voided: bool = False
    locked: int = 0
    held: int = 0
    unbilled: int = 0
    """What its readings will add to the debt when the day pays out."""
    record: DayRecord = field(default_factory=DayRecord)
    """Only this account's offer, caps, trades, place on the roll, readings and fee."""
    posted: dict[int, list[Line]] = field(default_factory=dict)
    """By slot, the lines of its last posting."""
    posted_under: dict[int, Terms] = field(default_factory=dict)
    last_posting: tuple[int, on.Event] | None = None
    """With how many lines the statement had after it."""
    lost_sharing: LostSharing = field(default_factory=LostSharing)
    """Through anyone's late readings. The utility's is that of all members together."""

    def outcome(self, account: int) -> MeteredOutcome | None:
        """None before trading ends, and on a day with no order and no place on the roll."""
        if self.stage <= Stage.CLEARING:
            return None
        outcome = self.record.outcomes(self.terms).get(account)
        for slot, terms in self.posted_under.items():
            read = self.record.metered[slot].deviations
            if outcome and terms != self.terms:
                stale = reading_gains(read, terms) - reading_gains(read, self.terms)
                outcome = replace(outcome, benefit=outcome.benefit + stale.sum())
        return outcome

    def unread_trades(self, account: int) -> list[int]:
        """The slots whose trades count as delivered, for want of a reading."""
        return unread_trades(self.record.result.trades, self.record.readings).get(account, [])

    def missing_readings(self, account: int) -> list[int]:
        """The slots that have had no reading, once the day has stopped waiting for them."""
        if self.stage <= Stage.METERING:
            return []
        members = self.record.roll.participant
        return missing_readings(members, self.record.readings, self.terms).get(account, [])

    def excess(self) -> dict[int, int]:
        """By slot, the Wh beyond the connection limit, as the readings now stand."""
        found: dict[int, int] = {}
        for read in (self.record.deviations, self.record.changes):
            found |= zip(read.slot.tolist(), excess_wh(read).tolist(), strict=True)
        return {slot: wh for slot, wh in sorted(found.items()) if wh}


@dataclass
class Statement:
    account: int
    settings: Settings = field(default_factory=Settings)
    names: dict[int, str] = field(default_factory=lambda: dict(ROLES))
    keys: dict[int, str] = field(default_factory=dict)
    fee: int = 0
    """The connection fee that it signed for."""
    fee_share: int = 0
    recovery: Recovery | None = None
    """A move of the account to another key, which its holder can still stop."""
    lines: list[Line] = field(default_factory=list)
    claims: list[Line] = field(default_factory=list)
    """The utility's alone: what readings and corrections made members owe it."""
    days: dict[date, StatementDay] = field(default_factory=dict)

    @property
    def key(self) -> str:
        return self.keys.get(self.account, "")

    @property
    def funds(self) -> int:
        """Free, locked and held together."""
        return sum(line.amount for line in self.lines)

    @property
    def locked(self) -> int:
        return sum(day.locked for day in self.days.values())

    @property
    def held(self) -> int:
        return sum(day.held for day in self.days.values())

    @property
    def free(self) -> int:
        return self.funds - self.locked - self.held

    @property
    def unbilled(self) -> int:
        return sum(day.unbilled for day in self.days.values())

    @property
    def debt(self) -> int:
        """To the utility; negative where the utility owes a credit."""
        return sum(line.debt for line in self.lines) - self.unbilled

    @property
    def owed_by_members(self) -> int:
        """The utility's alone, less the credits that it owes them."""
        paid = (lines_of.DEBT_PAID, lines_of.CREDIT_PAID)
        settled = (line for line in self.lines if line.kind in paid and line.other != OPERATOR)
        claimed = (line for line in self.claims if line.other != OPERATOR)
        return sum(line.amount for line in claimed) - sum(line.amount for line in settled)

    @property
    def fee_paid(self) -> int:
        paid = (line.amount - line.debt for line in self.lines if line.kind == FEE)
        return 0 if self.account == UTILITY else -sum(paid)


@dataclass(frozen=True)
class Balance:
    funds: int = 0
    debt: int = 0
    """With what is not billed yet."""

    @property
    def net(self) -> int:
        return self.funds - self.debt

    def after(self, lines: Sequence[Line]) -> "Balance":
        funds, debt = sum(line.amount for line in lines), sum(line.debt for line in lines)
        return Balance(self.funds + funds, self.debt + debt)


@dataclass(frozen=True)
class Extract:
    """The part of a statement from `first` to `last`. None leaves that end open."""

    first: date | None
    last: date | None
    opening: Balance
    lines: list[Line]
    claims: list[Line]
    days: dict[date, StatementDay]

    @property
    def closing(self) -> Balance:
        return self.opening.after(self.lines)

    @property
    def totals(self) -> Counter[str]:
        """What each kind of line has added to the funds, less what it has added to the debt."""
        totals: Counter[str] = Counter()
        for line in self.lines:
            totals[line.kind] += line.amount - line.debt
        return totals


def extract(
    statement: Statement, first: date | None, last: date | None, date_of: DateOfBlock
) -> Extract:
    start, end = first or date.min, last or date.max
    lines, claims = (list(dated(each, date_of)) for each in (statement.lines, statement.claims))
    return Extract(
        first,
        last,
        opening=Balance().after([line for when, line in lines if when < start]),
        lines=[line for when, line in lines if start <= when <= end],
        claims=[line for when, line in claims if start <= when <= end],
        days={day: entry for day, entry in statement.days.items() if start <= day <= end},
    )


def build_statement(market: Market, events: Sequence[on.Event], account: int) -> Statement:
    """From all of a market's events, in order. What no event says is asked of the contract."""
    statement = Statement(account)
    # What a late reading cost depends on everyone's readings, so shared days are kept whole.
    shared: dict[date, DayRecord] = {}
    for event in events:
        _add_identity(statement, event)
        _add_transfer(statement, event)
        if isinstance(event, on.DayOpened):
            labels = slot_labels(statement.settings, event.terms)
            statement.days[event.day] = StatementDay(event.terms, labels)
            _count_lost_sharing(statement, shared, event.day - _CORRECTABLE)
            if event.terms.rules.shares:
                shared[event.day] = DayRecord()
        elif isinstance(event, on.DayEvent):
            _add_to_day(statement, statement.days[event.day], event)
            if (record := shared.get(event.day)) and isinstance(event, _SHARED_EVENTS):
                record.add(event)
    _count_lost_sharing(statement, shared, date.max)
    if market.rules.restates:
        _add_what_stands(statement, market, events)
    return statement


def stage_of(market: Market, day: date) -> Stage:
    """The contract's, except that the books close a day whose locks nobody has released."""
    state = market.day(day)
    is_read = state.slots_read == state.terms.slot_count
    is_over = is_read or market.chain.head().timestamp > state.terms.read_by
    return Stage.CLOSED if state.stage == Stage.METERING and is_over else state.stage


def _add_what_stands(statement: Statement, market: Market, events: Sequence[on.Event]) -> None:
    gain, fees = 0, []
    for when, day in statement.days.items():
        day.stage = stage_of(market, when)
        if day.stage > Stage.CLEARING:
            rights = rights_on(market, market.day(when))
            day.record.rights = rights.take(rights.participant == statement.account)
        gain += sum(day.record.posted.gain.tolist())
        paid = min(statement.fee, gain * statement.fee_share // 10_000)
        if fee := paid - sum(line.debt for _, line in fees):
            at, last = day.last_posting
            line = Line(FEE, 0, last.log.block, last.log.transaction, when, other=UTILITY, debt=fee)
            day.record.fees[statement.account] = fee
            fees.append((at, line))
    for at, line in sorted(fees, key=lambda each: -each[0]):
        statement.lines.insert(at, line)
    for member in market.participants() if statement.account == UTILITY else ():
        its_lines = build_statement(market, events, member.id).lines
        statement.claims += (replace(it, amount=it.debt) for it in its_lines if it.kind == FEE)


def readable_settings(event: on.SettingsPublished, before: Settings) -> Settings:
    """Settings only label a statement, so an operator's malformed ones must not block it."""
    try:
        return Published.from_bytes(event.settings).settings
    except InputError:
        return before


def _count_lost_sharing(statement: Statement, shared: dict[date, DayRecord], before: date) -> None:
    for day in [day for day in shared if day < before]:
        record, entry = shared.pop(day), statement.days[day]
        if record.corrections:
            lost = record.lost_sharing(entry.terms)
            own = [it for who, it in lost.items() if statement.account in (who, UTILITY)]
            entry.lost_sharing = LostSharing(sum(it.wh for it in own), sum(it.money for it in own))


def _add_identity(statement: Statement, event: on.Event) -> None:
    match event:
        case on.SettingsPublished():
            statement.settings = readable_settings(event, statement.settings)
        case on.KeyChanged():
            statement.keys[event.account] = event.key
            if event.account == statement.account:
                statement.recovery = None
        case on.RecoveryBegun(participant=statement.account):
            statement.recovery = Recovery(event.key, event.effective_at)
        case on.RecoveryStopped(participant=statement.account):
            statement.recovery = None
        case on.Registered():
            statement.names[event.participant] = event.registration.name
            if event.participant == statement.account and event.fee.amount:
                statement.fee, statement.fee_share = event.fee.amount, event.fee.share_bps
        case on.ReachedBack(participant=statement.account):
            statement.fee, statement.fee_share = event.fee.amount, event.fee.share_bps


def _add_transfer(statement: Statement, event: on.Event) -> None:
    if isinstance(event, on.Adjusted) and statement.account == UTILITY:
        for line in lines_of.transfer_lines(event, event.participant):
            statement.claims.append(replace(line, amount=line.debt))
        for line in lines_of.transfer_lines(event, OPERATOR):
            owed = replace(line, kind="owed to the operator", amount=line.debt, other=OPERATOR)
            statement.claims.append(owed)
    for line in lines_of.transfer_lines(event, statement.account):
        to_bank = line.destination and line.destination == statement.keys.get(OPERATOR)
        by_member = statement.account != OPERATOR
        statement.lines.append(replace(line, other=OPERATOR) if to_bank and by_member else line)
        if line.day is not None and statement.account != UTILITY:
            statement.days[line.day].record.add(event)


def _add_to_day(statement: Statement, day: StatementDay, event: on.DayEvent) -> None:
    account = statement.account
    match event:
        case on.StageChanged():
            day.stage = event.stage
        case on.RatesReplaced():
            day.terms = event.terms
        case on.DayVoided():
            day.voided = True
        case on.OfferAccepted(participant=statement.account):
            day.locked = event.locked
            day.record.add(event)
        case on.OrderCapped(participant=statement.account):
            day.record.add(event)
        case on.LockReleased(participant=statement.account):
            day.locked -= event.amount
        case on.ProceedsPaid(participant=statement.account):
            day.held -= event.amount
        case on.Billed(participant=statement.account):
            day.unbilled -= event.amount
        case on.RollTaken():
            own = event.members.take(event.members.participant == account)
            day.record.add(replace(event, members=own))
        case on.SlotSettled():
            _add_trades(statement, day, event)
        case on.SlotMetered():
            _add_readings(statement, day, event)
        case on.ReadingsCorrected(participant=statement.account):
            day.record.add(event)
            statement.lines += lines_of.correction_lines(event)
        case on.ReadingsCorrected() if account == UTILITY:
            statement.claims += (
                replace(line, amount=line.debt, debt=0, other=event.participant)
                for line in lines_of.correction_lines(event)
            )


def _add_trades(statement: Statement, day: StatementDay, event: on.SlotSettled) -> None:
    account = statement.account
    lines = lines_of.trade_lines(event, account, day.terms)
    statement.lines += lines
    if lines and account not in ROLES:
        day.record.add(replace(event, trades=event.trades.of(account)))
        day.locked += sum(min(line.amount, 0) for line in lines)
        day.held += sum(max(line.amount, 0) for line in lines)


def _add_readings(statement: Statement, day: StatementDay, event: on.SlotMetered) -> None:
    own = event.deviations.take(event.deviations.participant == statement.account)
    day.record.add(replace(event, deviations=own))
    lines, new = statement.lines, list(lines_of.reading_lines(event, own, day.terms))
    if statement.account == UTILITY:
        lines, new = statement.claims, list(lines_of.claim_lines(event, day.terms))
    undone = [lines_of.taken_back(line, event) for line in day.posted.get(event.slot, [])]
    if undone != [lines_of.taken_back(line, event) for line in new]:
        lines += undone + new
    day.posted_under[event.slot] = day.terms
    day.posted[event.slot], day.last_posting = new, (len(statement.lines), event)
    # On a day with a roll, readings join the debt together when it pays out.
    if day.record.rolls:
        day.unbilled += sum(own.owed.tolist())
