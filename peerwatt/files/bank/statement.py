"""What every format of bank statement is read into. Money is in billionths."""

from dataclasses import dataclass, field
from datetime import date

from clearing.errors import InputError
from clearing.units import MAX_MONEY, parse_fixed
from peerwatt.wording import CENT, rounded_money

MOST_BYTES = 20_000_000


@dataclass(frozen=True)
class BankPayment:
    day: date
    """On which the bank booked it."""
    amount: int
    """Positive for money that came in."""
    currency: str = ""
    party: str = ""
    """Who paid, or was paid."""
    iban: str = ""
    """That party's."""
    reference: str = ""
    text: str = ""
    bank_id: str = ""
    account: str = ""
    """The statement's own."""
    is_reversal: bool = False
    batch: int = 0
    """The amount of the entry that holds it with others, or that holds others and hides them."""

    @property
    def lacks_details(self) -> bool:
        return self.batch == self.amount


@dataclass
class Statement:
    source: str
    format: str
    payments: list[BankPayment] = field(default_factory=list)
    opening: int | None = None
    closing: int | None = None
    notes: list[str] = field(default_factory=list)
    """What was left out, or could not be checked."""

    @property
    def credits(self) -> int:
        return sum(max(it.amount, 0) for it in self.payments)

    @property
    def debits(self) -> int:
        return sum(max(-it.amount, 0) for it in self.payments)

    def add(
        self, place: str, payments: list[BankPayment], opening: int | None, closing: int | None
    ) -> None:
        """One of the statements in a file, which must agree with its own balances."""
        moved = sum(it.amount for it in payments)
        if opening is not None and closing is not None and opening + moved != closing:
            raise InputError(
                "%(file)s: its payments take the opening balance to %(reached)s, and it closes at "
                "%(closing)s; download it again, whole",
                file=place,
                reached=rounded_money(opening + moved),
                closing=rounded_money(closing),
            )
        if not self.payments:
            self.opening, self.closing = opening, closing
        elif opening is not None and opening == self.closing:
            self.closing = closing
        else:
            self.opening = self.closing = None
        self.payments += [it for it in payments if it.amount]


def whole_cents(number: str) -> int:
    """From a plain decimal, which may be signed."""
    size = parse_fixed(number.lstrip("+-"), 2, MAX_MONEY // CENT) * CENT
    return -size if number.startswith("-") else size
