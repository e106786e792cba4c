"""What work on payments starts from: the bank book, the bills, and the ledger's transfers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from clearing.errors import InputError
from ledger.market import events as on
from ledger.market.market import ROLES, UTILITY
from ledger.market.members import held_keys
from ledger.market.values import Account
from peerwatt.files.names import parse_name
from peerwatt.roles import money
from peerwatt.roles.session.session import Session, find_account
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.issued import IssuedBill
from peerwatt.treasury.payments.book import FILE, POT, Book, Booking, Line
from peerwatt.wording import CENT, to_cents

TRANSFERS: list[type[on.Event]] = [on.Deposited, on.Withdrawn, on.Adjusted]


@dataclass(frozen=True)
class Transfer:
    """A deposit, a withdrawal or an adjustment."""

    account: int
    amount: int
    """What it adds to the balance."""
    tag: str
    event: on.Event


@dataclass(frozen=True)
class OpenPayout:
    id: str
    account: int
    home: str
    name: str
    iban: str
    amount: int
    day: date
    order: str
    """The id of the pain.001 file that has it, if one does."""


def transfers(events: Iterable[on.Event]) -> list[Transfer]:
    found = []
    for it in events:
        match it:
            case on.Deposited():
                found.append(Transfer(it.account, it.amount, it.payment_reference.hex(), it))
            case on.Withdrawn():
                found.append(Transfer(it.account, -it.amount, payout_id(it.log.transaction), it))
            case on.Adjusted():
                found.append(Transfer(it.participant, -it.owed, it.reference.hex(), it))
    return found


def payout_id(transaction: bytes) -> str:
    return f"PW{transaction[:5].hex().upper()}"


@contextmanager
def desk_of(treasury: Treasury) -> Iterator["Desk"]:
    with treasury.reading() as session:
        yield Desk(treasury, session)


class Desk:
    """A plan changes `book` in memory. All else is as it was when the desk was made."""

    def __init__(self, treasury: Treasury, session: Session) -> None:
        self.treasury, self.session, self.market = treasury, session, session.at_head()
        self.book = Book.from_file(treasury.path / FILE)
        self.transfers = transfers(session.history(TRANSFERS, last=self.market.block))
        self.roster, self.today = treasury.roster(), session.day_at(session.market.chain.now())
        self.accounts = {it.id: it for it in self.market.participants()}
        self.accounts[UTILITY] = self.market.account(UTILITY)
        self.version = self.book.to_bytes(), len(self.transfers)
        self.place = f"{len(self.book.lines)} {len(self.transfers)}"
        self._tags = {it.tag for it in self.transfers}

    def cut_short(self) -> tuple[list[Line], list[Transfer]]:
        """What a killed command had entered, which its repeat must not enter again."""
        note = self.treasury.unfinished
        lines, moved = (note.exists() and note.read_text().split()) or self.place.split()
        return self.book.lines[int(lines) :], self.transfers[int(moved) :]

    def save(self) -> None:
        self.book.to_file(self.treasury.path / FILE)

    def find(self, home: str) -> Account:
        if home == POT == self.name(UTILITY):
            return self.accounts[UTILITY]
        return find_account(list(self.accounts.values()), parse_name(home))

    def name(self, account: int) -> str:
        """The pot goes by the utility's name only where a home has taken its own."""
        is_pot = account == UTILITY and all(it.name != POT for it in self.accounts.values())
        return POT if is_pot else self.accounts[account].name

    def line(self, number: int) -> Line:
        if not 0 < number <= len(self.book.lines):
            raise InputError(f"there is no payment {number}")
        return self.book.lines[number - 1]

    @cached_property
    def bills(self) -> dict[int, list[IssuedBill]]:
        """Each home's, newest first."""
        found = defaultdict(list)
        for bill in self.treasury.bills.newest_first():
            found[bill.figures.account].append(bill)
        return dict(found)

    def is_done(self, booking: Booking) -> bool:
        return booking.tag in self._tags

    def unfinished(self) -> list[tuple[Line, Booking]]:
        return [it for it in self.book.bookings() if not self.is_done(it[1])]

    def balance(self, account: int, bill: IssuedBill | None = None) -> int:
        """At a bill, by default its newest, with every payment and adjustment since."""
        bill = bill or next(iter(self.bills.get(account, [])), None)
        block, closing = (bill.block, bill.figures.closing) if bill else (-1, 0)
        moved = (it.amount for it in self.transfers_of[account] if it.event.log.block > block)
        planned = (it.amount for _, it in self.unfinished() if it.account == account)
        return closing + sum(moved) + sum(planned)

    def owes(self, account: int, bill: IssuedBill | None = None) -> int:
        """In whole cents."""
        return max(-to_cents(self.balance(account, bill)), 0)

    def payable(self, account: Account) -> int:
        """The whole cents of its billed credit that later days have not used, if she may sign."""
        if account.id not in self.bills or account.id not in self._held:
            return 0
        planned = sum(it.amount for _, it in self.unfinished() if it.account == account.id)
        credit = min(self.balance(account.id), account.free - account.debt + planned)
        return max(credit, 0) // CENT * CENT

    def day_of(self, transfer: Transfer) -> date:
        block = self.market.chain.block(transfer.event.log.block)
        assert block is not None
        return self.session.day_at(block.timestamp)

    @cached_property
    def _held(self) -> set[int]:
        return held_keys(self.market)

    @cached_property
    def transfers_of(self) -> defaultdict[int, list[Transfer]]:
        found = defaultdict(list)
        for it in self.transfers:
            found[it.account].append(it)
        return found

    @cached_property
    def payouts(self) -> list[OpenPayout]:
        """Those that are paid, too."""
        orders = {id: order.id for order in self.book.orders for id in order.payouts}
        found = []
        for it in money.payouts(self.session):
            id, account = payout_id(it.transaction), it.account
            home = None if account.id in ROLES else self.roster.get(account.name)
            name, iban = (home.real_name, home.iban) if home else ("", "")
            asked = to_cents(it.amount), self.session.day_at(it.time), orders.get(id, "")
            found.append(OpenPayout(id, account.id, self.name(account.id), name, iban, *asked))
        return found

    def open_payouts(self) -> list[OpenPayout]:
        paid = {booking.tag for _, booking in self.book.bookings()}
        return [it for it in self.payouts if it.amount and it.id not in paid]

    def open_payout(self, account: int, amount: int) -> OpenPayout | None:
        fits = (it for it in self.open_payouts() if (it.account, it.amount) == (account, amount))
        return next(fits, None)
