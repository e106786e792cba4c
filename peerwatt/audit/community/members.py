"""Who is a member on which days, with which connection and for what fee."""

from dataclasses import dataclass, field
from datetime import date

from clearing.rules import Rules
from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import Rights
from clearing.terms import Terms
from ledger.market import events as on
from ledger.market.layouts import day_number
from ledger.market.market import MAX_PARTICIPANTS
from ledger.market.signatures import FeeTerms
from ledger.market.values import Account, Connection
from peerwatt.audit.accounts import AccountState, fee_words
from peerwatt.audit.location import Location
from peerwatt.audit.report import utc_text

_NOTICE = 30 * 86_400
_NO_CONNECTION = Connection(0, 0, 0, False)


@dataclass
class _Member:
    name: str
    joined_at: int
    ends_at: int | None = None
    connections: list[tuple[int, Connection]] = field(default_factory=list)
    """Each with the earliest start of a day for which it holds."""
    suspensions: list[tuple[int, bool]] = field(default_factory=lambda: [(0, False)])
    reaches: list[on.ReachedBack] = field(default_factory=list)


class Memberships:
    def __init__(self, rules: Rules) -> None:
        self._restates = rules.restates
        self._members: dict[int, _Member] = {}
        self._seated: set[int] = set()
        self._rights: tuple[date, Rights] | None = None
        # No change reaches a day that is open. As in the contract, this is never 0.
        self._opened_until = 1

    def __len__(self) -> int:
        return len(self._members)

    def connection(self, participant: int, terms: Terms) -> Connection:
        """All zero for one who is no member that day."""
        member = self._members.get(participant)
        if member is None or member.joined_at >= terms.gate:
            return _NO_CONNECTION
        if member.ends_at is not None and terms.start >= member.ends_at:
            return _NO_CONNECTION
        return next(each for since, each in reversed(member.connections) if since <= terms.start)

    def rights(self, terms: Terms) -> Rights:
        """What a day's readings are posted under. A large day asks once for each slot."""
        if self._rights is None or self._rights[0] != terms.day:
            rows = (self._right(participant, terms) for participant in self._members)
            self._rights = terms.day, Rights.from_rows(row for row in rows if row[1])
        return self._rights[1]

    def _right(self, participant: int, terms: Terms) -> tuple[int, int, bool, bool]:
        member, day = self._members[participant], day_number(terms.day)
        held: list[Connection | on.ReachedBack] = [self.connection(participant, terms)]
        held += (it for it in member.reaches if it.first_day <= day <= it.last_day)
        limit_watts, sells = max(it.limit_watts for it in held), any(it.sells for it in held)
        suspended = next(it for since, it in reversed(member.suspensions) if since <= terms.start)
        return participant, limit_watts // SLOTS_PER_HOUR, sells and not suspended, sells

    def _open(self, here: Location, terms: Terms) -> None:
        if terms.start < self._opened_until:
            values = f"from {utc_text(self._opened_until)}", utc_text(terms.start)
            here.fail("terms", "the day starts before the last one ends", *values)
        self._opened_until = terms.end

    def follow(self, here: Location, event: on.Event) -> None:
        if isinstance(event, on.Registered | on.MembershipEnds | on.Suspended | on.ReachedBack):
            self._rights = None
        if isinstance(event, on.DayOpened):
            self._open(here, event.terms)
        elif isinstance(event, on.MembershipEnds):
            self._end(here, event)
        elif isinstance(event, on.Suspended) and self._restates:
            here.compare("terms", "the date of a suspension", here.timestamp + 1, event.time)
            self._members[event.participant].suspensions.append((event.time, event.suspended))
        elif isinstance(event, on.ReachedBack):
            self._members[event.participant].reaches.append(event)
        elif isinstance(event, on.SeatVacated):
            ends_at = self._members[event.participant].ends_at
            if ends_at is None or here.timestamp < ends_at:
                here.fail("terms", "a seat was freed while its membership lasted")
            self._seated.discard(event.participant)

    def register(self, here: Location, event: on.Registered) -> None:
        form, member = event.registration, self._members.get(event.participant)
        here.compare("terms", "whether a registration is the first", member is None, event.joins)
        since = here.timestamp if member is None else self._next_change(here)
        here.compare("terms", "the date of a registration", since, event.time, utc_text)
        if member is None:
            member, since = _Member(form.name, here.timestamp), 0
            self._members[event.participant] = member
        elif member.ends_at is not None and member.ends_at < since:
            # It was no member on the days that opened in between.
            member.connections.append((member.ends_at, _NO_CONNECTION))
        here.compare("terms", "the name registered", member.name, form.name)
        connection = Connection(form.bus, form.phase, form.limit_watts, form.sells)
        member.connections.append((since, connection))
        member.ends_at = None
        self._seated.add(event.participant)
        if len(self._seated) > MAX_PARTICIPANTS:
            here.fail("terms", f"the market has over {MAX_PARTICIPANTS:,} members at a time")

    def check(self, here: Location, account: Account) -> None:
        member, found = self._members.get(account.id), account.membership
        if member is None or found is None:
            return
        connection = Connection(account.bus, account.phase, account.limit_watts, account.sells)
        here.compare("terms", "the connection", member.connections[-1][1], connection)
        here.compare("terms", "the date of joining", member.joined_at, found.joined_at, utc_text)
        here.compare("terms", "the end of the membership", member.ends_at, found.ends_at, utc_text)
        here.compare("terms", "the seat", account.id in self._seated, found.seated)

    def _next_change(self, here: Location) -> int:
        """A day that can be opened late must be beyond a change's reach once it has begun."""
        return max(self._opened_until, (here.timestamp + 1) * self._restates)

    def _end(self, here: Location, event: on.MembershipEnds) -> None:
        notice = 0 if isinstance(event, on.Left) else here.timestamp + _NOTICE
        due = max(notice, self._next_change(here))
        here.compare("terms", "the end given to a membership", due, event.ends_at, utc_text)
        self._members[event.participant].ends_at = event.ends_at


def agree_fee(
    here: Location, event: on.Registered, holder: AccountState, published: FeeTerms
) -> None:
    """Due once, from a first registration to sell. The operator may ask less than it published."""
    due = FeeTerms()
    if event.registration.sells and holder.fee is None:
        due = FeeTerms(min(event.fee.amount, published.amount), share_bps=published.share_bps)
        holder.fee, holder.fee_due = event.fee, event.fee.amount
        here.report.counts["lowered fees"] += event.fee.amount < published.amount
    here.compare("terms", "the connection fee registered", due, event.fee, fee_words)
