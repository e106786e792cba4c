"""A year's books: the journal, the accountant's page, and a page for each home."""

from pathlib import Path

from clearing.errors import Message
from clearing.units import format_kwh
from ledger.disk import write_file
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.language import Words
from peerwatt.reports.bill import PrintedBill
from peerwatt.reports.saved import file_stem, saved_page
from peerwatt.treasury.payments.year import HomeYear, Year
from peerwatt.wording import plain_money, printable, rounded_money, table

_JOURNAL = (
    *("date", "voucher", "kind", "debit", "credit", "amount"),
    *("currency", "vat", "reference", "text"),
)
_HOMES = (
    *("nickname", "real_name", "imported_kwh", "exported_kwh", "saving", "vat"),
    *("opening", "billed", "paid_in", "paid_out", "adjustments", "closing"),
)


def write_year(out: Path, year: Year, language: str = "en") -> list[Path]:
    """The accountant's page comes first, and is in `language`. A home's is in its own."""
    folder = out / str(year.year)
    (folder / "homes").mkdir(0o700, parents=True, exist_ok=True)

    def page(template: str, language: str, **values: object) -> bytes:
        return saved_page(Words(language or "en", year.currency), template, year=year, **values)

    bills = (it for home in year.homes for it in home.bills if it.vat_bps is not None)
    vat = {f"Bill {it.number}": plain_money(PrintedBill.of(it).vat) for it in bills}
    journal = [
        (
            *(it.day, it.voucher, it.kind, it.debit, it.credit, plain_money(it.amount)),
            *(year.currency, vat.get(it.voucher), it.reference, it.text),
        )
        for it in year.journal
    ]
    contents = {
        "summary.html": page("reports/year.html", language, check=bank_check(year)),
        "journal.csv": csv_bytes(_JOURNAL, journal),
        "homes.csv": csv_bytes(_HOMES, map(_home_row, year.homes)),
    }
    for home in year.homes:
        name = f"homes/{file_stem(home.account, home.nickname)}.html"
        contents[name] = page(
            "reports/year_home.html", home.language, home=home, vat=_home_vat(home)
        )
    for name, content in contents.items():
        write_file(folder / name, content, mode=0o600)
    return [folder / name for name in contents]


def year_json(year: Year) -> dict[str, object]:
    stated = year.stated and {
        "date": str(year.stated[0]),
        "bank": plain_money(year.stated[1]),
        "books": plain_money(year.stated[2]),
    }
    return {
        "year": year.year,
        "currency": year.currency,
        "homes": [dict(zip(_HOMES, _home_row(it), strict=True)) for it in year.homes],
        "position": {label: plain_money(amount) for label, amount in year.position},
        "bank_should_hold": plain_money(year.bank),
        "last_statement": stated,
    }


def year_text(year: Year) -> str:
    homes = [[it.nickname, *map(rounded_money, it.sums)] for it in year.homes]
    headings = ("Home", "Opening", "Billed", "Paid in", "Paid out", "Adjusted", "Closing")
    position = [*year.position, ("The bank should hold", year.bank)]
    ending = [(label, rounded_money(amount)) for label, amount in position]
    title = f"At the end of {year.year}", printable(year.currency)
    billed = f"Bills are issued up to {year.billed_to:%Y-%m}. " if year.billed_to else ""
    return "\n\n".join([table(headings, homes), billed + bank_check(year), table(title, ending)])


def bank_check(year: Year) -> str:
    if year.stated is None:
        return "No statement of this year gave a balance to compare with."
    day, bank, ours = year.stated
    said = (
        "On %(day)s the bank's statement had %(amount)s, as these books do."
        if bank == ours
        else "On %(day)s the bank's statement had %(amount)s, and these books have %(ours)s. A "
        "statement is missing, or a payment recorded by hand never reached the bank or is counted "
        "twice."
    )
    return Message(said, day=day, amount=rounded_money(bank), ours=rounded_money(ours))


def _home_vat(home: HomeYear) -> int:
    return sum(PrintedBill.of(it).vat for it in home.bills)


def _home_row(it: HomeYear) -> list[str]:
    money = map(plain_money, (it.saving, _home_vat(it), *it.sums))
    return [it.nickname, it.real_name, *map(format_kwh, it.energy), *money]
