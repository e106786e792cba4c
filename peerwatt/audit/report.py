"""What an audit found, as data, JSON and text."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, date, datetime
from typing import Any, Literal, Self

from clearing.choices import Choice
from clearing.rules import Rules
from clearing.units import format_kwh, format_money
from ledger.hex import to_hex
from peerwatt.wording import counted, printable, table

MAX_FINDINGS = 1_000
_FINDINGS_IN_TEXT = 50
_MAX_CHARACTERS = 400
_YEAR_10000 = 253_402_300_800

Check = Literal["chain", "code", "signatures", "terms", "clearing", "inputs", "funds", "history"]
CHECKS: dict[Check, str] = {
    "chain": "The chain replays to the same hashes and state roots",
    "code": "The deployed code is a released Peerwatt contract",
    "signatures": "Each message is signed by the key that it claims",
    "terms": "Each day keeps to the published settings and its deadlines",
    "clearing": "Prices, trades, sharing and deviations come out the same again",
    "inputs": "Caps and wheeling rates follow from the committed inputs",
    "funds": "Locks, fees, debts and balances add up to the tokens held",
    "history": "The history is the one that its host signed and others kept",
}
SIMULATED = "The ledger is a simulation: its clock is set by hand, and its keys guard nothing."
COUNTED = ("participants", "days", "offers", "slots", "trades", "caps", "readings")


@dataclass(frozen=True)
class Finding:
    """Its text comes from the party under audit: escape it wherever it is shown."""

    check: Check
    message: str
    block: int | None = None
    day: date | None = None
    slot: str | None = None
    participant: str | None = None
    expected: str | None = None
    found: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"day": self.day and self.day.isoformat()}

    def lines(self) -> list[str]:
        names = ("block", "day", "slot", "participant")
        place = ", ".join(
            f"{name} {at}" for name in names if (at := getattr(self, name)) is not None
        )
        values = [("expected", self.expected), ("found", self.found)]
        lines = [f"{place}: {self.message}" if place else self.message]
        lines += [f"  {name:<8} {value}" for name, value in values if value is not None]
        return [printable(line) for line in lines]


@dataclass(frozen=True)
class Adjustment:
    block: int
    day: date
    participant: str
    kind: str
    amount: int
    """What it adds to the balance."""
    reason: str

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"day": self.day.isoformat(), "amount": format_money(self.amount)}


@dataclass(slots=True)
class PeriodTotals:
    """Of one day or several. Energy is in Wh and money in billionths."""

    days: int = 0
    traded_wh: int = 0
    traded_value: int = 0
    """At the clearing prices."""
    shared_wh: int = 0
    shared_value: int = 0
    imported_wh: int = 0
    exported_wh: int = 0
    """Before any correction, like the imports."""
    trade_wheeling: int = 0
    sharing_wheeling: int = 0
    differences: int = 0
    """What undoing their own trades cost members beyond the sharing price."""
    fees: int = 0
    charged: int = 0
    """By the utility at its own rates, like the credits."""
    credited: int = 0
    corrections: int = 0
    """What they added to debts."""
    corrected_readings: int = 0
    missing_readings: int = 0
    excessive_readings: int = 0
    excess_wh: int = 0
    unread_trades: int = 0
    """Each trader's slots with a trade and no reading."""
    lost_sharing_wh: int = 0
    lost_sharing: int = 0
    """What members would have gained, had the corrected readings come in time."""
    late_cost: int = 0
    """What the utility would have kept, in the slots where being late was to its cost."""
    standing_charges: int = 0
    estimated_readings: int = 0
    restated_slots: int = 0
    price_range: tuple[int, int] | None = None
    """The lowest and the highest clearing price."""

    @classmethod
    def of(cls, days: Iterable[Self]) -> Self:
        total = cls()
        for day in days:
            for name in _SUMMED:
                setattr(total, name, getattr(total, name) + getattr(day, name))
            for price in day.price_range or ():
                total.see_price(price)
        return total

    def see_price(self, price: int) -> None:
        prices = price, *(self.price_range or ())
        self.price_range = min(prices), max(prices)


_SUMMED = [field.name for field in fields(PeriodTotals) if field.type is int]


