"""An audit as one page that needs no other file and prints well, for someone to file."""

from calendar import monthrange
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from hashlib import file_digest
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

from jinja2 import PackageLoader

from clearing.rules import STUDY
from clearing.units import format_price
from ledger.hex import to_hex
from peerwatt.audit.report import CHECKS, SIMULATED, AuditReport, Finding, PeriodTotals
from peerwatt.language import page_environment
from peerwatt.reports.day import kwh_cell
from peerwatt.reports.saved import with_thai_font
from peerwatt.wording import counted, printable, rounded_money

_MARK = b"<!doctype html><!-- Peerwatt audit report -->"
_NONE = "\N{EN DASH}"


@dataclass(frozen=True)
class AuditPeriod:
    first: date | None = None
    last: date | None = None

    def holds(self, day: date | None) -> bool:
        """What belongs to no day belongs to every period."""
        return day is None or (self.first or day) <= day <= (self.last or day)


@dataclass(frozen=True)
class Source:
    name: str
    sha256: str | None = None

    @classmethod
    def at(cls, path: Path) -> "Source":
        """A folder has no one hash, and a pipe cannot be read again."""
        if not path.is_file():
            folder = f"the ledger folder {path.resolve().name}"
            return cls(folder if path.is_dir() else "an export, read from a pipe")
        with path.open("rb") as file:
            return cls(f"the export {path.name}", file_digest(file, "sha256").hexdigest())


@dataclass(frozen=True)
class _Column:
    title: str
    cell: Callable[[PeriodTotals], str]
    needs: str = ""
    """What a market must have for this to mean anything, as `audit_page` names it."""


def may_replace(path: Path) -> bool:
    """Only an earlier report or an empty file is written over."""
    if not path.is_file():
        return not path.is_dir()
    with path.open("rb") as file:
        return file.read(len(_MARK)) in (b"", _MARK)


def audit_page(report: AuditReport, source: Source, period: AuditPeriod, made: str) -> bytes:
    """`made` is the time of the audit, in words."""
    days = sorted(filter(period.holds, report.days))
    months = {
        month: PeriodTotals.of(report.days[day] for day in its_days)
        for month, its_days in groupby(days, lambda day: f"{day:%Y-%m}")
    }
    total = PeriodTotals.of(months.values())
    rows = months | ({"All": total} if len(months) > 1 else {})
    rules = report.rules or STUDY
    has = {"": True, "meters": report.metered, "sharing": rules.shares, "restating": rules.restates}
    has["corrections"] = rules.corrects and not rules.restates
    tables = []
    for title, explanation, every_column in _TABLES + [_READINGS] * report.followed_to_the_end:
        if columns := [column for column in every_column if has[column.needs]]:
            cells = {name: [each.cell(totals) for each in columns] for name, totals in rows.items()}
            titles = [column.title for column in columns]
            tables.append((title.format(currency=report.currency), explanation, titles, cells))
    if report.followed_to_the_end:
        ends = {f"{day:%Y-%m}": min(_month_end(day), period.last or date.max) for day in days}
        cells = {name: [*map(rounded_money, report.unpaid_on(end))] for name, end in ends.items()}
        title = f"Balances at the end, in {report.currency}"
        tables.append((title, _BALANCES, ["Debts unpaid", "Credits"], cells))
    environment = page_environment(PackageLoader("peerwatt.reports", "."), "en")
    environment.finalize = _shown
    environment.filters |= {"counted": counted, "hex": to_hex, "price": format_price}
    environment.filters["money"] = rounded_money
    page = environment.get_template("audit_page.html").render(
        report=report,
        source=source,
        made=made,
        version=version("peerwatt"),
        period=_period_words(period, days),
        day_count=total.days,
        checks=CHECKS,
        simulated=SIMULATED,
        tables=tables if days else [],
        adjustments=[it for it in report.adjustments if period.holds(it.day)],
        findings=_within(period, report.findings, report.failures.total()),
        warnings=_within(period, report.warnings, report.warning_count),
    )
    return _MARK + b"\n" + with_thai_font(page).encode(errors="replace")


def _shown(value: object) -> object:
    """Names come from the party under audit, and may hold marks that turn text round."""
    return printable(value) if type(value) is str else value


