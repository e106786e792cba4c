"""Holding issued bills against the ledger, for `peerwatt audit`."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import TypeVar

from clearing.errors import InputError
from clearing.units import MONEY_PLACES
from ledger.folder import open_ledger
from ledger.hex import from_hex
from peerwatt.audit.balances import BilledBalance
from peerwatt.books.bills import Bill, Cutoff, closing_bills
from peerwatt.books.cache import read_books
from peerwatt.books.snapshot import Snapshot
from peerwatt.files.options import FileOptions
from peerwatt.files.table import read_table
from peerwatt.files.text import quoted
from peerwatt.treasury.issued import IssuedBill

T = TypeVar("T")
_COLUMNS = ("number", "account", "month", "block", "block_hash", "exact_closing")


def billed_balances(bills: Sequence[IssuedBill]) -> dict[str, BilledBalance]:
    return {
        f"bill {it.number}": BilledBalance(
            it.figures.account,
            it.block,
            from_hex(it.block_hash),
            it.figures.month,
            it.figures.closing,
        )
        for it in bills
    }


def read_billed_balances(path: Path) -> dict[str, BilledBalance]:
    """From a bills.csv of issued bills."""
    table = read_table(path, _COLUMNS, FileOptions(decimal="point"), note_others=False)
    numbers, accounts, blocks = (
        table.ints(it, _whole).tolist() for it in ("number", "account", "block")
    )
    hashes = table.values("block_hash", lambda it: _parsed(it, from_hex, "a hash"), b"")
    months = table.values(
        "month", lambda it: _parsed(it, _month, "a month such as 2027-03"), date.min
    )
    closings = [int(it.scaleb(MONEY_PLACES)) for it in table.decimals("exact_closing", signed=True)]
    table.check()
    balances = map(BilledBalance, accounts, blocks, hashes, months, closings)
    return {f"bill {number} in {path}": it for number, it in zip(numbers, balances, strict=True)}


def faults_in(folder: Path, bills: Sequence[IssuedBill]) -> list[str]:
    """Of a market's every bill, in order: a gap in the numbers, or a figure not in the books."""
    with open_ledger(folder) as ledger:
        # Afresh, since an audit writes nothing to the folder.
        return read_books(ledger.market, None, lambda snapshot: list(_faults(snapshot, bills)))


def _faults(snapshot: Snapshot, bills: Sequence[IssuedBill]) -> Iterator[str]:
    for number, bill in enumerate(bills, 1):
        if bill.number != number:
            yield f"bill {number} is missing from the treasury, which has bill {bill.number} next"
            return
    last: dict[int, Cutoff] = {}
    for cutoff, own in groupby(bills, lambda it: Cutoff(it.block, it.figures.month)):
        right = closing_bills(snapshot, cutoff, last, snapshot.timestamp)
        for bill in own:
            given, due = _figures(bill.figures), right.get(bill.figures.account)
            if wrong := [key for key in given if due is None or given[key] != _figures(due)[key]]:
                yield f"bill {bill.number} differs from the ledger in: {', '.join(wrong)}"
            last[bill.figures.account] = cutoff


def _figures(bill: Bill) -> dict[str, object]:
    own = ("name", "opening", "closing", "imported_wh", "exported_wh", "restatements", "saving")
    flows = ("from_neighbours", "to_neighbours", "from_utility", "to_utility")
    return bill.lines | {key: getattr(bill, key) for key in (*own, *flows)}


def _parsed(cell: str, parse: Callable[[str], T], what: str) -> T:
    try:
        return parse(cell)
    except ValueError:
        raise InputError(f"{quoted(cell)} is not {what}") from None


def _whole(cell: str) -> int:
    if not (cell.isdecimal() and len(cell) < 18):
        raise InputError(f"{quoted(cell)} is not a whole number")
    return int(cell)


def _month(cell: str) -> date:
    return date.fromisoformat(f"{cell}-01")