@dataclass
class AuditReport:
    chain_id: int | None = None
    market: str | None = None
    contract: str | None = None
    """The release that the deployed code belongs to."""
    head: int | None = None
    """The last block that was audited."""
    head_hash: bytes | None = None
    host: str | None = None
    """The key that signed the export, as its settings name it."""
    signed_at: int | None = None
    vouched_to: int | None = None
    """The last block that a signature, a kept head or a receipt fixes."""
    signs_exports: bool = False
    """The source is a folder, and its settings name a host key."""
    funds: int | None = None
    """What all accounts add up to."""
    name: str = ""
    rules: Rules | None = None
    metered: bool = False
    currency: str = ""
    timezone: str = "UTC"
    ceiling: int | None = None
    highest_rate: int | None = None
    """Of the utility's rates, of either sign: the most allowed, and the most that a day had."""
    days: dict[date, PeriodTotals] = field(default_factory=dict)
    unpaid: dict[date, tuple[int, int]] = field(default_factory=dict)
    """At the end of each day that moved a balance: what members owe, and what they are owed."""
    adjustments: list[Adjustment] = field(default_factory=list)
    held_keys: list[str] = field(default_factory=list)
    """The members whose keys the operator holds."""
    late_rates: list[date] = field(default_factory=list)
    stale_slots: dict[date, list[str]] = field(default_factory=dict)
    """Those that are not posted under their final rates and connections."""
    counts: Counter[str] = field(default_factory=Counter)
    findings: list[Finding] = field(default_factory=list)
    """The first `MAX_FINDINGS`."""
    warnings: list[Finding] = field(default_factory=list)
    """What breaks no rule and should be looked into. Only those about a day are cut short."""
    warning_count: int = 0
    notes: list[str] = field(default_factory=list)
    """What no audit can verify, or this one did not."""
    failures: Counter[Check] = field(default_factory=Counter)
    completed: set[Check] = field(default_factory=set)

    @property
    def passed(self) -> bool:
        return not self.failures

    def add(self, finding: Finding) -> None:
        self.failures[finding.check] += 1
        if len(self.findings) < MAX_FINDINGS:
            self.findings.append(_clipped(finding))

    def warn(self, warning: Finding) -> None:
        self.warning_count += 1
        clipped = _clipped(warning)
        if warning.day is None:
            self.warnings.insert(sum(each.day is None for each in self.warnings), clipped)
        elif len(self.warnings) < MAX_FINDINGS:
            self.warnings.append(clipped)

    def totals_of(self, day: date) -> PeriodTotals:
        return self.days.setdefault(day, PeriodTotals())

    def total(self) -> PeriodTotals:
        return PeriodTotals.of(self.days[day] for day in sorted(self.days))

    def unpaid_on(self, day: date) -> tuple[int, int]:
        return self.unpaid.get(max(filter(day.__ge__, self.unpaid), default=day), (0, 0))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def status(self, check: Check) -> str:
        if self.failures[check]:
            return "failed"
        return "passed" if check in self.completed else "not checked"

    def to_dict(self) -> dict[str, Any]:
        head = self.head_hash and {"block": self.head, "hash": to_hex(self.head_hash)}
        return {
            "passed": self.passed,
            "chain_id": self.chain_id,
            "market": self.market,
            "contract": self.contract,
            "head": head,
            "completeness": {
                "host": self.host,
                "signed_at": self._signed_at_iso(),
                "vouched_to": self.vouched_to,
                "summary": self.completeness(),
            },
            "funds": None if self.funds is None else format_money(self.funds),
            "counts": {name: self.counts[name] for name in COUNTED},
            "checks": {check: self.status(check) for check in CHECKS},
            "finding_count": self.failures.total(),
            "findings": [finding.to_dict() for finding in self.findings],
            "warning_count": self.warning_count,
            "warnings": [warning.to_dict() for warning in self.warnings],
            "readings": self._readings() if self.metered and self.followed_to_the_end else None,
            "notes": self.notes,
            "adjustments": [adjustment.to_dict() for adjustment in self.adjustments],
            "held_keys": self.held_keys,
            "late_rates": [day.isoformat() for day in self.late_rates],
            "stale_slots": {day.isoformat(): slots for day, slots in self.stale_slots.items()},
        }

    @property
    def followed_to_the_end(self) -> bool:
        """Only then are all warnings given, and each day's readings summed up."""
        return "clearing" in self.completed

    def _readings(self) -> dict[str, Any]:
        total = self.total()
        return {
            "unread_trades": total.unread_trades,
            "missing": total.missing_readings if self.rules and self.rules.shares else None,
            "excessive": total.excessive_readings,
            "excess_kwh": format_kwh(total.excess_wh),
            "corrected": total.corrected_readings,
            "lost_sharing_kwh": format_kwh(total.lost_sharing_wh),
            "lost_sharing": format_money(total.lost_sharing),
            "late_cost": format_money(total.late_cost),
            "estimated": total.estimated_readings,
            "restated_slots": total.restated_slots,
        }

    def verdict(self) -> str:
        """The result in one line."""
        if not self.passed:
            return f"Audit FAILED with {counted(self.failures.total(), 'finding')}"
        counts = (counted(self.counts[name], name.removesuffix("s")) for name in COUNTED)
        warned = f", with {counted(self.warning_count, 'warning')}" * bool(self.warning_count)
        return f"Audit passed: {', '.join(counts)}{warned}. {self.completeness()}"

    def completeness(self) -> str:
        """How far it is known that no block was left out or remade."""
        if self.failures["history"] or self.failures["chain"]:
            return "The history is not shown to be complete."
        if self.signed_at is not None:
            return f"Its host signed it as complete at {utc_text(self.signed_at)}."
        if self.vouched_to is None and self.signs_exports:
            return "This market signs its exports: audit one to check that the history is complete."
        if self.vouched_to is None:
            return "Completeness was not checked: no signature, receipt or expected head."
        return f"Completeness was checked only up to block {self.vouched_to:,}."

    def _signed_at_iso(self) -> str | None:
        if self.signed_at is None:
            return None
        return datetime.fromtimestamp(self.signed_at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")

    def to_text(self) -> str:
        checks = [[words, self.status(check)] for check, words in CHECKS.items()]
        parts = [self._subject(), table(["Check", "Result"], checks, text_columns=2)]
        if self.adjustments:
            rows = (
                [str(it.day), it.participant, it.kind, it.reason, format_money(it.amount)]
                for it in self.adjustments
            )
            parts.append(table(["Adjusted", "Account", "Kind", "Reason", "Amount"], rows, 4))
        if self.notes:
            parts.append("\n".join(["Notes", *(f"- {printable(note)}" for note in self.notes)]))
        parts.append(_listed("Warnings", self.warnings, self.warning_count))
        parts.append(_listed("Findings", self.findings, self.failures.total()))
        return "\n\n".join(filter(None, [*parts, self.verdict()]))

    def _subject(self) -> str:
        lines = []
        if self.market is not None:
            release = f", contract {self.contract}" if self.contract else ""
            lines.append(f"Market  {self.market} on chain {self.chain_id}{release}")
        if self.head_hash is not None:
            lines.append(f"Head    block {self.head:,}, {to_hex(self.head_hash)}")
        if self.host is not None:
            lines.append(f"Host    {self.host}")
        if self.funds is not None:
            lines.append(f"Funds   {format_money(self.funds)} {printable(self.currency)}")
        return "\n".join(lines)


def utc_text(timestamp: int) -> str:
    if not 0 <= timestamp < _YEAR_10000:
        return f"Unix time {timestamp}"
    return f"{datetime.fromtimestamp(timestamp, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _listed(title: str, findings: list[Finding], count: int) -> str:
    shown = findings[:_FINDINGS_IN_TEXT]
    lines = ["- " + "\n".join(finding.lines()) for finding in shown]
    if more := count - len(shown):
        lines.append(f"and {more:,} more; {Choice('json')} lists up to {MAX_FINDINGS:,}")
    return "\n".join([title, *lines]) if lines else ""


def _clipped(finding: Finding) -> Finding:
    return Finding(*map(_clipped_text, vars(finding).values()))


def _clipped_text(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # A lone surrogate, which JSON can spell, could not be printed.
    text = value[:_MAX_CHARACTERS].encode(errors="replace").decode()
    return text + "..." * (len(value) > _MAX_CHARACTERS)
