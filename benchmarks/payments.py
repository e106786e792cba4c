"""A year of twelve flats' bills and payments, against a bank that keeps its own balance."""

from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from xml.etree import ElementTree

from benchmarks.figures import Figure
from peerwatt.audit.balances import BilledBalance
from peerwatt.audit.history import Expected
from peerwatt.audit.sources import audit_folder
from peerwatt.books.bills import next_month
from peerwatt.wording import CENT
from tests import bank
from tests.bank import Move
from tests.paying import NAMES, Court, cents, iban_of

_GRID = iban_of(50)


class Bank:
    """It knows only the money that really moved."""

    def __init__(self, court):
        self.court, self.balance, self.moves, self.statements = court, 12_345, [], 0

    def spend(self, move):
        self.moves.append(move)
        self.balance += move.cents

    def send_statement(self):
        """In a format that changes each time, and then again as a table."""
        moves, self.moves = sorted(self.moves, key=lambda it: it.day), []
        opening = self.balance - sum(it.cents for it in moves)
        self.statements += 1
        texts = bank.mt940(moves, opening), bank.camt(moves, opening, self.balance)
        for it in self.court.take(texts[self.statements % 2], bank.csv(moves))["unassigned"]:
            to = "pot" if it["iban"] == _GRID else "nobody"
            self.court.pay("assign", it["number"], "--to", to)

    def month(self, bills, day, troubles):
        """Three flats have the troubles, and the others pay what their bills ask."""
        court, (part, mistyped, returned) = self.court, troubles
        for at, name in enumerate(NAMES[: len(bills) - 1], 1):
            home, owed = f"Flat {at}", -cents(bills[f"Flat {at}"]["closing"])
            if owed <= 0:
                continue
            move = Move(day, owed, name, bills[home]["reference"], iban_of(at))
            if at == part:
                self.spend(replace(move, cents=owed // 2))
            elif at == mistyped:
                flags = "--from", home, "--date", day, "--reference", f"Receipt {day}"
                (wrong,) = court.pay("record", bank.euros(10 * owed, ","), *flags)["booked"]
                court.pay("reverse", wrong["number"], "--reason", "Mistyped")
                court.pay("record", bank.euros(owed + 500, ","), *flags)
                self.spend(replace(move, cents=owed + 500))
            else:
                self.spend(move)
            if at == returned:
                self.spend(replace(move, cents=-owed, reversal=True))
        self.spend(Move(day, 7_700, "A Stranger", "Tickets", iban_of(77)))
        self.spend(Move(day, -2_000 * len(bills), "Grid", "Invoice", _GRID))
        order = court.folder / f"order-{day}.xml"
        if court.pay("payout", "Roof", "--out", order)["written"]:
            for it in ElementTree.parse(order).iterfind(".//{*}CdtTrfTxInf"):
                amount, text = cents(it.findtext(".//{*}InstdAmt")), it.findtext(".//{*}Ustrd")
                self.spend(Move(day, -amount, "Sol", text, it.findtext(".//{*}IBAN")))
        self.send_statement()
        if day.month % 4 == 3:
            court.pay("write-off", f"Flat {part}", "--reason", "Hardship")


def measure():
    with TemporaryDirectory() as folder:
        court, month, seconds = Court(Path(folder)), date(2026, 1, 1), []
        account = Bank(court)
        for at in range(12):
            end = next_month(month)
            bills = court.bill(month, end - timedelta(1), end + timedelta(4), flats=12)
            if at == 11:
                at_years_end = account.balance
            started = process_time()
            account.month(bills, end + timedelta(4), [(at + it) % 12 + 1 for it in (0, 4, 8)])
            seconds.append(process_time() - started)
            month = end
        years = [court.pay("year", it) for it in (2026, 2027)]
        assert [cents(it["bank_should_hold"]) for it in years] == [at_years_end, account.balance]
        balances = {name: round(it / CENT) for name, it in court.balances().items()}
        assert {it["nickname"]: cents(it["closing"]) for it in years[1]["homes"]} == balances
        issued = {
            f"bill {it.number}": BilledBalance(
                it.figures.account,
                it.block,
                bytes.fromhex(it.block_hash[2:]),
                it.figures.month,
                it.figures.closing,
            )
            for it in court.treasury.bills.newest_first()
        }
        report = audit_folder(court.ledger, Expected(bills=issued))
        assert report.passed and len(issued) == 12 * 13, report.findings
    return [Figure("The twelfth month's payments", seconds[11], "The second's", seconds[1], "s", 3)]
