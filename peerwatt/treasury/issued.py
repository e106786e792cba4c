"""Issued bills. Each holds all that is printed on it, so that nothing later can change it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from ledger.formats.stored import Hash
from oracle.settings.payee import Payee
from peerwatt.books.bills import Bill
from peerwatt.treasury.stored import TreasuryFile
from peerwatt.wording import to_cents


@dataclass(frozen=True)
class Addressee:
    """Empty for a member who is not on the roster."""

    real_name: str = ""
    meter: str = ""
    address: str = ""
    email: str = ""
    language: str = ""


class IssuedBill(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    number: int
    previous: int | None
    """The number of the same home's last bill."""
    market: str
    issued_on: date
    due_on: date | None
    asks_payment: bool
    """Of a home's bills that were issued together, only the newest does."""
    reference: str
    payee: Payee | None
    to: Addressee
    vat_bps: int | None
    restated_vat_bps: dict[date, int | None]
    """The rate that each restated month had."""
    other_days: list[date]
    """Those of its month on which the home had no meter here."""
    block: int
    block_hash: Hash
    figures: Bill

    @property
    def to_pay(self) -> int:
        """In whole cents. Less than half of one is carried."""
        return max(-to_cents(self.figures.closing), 0) if self.asks_payment else 0


class _Run(TreasuryFile):
    WHAT = "a file of issued bills"
    IS_LARGE = True

    bills: list[IssuedBill]


class IssuedBills:
    """The bills of one run are one file, so that a kill leaves all of them or none."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def runs(self) -> Iterator[list[IssuedBill]]:
        """Newest first. Each is read only when it is reached."""
        for file in sorted(self._folder.glob("[0-9]*.json"), reverse=True):
            yield _Run.from_file(file).bills

    def newest_first(self) -> Iterator[IssuedBill]:
        return (bill for run in self.runs() for bill in reversed(run))

    @property
    def newest(self) -> IssuedBill | None:
        return next(self.newest_first(), None)

    @property
    def last_month(self) -> date | None:
        return newest.figures.month if (newest := self.newest) else None

    def latest(self, accounts: Collection[int]) -> dict[int, IssuedBill]:
        """The last bill of each of these accounts that has had one."""
        found: dict[int, IssuedBill] = {}
        for bill in self.newest_first():
            if bill.figures.account in accounts:
                found.setdefault(bill.figures.account, bill)
            if len(found) == len(accounts):
                break
        return found

    def of_month(self, month: date) -> list[IssuedBill]:
        """By number."""
        found: list[IssuedBill] = []
        for bill in self.newest_first():
            if bill.figures.month < month:
                break
            if bill.figures.month == month:
                found.append(bill)
        return found[::-1]

    def of(self, account: int, month: date) -> IssuedBill | None:
        return next((it for it in self.of_month(month) if it.figures.account == account), None)

    def add(self, bills: Sequence[IssuedBill]) -> None:
        _Run(format=1, bills=list(bills)).to_file(self._folder / f"{bills[0].number:06}.json")
