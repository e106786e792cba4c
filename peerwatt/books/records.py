"""The totals that the books keep, so that no page has to add up the past."""

import json
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from clearing.charges import BOUGHT, SHARED_IN, SHARED_OUT, SOLD, STANDING_CHARGE, UNDOING
from clearing.outcomes import NOTHING, MeteredOutcome
from clearing.postings import fee_paid
from clearing.terms import Terms
from ledger.market.layouts import day_number
from ledger.market.signatures import NO_BUS
from ledger.market.values import Connection


@dataclass
class Record:
    """Kept as JSON in one cell of the cache."""

    @classmethod
    def load(cls, text: str | None) -> Self:
        fields: dict[str, Any] = json.loads(text or "{}")
        return cls(**fields)

    def dump(self) -> str:
        return json.dumps(vars(self))


@dataclass
class Tally(Record):
    """What participants' days add up to: for a day, for an account, and for the market."""

    benefit: int = 0
    planned_benefit: int = 0
    gain: int = 0
    """Where the connection fee comes out of it."""
    shared_in_wh: int = 0
    shared_out_wh: int = 0
    lost_sharing: int = 0
    on_roll: int = 0
    readings: int = 0
    estimated_readings: int = 0
    excessive_readings: int = 0
    unread_trades: int = 0
    """Slots in which a participant traded and has no reading."""
    homes_supplying: int = 0
    """Of a day, those that sold or gave any energy to neighbours."""
    homes_supplied: int = 0

    def add(self, more: "Tally", times: int = 1) -> None:
        own = vars(self)
        for name, amount in vars(more).items():
            own[name] += times * amount


@dataclass
class Totals(Tally):
    """Of one day, or of the whole market."""

    days: int = 0
    """On which trading has ended."""
    trades: int = 0
    traded_wh: int = 0
    local_wh: int = 0
    """What went from one neighbour to another, traded or shared, by the meters."""
    wheeling: int = 0
    """On trades and on shared energy."""
    undoing: int = 0
    corrections: int = 0
    restated_slots: int = 0


@dataclass
class Offered(Record):
    """One day's orders, summed by slot. It is kept once trading has ended."""

    offers: int
    registered: int
    """How many participants there were."""
    to_buy_wh: list[int]
    to_sell_wh: list[int]
    capped_wh: list[int]
    efficiency: dict[str, float] | None = None
    ideal_efficiency: dict[str, float] | None = None
    """Both only once trading has ended, on a day with orders."""


@dataclass
class SlotFigures(Record):
    """What one slot's first readings come to."""

    price: int | None
    wh: int
    """Shared, at `price`."""
    wheeling: int
    short_wh: int
    spare_wh: int
    """Of those who may give it."""
    deficit_wh: int
    """The members' nets, which trades do not move."""
    surplus_wh: int


