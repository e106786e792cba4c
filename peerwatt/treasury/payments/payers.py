"""Whose a payment is: known by its reference or its payer, or only guessed."""

import re
import unicodedata
from collections import defaultdict
from functools import cache

from ledger.market.market import UTILITY
from peerwatt.files.bank.statement import BankPayment
from peerwatt.treasury.payee import reference_for
from peerwatt.treasury.payments.book import Line
from peerwatt.treasury.payments.desk import Desk


def squeezed(text: str) -> str:
    """Only its letters and digits, so that case, spacing and invisible characters do not count."""
    return re.sub(r"[\W_\u115f\u1160]", "", unicodedata.normalize("NFKC", text).casefold())


def words(text: str) -> set[str]:
    """As banks spell names.

    >>> words("MUELLER, Zoe") == words("Zoë Müller")
    True
    """
    bare = (it for it in unicodedata.normalize("NFKD", text) if unicodedata.category(it) != "Mn")
    return set(re.findall(r"\w{2,}", re.sub("(?<=[aou])e", "", "".join(bare).casefold())))


def said_in(payment: BankPayment) -> str:
    return squeezed(f"{payment.reference} {payment.text}")


class Payers:
    def __init__(self, desk: Desk) -> None:
        self._desk, payee = desk, desk.treasury.payee()
        self._owes = cache(desk.owes)
        self._own = squeezed(payee.account) if payee else ""
        homes = {id: it for id, it in desk.accounts.items() if id != UTILITY}
        self.references = {
            squeezed(reference_for(desk.market.address, it, payee)): it for it in homes
        }
        for id, bills in desk.bills.items():
            self.references |= {squeezed(bill.reference): id for bill in bills}
        self._homes = {id: desk.roster.get(it.name) for id, it in homes.items()}
        self._known: defaultdict[str, set[int]] = defaultdict(set)
        for id, home in self._homes.items():
            if home and home.iban:
                self._known[squeezed(home.iban)].add(id)
        for line in desk.book.lines:
            self.learn(line)

    def learn(self, line: Line) -> None:
        if line.state == "booked" and line.account is not None:
            for key in self._keys(line.payment):
                self._known[key].add(line.account)

    def by_reference(self, payment: BankPayment) -> set[int]:
        said = said_in(payment)
        return {id for reference, id in self.references.items() if reference in said}

    def homes_of(self, payment: BankPayment) -> set[int]:
        """A name counts only where the bank gives no account, since two people may share one."""
        keys = self._keys(payment)
        return self.by_reference(payment) or (set(self._known[keys[0]]) if keys else set())

    def guess(self, payment: BankPayment) -> tuple[int, str] | None:
        """The one likeliest home, and why."""
        said, scores = words(f"{payment.party} {payment.text}"), defaultdict(list)
        open_ = {(it.account, it.amount) for it in self._desk.open_payouts()}
        for id, home in self._homes.items():
            nickname = re.escape(self._desk.accounts[id].name)
            signs = {
                "the name": home and 2 * len(words(home.real_name) & said),
                "the nickname": 3 * bool(re.search(rf"(?i)\b{nickname}\b", payment.text)),
                "the amount": payment.amount == self._owes(id) or (id, -payment.amount) in open_,
            }
            why = " and ".join(sign for sign, score in signs.items() if score)
            scores[sum(it or 0 for it in signs.values())].append((id, f"guessed from {why}"))
        best = max(scores, default=0)
        return scores[best][0] if best and len(scores[best]) == 1 else None

    def _keys(self, payment: BankPayment) -> list[str]:
        iban, name = squeezed(payment.iban), " ".join(sorted(words(payment.party)))
        return [key for key in (iban, name) if key and key != self._own]
