"""What a home is asked to pay, to whom and by when."""

from dataclasses import dataclass
from typing import Self

from stdnum import iban

from oracle.settings.payee import Payee
from peerwatt.language import Words
from peerwatt.reports.payment_codes import payment_code
from peerwatt.treasury.issued import IssuedBill
from peerwatt.treasury.payee import iban_of, promptpay_of
from peerwatt.treasury.references import spaced


@dataclass(frozen=True)
class Payable:
    bill: IssuedBill
    payee: Payee
    amount: int
    is_late: bool

    @classmethod
    def of(cls, bill: IssuedBill, amount: int, *, is_late: bool = False) -> Self | None:
        return cls(bill, bill.payee, amount, is_late) if bill.payee and amount > 0 else None

    @property
    def is_promptpay(self) -> bool:
        return not iban_of(self.payee)

    @property
    def account(self) -> str:
        return promptpay_of(self.payee) or str(iban.format(self.payee.account))

    @property
    def reference(self) -> str:
        return spaced(self.bill.reference)

    def request(self, words: Words) -> str:
        amount, due = words.money(self.amount), self.bill.due_on
        if self.is_late or due is None:
            return words.say("Please pay %(amount)s now.", amount=amount)
        return words.say("Please pay %(amount)s by %(day)s.", amount=amount, day=words.day(due))

    def code(self, language: str) -> dict[str, str] | None:
        return payment_code(self.bill, self.amount, language)
