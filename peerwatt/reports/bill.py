"""A bill as it is printed: in hundredths, which add up as they are shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from importlib.resources import files
from pathlib import Path

from clearing.units import WHOLE_BPS, format_fixed, format_kwh, format_money
from ledger.disk import write_file
from peerwatt.books.bills import Bill, next_month
from peerwatt.files.roster import Home
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.language import Words
from peerwatt.reports.fonts import with_thai_font
from peerwatt.reports.live.roster import file_stem
from peerwatt.wording import CENT, to_cents

_FLOWS = ("from_neighbours", "to_neighbours", "from_utility", "to_utility")
_BESIDE_ENERGY = ("connection_fee", "deposits", "withdrawals", "restatements", "adjustments")
_LATER_COLUMNS = ("standing_charge", "restatements", "adjustments")
_TAXED = (
    *("from_neighbours", "from_utility", "wheeling", "undoing", "corrections"),
    *("connection_fee", "standing_charge"),
)


@dataclass(frozen=True)
class PrintedBill:
    """Every amount is a whole number of hundredths, in billionths."""

    bill: Bill
    home: Home | None
    today: date

    @property
    def opening(self) -> int:
        return to_cents(self.bill.opening)

    @property
    def closing(self) -> int:
        return to_cents(self.bill.closing)

    @cached_property
    def lines(self) -> dict[str, int]:
        """With `rounding`, they take `opening` to `closing`."""
        lines = {key: to_cents(amount) for key, amount in self.bill.lines.items()}
        lines["adjustments"] = sum(to_cents(each.amount) for each in self.bill.adjustments)
        change = sum(self.bill.lines.values())
        # From the exact lines, so that a fault in them could never pass for rounding.
        rounded = to_cents(self.bill.opening + change) - self.opening
        return lines | {"rounding": rounded - sum(lines.values())}

    @property
    def cost(self) -> int:
        return -sum(amount for key, amount in self.lines.items() if key not in _BESIDE_ENERGY)

    @property
    def saving(self) -> int:
        return to_cents(self.bill.saving)

    @property
    def utility_alone(self) -> int:
        return self.cost + self.saving

    @property
    def vat_bps(self) -> int | None:
        return self.home.vat_bps if self.home else None

    @property
    def taxed(self) -> int:
        """What the member is charged, VAT included. What it sells is not taxed."""
        return -sum(self.lines[key] for key in _TAXED)

    @property
    def vat(self) -> int:
        rate = self.vat_bps or 0
        vat = to_cents(abs(self.taxed) * rate // (WHOLE_BPS + rate))
        return -vat if self.taxed < 0 else vat

    @property
    def is_final(self) -> bool:
        return self.today >= next_month(self.bill.month) and not self.bill.waiting_days


def write_bills(folder: Path, bills: Sequence[PrintedBill], market: str, words: Words) -> None:
    """A page for each member, all of them in one file to print, and a table for the accounts."""
    style = (files("peerwatt.reports") / "static" / "bill.css").read_text("utf-8")

    def write(name: str, some: Sequence[PrintedBill]) -> None:
        page = words.render("reports/bills.html", bills=some, market=market, style=style)
        write_file(folder / name, with_thai_font(page).encode(), mode=0o600)

    for each in bills:
        write(f"{file_stem(each.bill.account, each.bill.name)}.html", [each])
    write("all.html", bills)
    rows = [_row(each) for each in bills]
    table = csv_bytes(list(rows[0]), [list(row.values()) for row in rows])
    write_file(folder / "bills.csv", table, mode=0o600)


def _row(printed: PrintedBill) -> dict[str, object]:
    bill, home, has_vat = printed.bill, printed.home, printed.vat_bps is not None
    money = {"opening": printed.opening, **printed.lines, "closing": printed.closing}
    money |= {"utility_alone": printed.utility_alone, "saving": printed.saving}
    later = {key: _hundredths(money.pop(key)) for key in _LATER_COLUMNS}
    return {
        "month": f"{bill.month:%Y-%m}",
        "account": bill.account,
        "nickname": bill.name,
        "real_name": home and home.real_name,
        "meter": home and home.meter,
        "currency": bill.currency,
        **{f"{flow}_kwh": format_kwh(getattr(bill, flow).wh) for flow in _FLOWS},
        **{key: _hundredths(amount) for key, amount in money.items()},
        "vat_percent": format_fixed(printed.vat_bps or 0, 2) if has_vat else None,
        "taxed_with_vat": _hundredths(printed.taxed) if has_vat else None,
        "vat": _hundredths(printed.vat) if has_vat else None,
        "exact_opening": format_money(bill.opening),
        "exact_closing": format_money(bill.closing),
        "beyond_limit_kwh": format_kwh(bill.excess_wh),
        "missing_readings": sum(bill.missing_readings.values()),
        "final": "yes" if printed.is_final else "no",
        **later,
    }


def _hundredths(money: int) -> str:
    return format_fixed(money // CENT, 2)
