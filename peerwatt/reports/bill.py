"""A bill as it is printed: in hundredths, which add up as they are shown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Self

from clearing.units import WHOLE_BPS, format_fixed, format_kwh, format_money
from ledger.disk import write_file
from peerwatt.books.bills import Bill, next_month
from peerwatt.files.roster import Home
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.language import Words
from peerwatt.reports.payable import Payable
from peerwatt.reports.pdf import Sheet, typeset
from peerwatt.reports.saved import file_stem, saved_page
from peerwatt.treasury.issued import Addressee, IssuedBill
from peerwatt.wording import CENT, to_cents

_TABLE = "bills.csv"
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
    issued: IssuedBill | None = None
    """Without it, this is the account as it now stands."""

    @classmethod
    def of(cls, issued: IssuedBill) -> Self:
        return cls(issued.figures, None, issued.issued_on, issued)

    @property
    def to(self) -> Addressee:
        if self.issued:
            return self.issued.to
        return Addressee(self.home.real_name, self.home.meter) if self.home else Addressee()

    @property
    def payable(self) -> Payable | None:
        return Payable.of(self.issued, self.issued.to_pay) if self.issued else None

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
        lines["restatements"] = -sum(to_cents(each.owed) for each in self.bill.restatements)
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
        source = self.issued or self.home
        return source.vat_bps if source else None

    @cached_property
    def taxed_at(self) -> dict[int, int]:
        """By rate of VAT, what the member is charged with it. What it sells is not taxed."""
        own = -sum(self.lines[key] for key in _TAXED)
        taxed = {} if self.vat_bps is None else {self.vat_bps: own}
        rates = self.issued.restated_vat_bps if self.issued else {}
        for each in self.bill.restatements:
            if (rate := rates.get(each.month, self.vat_bps)) is not None:
                taxed[rate] = taxed.get(rate, 0) + to_cents(each.taxed)
        return taxed

    @property
    def vat_at(self) -> dict[int, int]:
        return {
            rate: to_cents(abs(taxed) * rate // (WHOLE_BPS + rate)) * (-1 if taxed < 0 else 1)
            for rate, taxed in self.taxed_at.items()
        }

    @property
    def taxed(self) -> int:
        return sum(self.taxed_at.values())

    @property
    def vat(self) -> int:
        return sum(self.vat_at.values())

    @property
    def is_final(self) -> bool:
        return self.today >= next_month(self.bill.month) and not self.bill.waiting_days


def words_of(bill: IssuedBill) -> Words:
    return Words(bill.to.language or "en", bill.figures.currency)


def bill_sheet(bill: IssuedBill, words: Words | None = None) -> Sheet:
    printed, words = PrintedBill.of(bill), words or words_of(bill)
    html = words.render("reports/bill.html", printed=printed, market=bill.market)
    code = printed.payable.code(words.language) if printed.payable else None
    title = f"{words.say('Electricity bill')} · {words.month(bill.figures.month)}"
    return Sheet(bill.figures.name, title, html, words.language, code)


def write_issued(out: Path, bills: Sequence[IssuedBill], *, again: bool = True) -> list[Path]:
    """Each month in a folder of its own. Without `again`, only those that are not there whole."""
    written = []
    for month, own in groupby(bills, lambda it: it.figures.month):
        folder, printed = out / f"{month:%Y-%m}", [PrintedBill.of(it) for it in own]
        if again or not (folder / _TABLE).exists():
            folder.mkdir(0o700, parents=True, exist_ok=True)
            write_bills(folder, printed, bills[0].market, Words("en", bills[0].figures.currency))
            written.append(folder)
    return written


def write_bills(folder: Path, bills: Sequence[PrintedBill], market: str, words: Words) -> None:
    """A page for each member, all of them in one file to print, and a table for the accounts."""

    def own_words(printed: PrintedBill) -> Words:
        return replace(words, language=printed.to.language or words.language)

    def write(name: str, some: Sequence[PrintedBill]) -> None:
        parts = [
            own_words(it).render("reports/bill.html", printed=it, market=market) for it in some
        ]
        month, words = some[0].bill.month, own_words(some[0])
        page = saved_page(words, "reports/bills.html", month=month, parts=parts)
        write_file(folder / name, page, mode=0o600)

    for each in bills:
        write(f"{file_stem(each.bill.account, each.bill.name)}.html", [each])
    write("all.html", bills)
    sheets = {
        file_stem(it.bill.account, it.bill.name): bill_sheet(it.issued, own_words(it))
        for it in bills
        if it.issued
    }
    for stem, sheet in sheets.items():
        write_file(folder / f"{stem}.pdf", typeset([sheet]), mode=0o600)
    if sheets:
        write_file(folder / "all.pdf", typeset([*sheets.values()]), mode=0o600)
    rows = [bill_fields(each) for each in bills]
    table = csv_bytes(list(rows[0]), [list(row.values()) for row in rows])
    write_file(folder / _TABLE, table, mode=0o600)


def bill_fields(printed: PrintedBill) -> dict[str, object]:
    bill, has_vat = printed.bill, bool(printed.taxed_at)
    money = {"opening": printed.opening, **printed.lines, "closing": printed.closing}
    money |= {"utility_alone": printed.utility_alone, "saving": printed.saving}
    later = {key: _hundredths(money.pop(key)) for key in _LATER_COLUMNS}
    return {
        "month": f"{bill.month:%Y-%m}",
        "account": bill.account,
        "nickname": bill.name,
        "real_name": printed.to.real_name or None,
        "meter": printed.to.meter or None,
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
        **(_issued_fields(printed.issued) if printed.issued else {}),
    }


def _issued_fields(issued: IssuedBill) -> dict[str, object]:
    return {
        "number": issued.number,
        "reference": issued.reference,
        "issued_on": str(issued.issued_on),
        "due_on": str(issued.due_on) if issued.to_pay and issued.due_on else None,
        "to_pay": _hundredths(issued.to_pay),
        "imported_kwh": format_kwh(issued.figures.imported_wh),
        "exported_kwh": format_kwh(issued.figures.exported_wh),
        "estimated_readings": sum(issued.figures.estimated.values()),
        "block": issued.block,
        "block_hash": issued.block_hash,
    }


def _hundredths(money: int) -> str:
    return format_fixed(money // CENT, 2)