@dataclass
class Standing(Tally):
    id: int = 0
    name: str = ""
    key: str = ""
    bus: int = NO_BUS
    """Like the next three, as last registered. `connection_on` has what holds on a day."""
    phase: int = 0
    limit_watts: int = 0
    sells: bool = False
    connections: list[tuple[int, dict[str, Any] | None]] = field(default_factory=list)
    """Each with the earliest start of a day for which it holds. None is a gap in membership."""
    reaches: list[tuple[int, int, int, bool]] = field(default_factory=list)
    """Each reach back: its first and last day as YYYYMMDD, its limit, and whether it sells."""
    registered_on: int = 0
    last_charged: int = 1
    """A day in its first month, and the day of the last reading that changed its debt."""
    joined_at: int | None = None
    """None where membership has no dates."""
    ends_at: int | None = None
    delegate: dict[str, Any] | None = None
    """The fields of `ledger.market.signatures.Delegate`."""
    recovery: dict[str, Any] | None = None
    """The fields of `ledger.market.values.Recovery`."""
    key_held: bool = False
    """By the operator, for a home that agreed on paper."""
    suspensions: list[tuple[int, bool]] = field(default_factory=list)
    """Each with the earliest start of a day for which it holds."""
    fees: list[tuple[int, int, int]] = field(default_factory=list)
    """Each connection fee that it signed for: the block, the amount and the share."""
    fee_paid: int = 0
    locked: int = 0
    held: int = 0
    debt: int = 0
    unbilled: int = 0
    bought_wh: int = 0
    sold_wh: int = 0
    movements: dict[str, int] = field(default_factory=dict)
    """What each kind of statement line has added to the funds."""

    @property
    def free(self) -> int:
        return sum(self.movements.values()) - self.locked - self.held

    @property
    def suspended(self) -> bool:
        return bool(self.suspensions) and self.suspensions[-1][1]

    @property
    def fee(self) -> int:
        return self.fees[-1][1] if self.fees else 0

    def fee_on(self, gain: int, block: int | None = None) -> int:
        """What this much gain pays of the fee, as it was agreed at `block`, or else now."""
        agreed = [terms for since, *terms in self.fees if block is None or since <= block]
        return fee_paid(gain, *agreed[-1]) if agreed else 0

    def suspended_on(self, terms: Terms) -> bool:
        return [False, *(it for since, it in self.suspensions if since <= terms.start)][-1]

    def move(self, kind: str, amount: int) -> None:
        self.movements[kind] = self.movements.get(kind, 0) + amount
        if not self.movements[kind]:
            del self.movements[kind]

    def connection_on(self, terms: Terms) -> Connection | None:
        """None where it is no member on that day."""
        held = self.registered_for(terms)
        for first, last, limit_watts, sells in self.reaches:
            if first <= day_number(terms.day) <= last:
                held = held or Connection(self.bus, self.phase, 0, False)
                limit_watts = max(limit_watts, held.limit_watts)
                held = replace(held, limit_watts=limit_watts, sells=sells or held.sells)
        return held

    def registered_for(self, terms: Terms) -> Connection | None:
        """What offers go by: reaching back counts for readings alone."""
        has_ended = self.ends_at is not None and terms.start >= self.ends_at
        if has_ended or (self.joined_at or 0) >= terms.gate:
            return None
        held = [each for since, each in self.connections if since <= terms.start]
        return Connection(**held[-1]) if held and held[-1] else None


Sums = dict[str, tuple[int, int]]
"""Wh, unsigned, and what is owed, by the kinds of `clearing.charges`."""


def add_charge(sums: Sums, kind: str, wh: int, owed: int) -> None:
    wh_before, owed_before = sums.pop(kind, (0, 0))
    if any(total := (wh_before + wh, owed_before + owed)):
        sums[kind] = total


@dataclass
class Energies(Record):
    """What some trades and readings come to for one participant."""

    benefit: int = 0
    gain: int = 0
    imported_wh: int = 0
    exported_wh: int = 0
    charges: Sums = field(default_factory=dict)
    undone: Sums = field(default_factory=dict)
    """The part of `charges` that is for making trades and undoing them."""

    @property
    def flows(self) -> Sums:
        """The charges as a bill has them: energy is the meter's, and undone trades are one loss."""
        flows = dict(self.charges)
        for kind, (wh, owed) in self.undone.items():
            add_charge(flows, kind, -wh, -owed)
            add_charge(flows, UNDOING, wh * (kind in (BOUGHT, SOLD)), owed)
        return flows

    @property
    def charged(self) -> int:
        return sum(owed for _, owed in self.charges.values())

    @property
    def standing_charge(self) -> int:
        return self.charges.get(STANDING_CHARGE, (0, 0))[1]

    def add(self, more: "Energies", times: int = 1) -> None:
        self.benefit += times * more.benefit
        self.gain += times * more.gain
        self.imported_wh += times * more.imported_wh
        self.exported_wh += times * more.exported_wh
        for sums, added in ((self.charges, more.charges), (self.undone, more.undone)):
            for kind, (wh, owed) in added.items():
                add_charge(sums, kind, times * wh, times * owed)

    def flow_wh(self, *kinds: str) -> int:
        return sum(wh for kind, (wh, _) in self.flows.items() if kind in kinds)