def _within(period: AuditPeriod, kept: list[Finding], count: int) -> dict[str, object]:
    listed = [finding for finding in kept if period.holds(finding.day)]
    return {"listed": listed, "outside": len(kept) - len(listed), "not_kept": count - len(kept)}


def _period_words(period: AuditPeriod, days: list[date]) -> str:
    first = period.first or (days[0] if days else None)
    last = period.last or (days[-1] if days else None)
    if first and last:
        return f"{first} to {last}" if first != last else str(first)
    return f"from {first}" if first else f"up to {last}" if last else "the whole ledger"


def _price(price: int | None) -> str:
    return _NONE if price is None else f"{(price + 50) // 100 / 10_000:,.4f}"


def _mean(value: int, wh: int) -> str:
    return _price(value // wh if wh else None)


def _month_end(day: date) -> date:
    return day.replace(day=monthrange(day.year, day.month)[1])


_BALANCES = (
    "The sums of the members' balances, as that month's bills give them: with all energy, and "
    "the payments made, up to the end of the month or the period."
)
_TABLES = [
    (
        "Energy, in kWh",
        "",
        [
            _Column("Days", lambda it: f"{it.days:,}"),
            _Column("Traded at auction", lambda it: kwh_cell(it.traded_wh)),
            _Column("Shared", lambda it: kwh_cell(it.shared_wh), "sharing"),
            _Column("Imports as posted", lambda it: kwh_cell(it.imported_wh), "meters"),
            _Column("Exports as posted", lambda it: kwh_cell(it.exported_wh), "meters"),
        ],
    ),
    (
        "Prices, in {currency} per kWh",
        "Clearing prices, with means weighted by energy. Wheeling comes on top.",
        [
            _Column("Lowest at auction", lambda it: _price(it.price_range and it.price_range[0])),
            _Column("Mean at auction", lambda it: _mean(it.traded_value, it.traded_wh)),
            _Column("Highest at auction", lambda it: _price(it.price_range and it.price_range[1])),
            _Column("Mean of sharing", lambda it: _mean(it.shared_value, it.shared_wh), "sharing"),
        ],
    ),
    (
        "Wheeling and fees, in {currency}",
        "The utility receives these.",
        [
            _Column("Wheeling on trades", lambda it: rounded_money(it.trade_wheeling)),
            _Column(
                "Wheeling on sharing", lambda it: rounded_money(it.sharing_wheeling), "sharing"
            ),
            _Column("From undelivered trades", lambda it: rounded_money(it.differences), "sharing"),
            _Column("Connection fees", lambda it: rounded_money(it.fees)),
        ],
    ),
    (
        "The utility's own rates, in {currency}",
        "",
        [
            _Column("Charged", lambda it: rounded_money(it.charged), "meters"),
            _Column("Credited", lambda it: rounded_money(it.credited), "meters"),
            _Column(
                "Added by corrections", lambda it: rounded_money(it.corrections), "corrections"
            ),
            _Column("Lost by late readings", lambda it: rounded_money(it.late_cost), "corrections"),
            _Column("Standing charges", lambda it: rounded_money(it.standing_charges), "restating"),
        ],
    ),
]
_READINGS = (
    "Readings of closed days",
    "A reading is one participant's, for 15 minutes.",
    [
        _Column("Missing where it traded", lambda it: f"{it.unread_trades:,}", "meters"),
        _Column("Missing in all", lambda it: f"{it.missing_readings:,}", "sharing"),
        _Column("Beyond a limit", lambda it: f"{it.excessive_readings:,}", "sharing"),
        _Column("Corrected or late", lambda it: f"{it.corrected_readings:,}", "corrections"),
        _Column(
            "Sharing lost by that, kWh", lambda it: kwh_cell(it.lost_sharing_wh), "corrections"
        ),
        _Column("Gain lost by that", lambda it: rounded_money(it.lost_sharing), "corrections"),
        _Column("Estimated", lambda it: f"{it.estimated_readings:,}", "restating"),
        _Column("Slots restated", lambda it: f"{it.restated_slots:,}", "restating"),
    ],
)
