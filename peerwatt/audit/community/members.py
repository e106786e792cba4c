"""Who is a member on which days, with which connection and for what fee."""

from dataclasses import dataclass, field

from clearing.slots import SLOT_SECONDS
from clearing.terms import Terms
from ledger.market.events import Event, Left, MembershipEnds, Registered, SeatVacated
from ledger.market.market import MAX_PARTICIPANTS
from ledger.market.signing import FeeTerms
from ledger.market.values import Account, Connection
from peerwatt.audit.accounts import Holder
from peerwatt.audit.rulebook import fee_words
from peerwatt.audit.scene import Scene, moment

_NOTICE = 30 * 86_400
_NO_CONNECTION = Connection(0, 0, 0, False)


@dataclass
class _Member:
    name: str
    joined_at: int
    ends_at: int | None = None
    connections: list[tuple[int, Connection]] = field(default_factory=list)
    """Each with the earliest start of a day for which it holds."""


class Members:
    def __init__(self) -> None:
        self._members: dict[int, _Member] = {}
        self._seated: set[int] = set()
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

    def open(self, scene: Scene, terms: Terms) -> None:
        if terms.start < self._opened_until:
            values = f"from {moment(self._opened_until)}", moment(terms.start)
            scene.find("terms", "the day starts before the last one ends", *values)
        self._opened_until = terms.start + terms.slot_count * SLOT_SECONDS

    def follow(self, scene: Scene, event: Event) -> None:
        if isinstance(event, MembershipEnds):
            self._end(scene, event)
        elif isinstance(event, SeatVacated):
            ends_at = self._members[event.participant].ends_at
            if ends_at is None or scene.timestamp < ends_at:
                scene.find("terms", "a seat was freed while its membership lasted")
            self._seated.discard(event.participant)

    def register(self, scene: Scene, event: Registered) -> None:
        form, member = event.registration, self._members.get(event.participant)
        scene.compare("terms", "whether a registration is the first", member is None, event.joins)
        since = scene.timestamp if member is None else self._opened_until
        scene.compare("terms", "the date of a registration", since, event.time, moment)
        if member is None:
            member, since = _Member(form.name, scene.timestamp), 0
            self._members[event.participant] = member
        elif member.ends_at is not None and member.ends_at < since:
            # Days that opened without it stay so.
            member.connections.append((member.ends_at, _NO_CONNECTION))
        scene.compare("terms", "the name registered", member.name, form.name)
        connection = Connection(form.bus, form.phase, form.limit_watts, form.sells)
        member.connections.append((since, connection))
        member.ends_at = None
        self._seated.add(event.participant)
        if len(self._seated) > MAX_PARTICIPANTS:
            scene.find("terms", f"the market has over {MAX_PARTICIPANTS:,} members at a time")

    def check(self, scene: Scene, account: Account) -> None:
        member, found = self._members.get(account.id), account.membership
        if member is None or found is None:
            return
        connection = Connection(account.bus, account.phase, account.limit_watts, account.sells)
        scene.compare("terms", "the connection", member.connections[-1][1], connection)
        scene.compare("terms", "the date of joining", member.joined_at, found.joined_at, moment)
        scene.compare("terms", "the end of the membership", member.ends_at, found.ends_at, moment)
        scene.compare("terms", "the seat", account.id in self._seated, found.seated)

    def _end(self, scene: Scene, event: MembershipEnds) -> None:
        notice = 0 if isinstance(event, Left) else scene.timestamp + _NOTICE
        due = max(notice, self._opened_until)
        scene.compare("terms", "the end given to a membership", due, event.ends_at, moment)
        self._members[event.participant].ends_at = event.ends_at


def agree_fee(scene: Scene, event: Registered, holder: Holder, published: FeeTerms) -> None:
    """Due once, from a first registration to sell. The operator may ask less than it published."""
    due = FeeTerms()
    if event.registration.sells and holder.fee is None:
        due = FeeTerms(min(event.fee.amount, published.amount), share_bps=published.share_bps)
        holder.fee, holder.fee_due = event.fee, event.fee.amount
        scene.report.counts["lowered fees"] += event.fee.amount < published.amount
    scene.compare("terms", "the connection fee registered", due, event.fee, fee_words)