@dataclass
class AccountDay(Energies):
    """One participant's day. A set of slots is a number with one bit for each."""

    has_orders: bool = False
    plan: dict[str, int] | None = None
    """The fields of `clearing.outcomes.Outcome`, once trading has ended."""
    limit_wh: int | None = None
    """On the day's roll, if it is on one."""
    may_sell: bool = False
    fee: int = 0
    deviation_wh: int = 0
    deviation_owed: int = 0
    traded: int = 0
    first_read: int = 0
    """Where slots are restated, those that now have its reading."""
    estimated: int = 0
    corrected: int = 0
    corrections_owed: int = 0
    excess: dict[str, int] = field(default_factory=dict)
    """By slot number, the Wh beyond the connection limit as the readings now stand."""
    lost_sharing: int = 0
    lost_sharing_wh: int = 0

    @property
    def read(self) -> int:
        return self.first_read | self.corrected

    @property
    def has_outcome(self) -> bool:
        return self.plan is not None or self.limit_wh is not None

    @property
    def outcome(self) -> MeteredOutcome | None:
        if not self.has_outcome:
            return None
        tally = self.tally()
        return replace(
            NOTHING,
            **(self.plan or {}) | {"benefit": tally.benefit},
            planned_benefit=tally.planned_benefit,
            shared_in_wh=tally.shared_in_wh,
            shared_out_wh=tally.shared_out_wh,
        )

    def tally(self) -> Tally:
        plan = self.plan or {}
        taken, given = (self.charges.get(kind, (0, 0))[0] for kind in (SHARED_IN, SHARED_OUT))
        return Tally(
            benefit=self.benefit if self.has_outcome else 0,
            planned_benefit=self.plan["benefit"] if self.plan else 0,
            gain=self.gain,
            shared_in_wh=taken,
            shared_out_wh=given,
            lost_sharing=self.lost_sharing,
            on_roll=int(self.limit_wh is not None),
            readings=self.read.bit_count(),
            estimated_readings=self.estimated.bit_count(),
            excessive_readings=len(self.excess),
            unread_trades=(self.traded & ~self.read).bit_count(),
            homes_supplying=int(bool(plan.get("sold_wh") or given)),
            homes_supplied=int(bool(plan.get("bought_wh") or taken)),
        )


@dataclass
class AccountMonth(Record):
    """What a bill needs beside its days. Days are ordinals."""

    change: int = 0
    """In funds less debt."""
    fee: int = 0
    lost_sharing: int = 0
    transfers: list[tuple[int, int]] = field(default_factory=list)
    """The day and the event of each payment and adjustment."""
    corrections: list[tuple[int, int, int, int]] = field(default_factory=list)
    """The day corrected, Wh, what is owed, and the set of slots."""


class LineSum(NamedTuple):
    first: int
    """Where the first of these lines stands among all, as a statement lists kinds in that order."""
    amount: int
    debt: int


@dataclass
class LineSums(Record):
    """The statement lines that count on one day for one account, summed by kind."""

    lines: dict[str, LineSum] = field(default_factory=dict)
    claims: dict[str, LineSum] = field(default_factory=dict)
    """The utility's alone: what readings and corrections made members owe it."""

    def __post_init__(self) -> None:
        for sums in (self.lines, self.claims):
            sums.update({kind: LineSum(*each) for kind, each in sums.items()})

    def add(self, more: "LineSums") -> None:
        for sums, added in ((self.lines, more.lines), (self.claims, more.claims)):
            for kind, each in added.items():
                add_sum(sums, kind, each)


def add_sum(sums: dict[str, LineSum], kind: str, more: LineSum) -> None:
    first, amount, debt = sums.get(kind, (more.first, 0, 0))
    sums[kind] = LineSum(min(first, more.first), amount + more.amount, debt + more.debt)


def slots_in(bits: int) -> list[int]:
    return [slot for slot in range(bits.bit_length()) if bits >> slot & 1]
