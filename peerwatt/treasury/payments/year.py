"""A year's books in whole cents, by double entry, from the issued bills, the ledger and the bank.

A bill counts on its month's last day, and a payment on the bank's date.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from clearing.errors import InputError
from ledger.market import events as on
from ledger.market.market import OPERATOR, UTILITY
from ledger.market.money import is_reference_used
from peerwatt.books.bank_dates import bank_entry
from peerwatt.books.bills import Bill, Restatement, next_month
from peerwatt.treasury.backlog import DAY
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.issued import IssuedBill
from peerwatt.treasury.payments.book import BY_HAND, Line
from peerwatt.treasury.payments.desk import Desk, desk_of
from peerwatt.treasury.payments.plan import SHORTFALL
from peerwatt.wording import to_cents

BANK, POT, OPEN_PAYOUTS, UNASSIGNED = "Bank", "Pot", "Open payouts", "Not assigned"
OTHER, BROUGHT_FORWARD, TOKENS = "Other money", "Brought forward", "Tokens"
_HOME = "Home "


@dataclass(frozen=True)
class Entry:
    day: date
    kind: str
    """`bill`, `payment`, `payout`, `paid`, `bank`, `shortfall`, or a kind of adjustment."""
    voucher: str
    debit: str
    credit: str
    amount: int
    reference: str = ""
    text: str = ""

    def adds_to(self, account: str) -> int:
        """To its balance in credit."""
        return self.amount * ((self.credit == account) - (self.debit == account))


@dataclass(frozen=True)
class HomeYear:
    """Money adds to the home's balance, which is positive in its favour."""

    account: int
    nickname: str
    real_name: str
    language: str
    bills: list[IssuedBill]
    entries: list[tuple[Entry, int]]
    opening: int

    @property
    def sums(self) -> list[int]:
        """Opening, billed, paid in, paid out, adjusted and closing."""
        kinds = ("bill", "payment", "payout")
        moved = [sum(amount for it, amount in self.entries if it.kind == kind) for kind in kinds]
        return [self.opening, *moved, self.closing - self.opening - sum(moved), self.closing]

    @property
    def energy(self) -> tuple[int, int]:
        """Wh imported and exported, with what this year's bills restated."""
        parts: list[Bill | Restatement] = [bill.figures for bill in self.bills]
        parts += [it for bill in self.bills for it in bill.figures.restatements]
        return sum(it.imported_wh for it in parts), sum(it.exported_wh for it in parts)

    @property
    def saving(self) -> int:
        return sum(it.figures.saving for it in self.bills)

    @property
    def closing(self) -> int:
        return self.opening + sum(amount for _, amount in self.entries)


@dataclass(frozen=True)
class Year:
    year: int
    market: str
    currency: str
    homes: list[HomeYear]
    journal: list[Entry]
    position: list[tuple[str, int]]
    """Whose the money in the bank is, at the year's end."""
    stated: tuple[date, int, int] | None
    """The last day of the year for which the bank gave a balance, that balance, and ours."""
    billed_to: date | None

    @property
    def span(self) -> tuple[date, date]:
        days = [it.day for it in self.journal] or [date(self.year, 1, 1), date(self.year, 12, 31)]
        return days[0], days[-1]

    @property
    def bank(self) -> int:
        return sum(amount for _, amount in self.position)


def year_summary(treasury: Treasury, year: int) -> Year:
    with desk_of(treasury) as desk:
        if not 2000 <= year <= desk.today.year:
            raise InputError("give a year from 2000 to %(year)s", year=desk.today.year)
        if desk.unfinished():
            raise InputError("a command was stopped while it booked payments; run it again first")
        entries = sorted((*_bills(desk), *_transfers(desk), *_lines(desk)), key=lambda it: it.day)
        entries = [it for it in entries if it.day.year <= year and it.amount]
        journal, homes = [it for it in entries if it.day.year == year], []
        for id, account in desk.accounts.items():
            name, home = _account(desk, id), desk.roster.get(account.name)
            own = [(it, it.adds_to(name)) for it in journal if name in (it.debit, it.credit)]
            opening = sum(it.adds_to(name) for it in entries if it.day.year < year)
            bills = [it for it in desk.bills.get(id, [])[::-1] if it.figures.month.year == year]
            if id != UTILITY and (own or opening or bills):
                about = (home.real_name, home.language) if home else ("", "")
                homes.append(HomeYear(id, account.name, *about, bills, own, opening))
        day = max((it for it in desk.book.closings if it.year == year), default=None)
        ours = -sum(it.adds_to(BANK) for it in entries if day and it.day <= day)
        settings = desk.session.settings
        billed_to = max((it.figures.month for home in homes for it in home.bills), default=None)
        stated = (day, desk.book.closings[day], ours) if day else None
        position = _position(entries, homes)
        return Year(
            year, settings.name, settings.currency, homes, journal, position, stated, billed_to
        )


