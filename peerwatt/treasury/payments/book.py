"""The bank book: each movement on the community's bank account, and what it was booked as.

A booking is written here first, with the reference that the ledger will take only once. Whether
it is done is asked of the ledger, so a killed command is finished by the next.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from peerwatt.files.bank.statement import BankPayment
from peerwatt.treasury.stored import TreasuryFile

POT, NOBODY, DUPLICATE = "pot", "nobody", "duplicate"
BY_HAND = "by hand"
FILE = "payments.json"
ERASED = "(erased)"
"""In place of a payment's text, once its home has been erased."""

Kind = Literal["payment", "reversal", "payout"]
State = Literal["open", "booked", "reversed", "nobody", "duplicate"]


@dataclass
class Booking:
    kind: Kind
    account: int
    amount: int
    """What it adds to the bank."""
    tag: str
    """Its reference on the ledger, or a payout's id, which is empty until it is withdrawn."""
    reason: str = ""


@dataclass
class Line:
    number: int
    payment: BankPayment
    format: str
    state: State = "open"
    doubt: str = ""
    """Why only the treasurer may book it."""
    bookings: list[Booking] = field(default_factory=list)

    @property
    def account(self) -> int | None:
        return self.bookings[-1].account if self.bookings else None

    @property
    def in_bank(self) -> int:
        """Nothing for a line that is counted elsewhere, or was recorded by mistake."""
        is_mistake = self.state == "reversed" and self.format == BY_HAND
        return 0 if is_mistake or self.state == "duplicate" else self.payment.amount

    @property
    def is_waiting(self) -> bool:
        return self.state in ("open", "reversed") and bool(self.in_bank)


@dataclass
class Order:
    """A pain.001 file. It is kept whole, so that a second copy is one that a bank refuses."""

    id: str
    day: date
    payouts: list[str]
    xml: str
    """Empty once one of its homes has been erased."""
    is_written: bool = False


class Book(TreasuryFile):
    WHAT = "a treasury's bank book"

    lines: list[Line] = []  # noqa: RUF012
    orders: list[Order] = []  # noqa: RUF012
    openings: dict[date, int] = {}  # noqa: RUF012
    closings: dict[date, int] = {}  # noqa: RUF012
    """The bank's own balances: before a statement's first payment, and after its last."""

    def add(self, payment: BankPayment, format: str, doubt: str = "") -> Line:
        self.lines.append(Line(len(self.lines) + 1, payment, format, doubt=doubt))
        return self.lines[-1]

    def bookings(self) -> list[tuple[Line, Booking]]:
        return [(line, booking) for line in self.lines for booking in line.bookings]