def _position(entries: list[Entry], homes: list[HomeYear]) -> list[tuple[str, int]]:
    held, kinds = Counter[str](), Counter[str]()
    for it in entries:
        held[it.credit] += it.amount
        held[it.debit] -= it.amount
        kinds[it.kind] += it.amount
    reversed_, short = kinds["payment reversed"], kinds["shortfall"]
    always = [
        ("Homes in credit", sum(max(it.closing, 0) for it in homes)),
        ("Less what homes owe", sum(min(it.closing, 0) for it in homes)),
        ("The pot for the grid", held[POT] + reversed_ + short),
    ]
    where_any = [
        ("Less payments reversed, which no bank holds", -reversed_),
        ("Less shortfalls of the pot, which no bank holds", -short),
        ("Payouts not yet paid", held[OPEN_PAYOUTS]),
        ("Bank lines not yet assigned", held[UNASSIGNED]),
        ("Bank lines assigned to nobody", held[OTHER]),
        ("Paid in or out as tokens, and not through the bank", held[TOKENS]),
        ("In the bank before the first statement", held[BROUGHT_FORWARD]),
    ]
    return always + [it for it in where_any if it[1]]


def _entry(
    day: date, kind: str, voucher: str, debit: str, credit: str, amount: int, *texts: str
) -> Entry:
    sides = (debit, credit) if amount > 0 else (credit, debit)
    return Entry(day, kind, voucher, *sides, abs(to_cents(amount)), *texts)


def _account(desk: Desk, id: int) -> str:
    return POT if id in (UTILITY, OPERATOR) else _HOME + desk.accounts[id].name


def _bills(desk: Desk) -> Iterator[Entry]:
    """Each takes the home to the rounded balance that its bill shows."""
    for id, bills in sorted(desk.bills.items()):
        charged = 0
        for bill in bills[::-1]:
            earlier = (it for it in desk.transfers_of[id] if it.event.log.block <= bill.block)
            moved = sum(to_cents(it.amount) for it in earlier)
            before, charged = charged, moved - to_cents(bill.figures.closing)
            month = bill.figures.month
            day = next_month(month) - DAY
            sides, texts = (_account(desk, id), POT), (bill.reference, f"{month:%Y-%m}")
            yield _entry(day, "bill", f"Bill {bill.number}", *sides, charged - before, *texts)


def _transfers(desk: Desk) -> Iterator[Entry]:
    booked = {it.tag: line for line, it in desk.book.bookings()}
    payouts = {it.id for it in desk.payouts}
    for it in (it for it in desk.transfers if it.account != OPERATOR):
        event, line, account = it.event, booked.get(it.tag), _account(desk, it.account)
        day, voucher, texts = _described(line) if line else (desk.day_of(it), "", ("", ""))
        if isinstance(event, on.Withdrawn):
            other = OPEN_PAYOUTS if it.tag in payouts else TOKENS
            yield _entry(min(day, desk.day_of(it)), "payout", it.tag, other, account, it.amount)
        elif isinstance(event, on.Adjusted):
            other = BANK if event.kind.words == "payment reversed" else POT
            yield _entry(
                day, event.kind.words, voucher, other, account, it.amount, texts[0], event.reason
            )
        elif (reference := bytes.fromhex(it.tag)).startswith(SHORTFALL):
            yield _entry(day, "shortfall", "", POT, POT, it.amount, "", "Through no bank")
        else:
            is_banked = line or is_reference_used(desk.market, OPERATOR, reference)
            day = entry[0] if not line and is_banked and (entry := bank_entry(reference)) else day
            yield _entry(
                day, "payment", voucher, BANK if is_banked else TOKENS, account, it.amount, *texts
            )


def _lines(desk: Desk) -> Iterator[Entry]:
    """What the bank saw, and the ledger does not."""
    book = desk.book
    if first := min(book.openings, default=None):
        earlier = [it for it in book.lines if it.payment.day < first]
        amount = book.openings[first] - sum(it.in_bank for it in earlier)
        day = min((it.payment.day for it in earlier if it.format != BY_HAND), default=first)
        yield _entry(day, "bank", "", BANK, BROUGHT_FORWARD, amount)
    for line in book.lines:
        day, voucher, texts = _described(line)
        for it in (it for it in line.bookings if it.kind == "payout"):
            yield _entry(day, "paid", voucher, BANK, OPEN_PAYOUTS, it.amount, it.tag, texts[1])
        rest = line.in_bank - sum(it.amount for it in line.bookings)
        yield _entry(
            day, "bank", voucher, BANK, UNASSIGNED if line.is_waiting else OTHER, rest, *texts
        )


def _described(line: Line) -> tuple[date, str, tuple[str, str]]:
    it = line.payment
    return it.day, f"Payment {line.number}", (it.reference, f"{it.party} {it.text}".strip())
