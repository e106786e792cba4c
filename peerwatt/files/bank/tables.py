"""A bank's own CSV or xlsx, whose columns are known by their headings."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.errors import InputError, Message
from peerwatt.files.bank.statement import BankPayment, Statement, whole_cents
from peerwatt.files.options import FileOptions
from peerwatt.files.rows import column_key
from peerwatt.files.sheet import Unpacked, read_sheet
from peerwatt.files.table import FileTable
from peerwatt.files.times import is_date, parse_stamp, shown_date_order
from peerwatt.wording import counted

_CURRENCIES = "EUR|CHF|THB|GBP|USD|AUD|CZK|PLN|SEK|DKK|NOK"
_UNIT = re.compile(rf"(?:_in)?_(?:{_CURRENCIES.lower()}|บาท|baht|euros?)$")

# Where a file has several headings of one role, the earliest here is used.
_HEADINGS = {
    "date": """booking_date booked_at date_posted posting_date posted_date completed_date
        buchungstag buchungsdatum buchung boekdatum boekingsdatum date_de_comptabilisation
        date_comptable data_contabile transaction_date date_opération date datum data fecha
        วันที่ วันที่ทำรายการ วัน_เดือน_ปี วันที่_เวลา date_time value_date valutadatum valuta""",
    "amount": """amount transaction_amount credit_debit_amount betrag umsatz bedrag
        transactiebedrag montant importo importe จำนวนเงิน""",
    "credit": """credit credits credit_amount paid_in money_in deposit deposits gutschrift haben
        eingang crédit entrate accrediti ฝาก ฝากเงิน เงินเข้า""",
    "debit": """debit debits debit_amount paid_out money_out withdrawal withdrawals belastung
        lastschrift soll ausgang débit uscite addebiti ถอน ถอนเงิน เงินออก""",
    "part": "individual_amount einzelbetrag betrag_detail",
    "direction": "credit_debit debit_credit cr_dr dr_cr soll_haben s_h af_bij",
    "balance": """balance running_balance outstanding_balance saldo saldo_nach_buchung kontostand
        saldo_na_mutatie saldo_na_trn solde ยอดคงเหลือ คงเหลือ ยอดเงินคงเหลือ""",
    "currency": "currency währung waehrung munt devise divisa",
    "status": "status state info",
    "payer": "payer payer_name zahlungspflichtige_r auftraggeber",
    "payee": "payee_name zahlungsempfänger_in empfänger",
    "party": """counterparty counter_party partner_name partnername name payee
        name_zahlungsbeteiligter beguenstigter_zahlungspflichtiger auftraggeber_empfänger
        auftraggeber_begünstigter naam_tegenpartij naam_omschrijving""",
    "iban": """counterparty_iban partner_iban iban_zahlungsbeteiligter kontonummer_iban
        tegenrekening tegenrekening_iban_bban iban kontonummer""",
    "text": """reference payment_reference verwendungszweck zahlungsreferenz mitteilung
        mededelingen communication รายละเอียด details description text buchungstext omschrijving
        betalingskenmerk avisierungstext beschreibung1 description1 libellé descrizione""",
}
_ROLES = {
    column_key(word): (role, rank)
    for role, words in _HEADINGS.items()
    for rank, word in enumerate(words.split())
}
_DIRECTIONS = {
    **dict.fromkeys(["+", "c", "cr", "crdt", "credit", "h", "haben", "gutschrift", "bij"], 1),
    **dict.fromkeys(["-", "d", "dr", "dbit", "debit", "s", "soll", "belastung", "af"], -1),
}
_NOT_BOOKED = re.compile("pending|reverted|declined|failed|offen|(umsatz_)?vorgemerkt")
_BROUGHT_FORWARD = re.compile(
    "(sub|grand_)?total|sum(me)?(_|$)|(opening_|closing_|beginning_|ending_)?balance|"
    "(brought|carried)_forward|(anfangs|end|schluss)?saldo|(alter_|neuer_)?kontostand|solde|"
    "ยอดยก|รวม"
)
_MONEY = ("amount", "credit", "debit")
_LONGEST_TEXT = 2_000
_CURRENCY = re.compile(rf"\b(?:{_CURRENCIES})(?![A-Z])|[€฿£$]")
_SIGN_AFTER = re.compile(r"(.*\d) ?([-+SHCD]|CR|DR)", re.IGNORECASE)
_TIME = re.compile(r"[ T,]+\d\d?:\d\d.*")
# A Thai bank names a payer only in its text, after the last digits of her account.
_MASKED_PAYER = re.compile(r"\b[xX][-xX]*\d{3,4}\b.*")


def read_bank_table(file: Unpacked, options: FileOptions) -> Statement:
    table = FileTable(*read_sheet(file, options, _likeness), options)
    if _likeness(table.headings) < 1:
        raise table.header_error(
            "not a camt or MT940 statement, and no heading that is known here; head the columns "
            "Date and Amount (or Credit and Debit), and if there are any, Name and Text"
        )
    columns, statement = _columns_in(table.headings), Statement(file.source, "table")
    _leave_out_other_rows(table, columns, statement)
    cells = {role: table.texts(column, optional=True) for role, column in columns.items()}
    amounts, days = _amounts(table, columns, statement), _days(table, columns, options)
    parts, balances = (_money(table, columns.get(it)) for it in ("part", "balance"))
    rows = list(zip(days, amounts, parts, strict=True))
    table.reject(
        [bool(amount and not day) for day, amount, _ in rows],
        "it has an amount and no date; if it is a total, delete the row",
    )
    table.reject(
        [bool(day and amount is None and not part) for day, amount, part in rows],
        "it has a date and no amount",
    )
    table.check()
    others = [it for it in range(len(table.headings)) if it not in columns.values()]
    others[:0] = [columns["text"]] if "text" in columns else []
    heading = " ".join(table.headings[columns[it]] for it in _MONEY if it in columns)
    entries: list[list[BankPayment]] = []
    for at, (day, amount, part) in enumerate(rows):
        row, cell = table.row(at), {role: column[at] for role, column in cells.items()}
        texts = [" ".join(row[it].split()) for it in others if it < len(row) and _says(row[it])]
        if day and amount:
            entries.append([_payment(day, amount, cell, texts, heading)])
        elif entries and part:
            entries[-1].append(_payment(entries[-1][0].day, part, cell, texts, heading))
        elif entries and not day:  # The text of the row above goes on.
            last = entries[-1][-1]
            entries[-1][-1] = replace(last, text=" ".join([last.text, *texts])[:_LONGEST_TEXT])
    payments = [it for whole, *held in entries for it in _split(whole, held, file.source)]
    moves = [(d, a, b) for d, a, b in zip(days, amounts, balances, strict=True) if d and a]
    statement.add(file.source, payments, *_balances(moves, file.source))
    return statement


def _columns_in(headings: Sequence[str]) -> dict[str, int]:
    """The position of each role that the headings have.

    >>> _columns_in(["Valuta", "Buchungstag", "Betrag (EUR)", "ถอนเงิน/Withdrawal"])
    {'date': 1, 'amount': 2, 'debit': 3}
    """
    found = []
    for position, heading in enumerate(headings):
        # A heading in two languages is known by either.
        halves = [] if heading.isascii() else heading.split("/")
        keys = (_UNIT.sub("", column_key(it)) for it in (heading, *halves))
        if known := next(filter(None, map(_ROLES.get, keys)), None):
            found.append((known[1], position, known[0]))
    best = {role: position for _, position, role in sorted(found, reverse=True)}
    if best.get("iban", len(headings)) < best.get("date", 0):
        del best["iban"]  # Before the date, it is the account's own.
    return dict(sorted(best.items(), key=lambda item: item[1]))


def _says(cell: str) -> bool:
    return bool(cell) and not is_date(_TIME.sub("", cell)) and not _CURRENCY.fullmatch(cell)


def _split(whole: BankPayment, parts: list[BankPayment], source: str) -> list[BankPayment]:
    """A Swiss bank lists a batch's payments under it, with or without their sign."""
    if not parts:
        return [whole]
    total = sum(it.amount for it in parts)
    if abs(total) != abs(whole.amount):
        raise InputError(
            "%(file)s: the payments in the batch of %(day)s do not add up to it",
            file=source,
            day=whole.day,
        )
    batch = whole.amount if len(parts) > 1 else 0
    return [replace(it, amount=it.amount * whole.amount // total, batch=batch) for it in parts]


def _likeness(row: Sequence[str]) -> float:
    found = _columns_in(row)
    has_money = "amount" in found or ("credit" in found and "debit" in found)
    return 1 + len(found) / 100 if "date" in found and has_money else len(found) / 100


def _leave_out_other_rows(table: FileTable, columns: dict[str, int], statement: Statement) -> None:
    """Totals, balances brought forward, and payments that the bank has not booked."""
    wanted, left_out = [], Counter[str]()
    for at in range(len(table)):
        row = [*table.row(at), *[""] * len(table.headings)]
        keys = [column_key(cell) for cell in row]
        is_dated = is_date(_TIME.sub("", row[columns["date"]]))
        has_money = any(row[columns[it]] for it in (*_MONEY, "part") if it in columns)
        reason = ""
        if any(
            _NOT_BOOKED.fullmatch(keys[columns[it]]) for it in ("date", "status") if it in columns
        ):
            reason = "not yet booked"
        elif not (is_dated and has_money) and any(map(_BROUGHT_FORWARD.match, keys)):
            reason = "with a total or a balance"
        elif not is_dated and not has_money and row[columns["date"]]:
            reason = "with neither a date nor an amount"
        left_out[reason] += 1
        wanted.append(not reason)
    table.keep(np.array(wanted, dtype=bool))
    statement.notes += [
        Message("left out %(rows)s %(cause)s", rows=counted(count, "row"), count=count, cause=why)
        for why, count in left_out.items()
        if why
    ]


def _days(table: FileTable, columns: dict[str, int], options: FileOptions) -> list[date | None]:
    dates = [_TIME.sub("", cell) for cell in table.cells(columns["date"])]
    # Only a bank that writes English may put the month first.
    is_english = re.fullmatch(r"(\w+_)?date(_\w+)?", table.keys[columns["date"]], re.ASCII)
    is_french = {"montant", "libellé"} & set(table.keys)
    order = options.date_order or shown_date_order(dates)
    order = order or (None if is_english and not is_french else "dmy")
    return table.values(
        columns["date"], lambda it: parse_stamp(_TIME.sub("", it), order)[0], None, optional=True
    )


def _amounts(table: FileTable, columns: dict[str, int], statement: Statement) -> list[int | None]:
    if "credit" in columns and "debit" in columns:
        credits, debits = _money(table, columns["credit"]), _money(table, columns["debit"])
        pairs = list(zip(credits, debits, strict=True))
        table.reject([bool(a and b) for a, b in pairs], "it has both a credit and a debit")
        # Some banks give every debit a minus. Among plain ones, a minus takes a debit back.
        sign = -1 if any(it and it > 0 for it in debits) else 1
        return [None if it == (None, None) else (it[0] or 0) + sign * (it[1] or 0) for it in pairs]
    amounts = _money(table, columns["amount"])
    if any(it and it < 0 for it in amounts):
        return amounts
    for column in range(len(table.headings)):
        words = {cell.casefold() for cell in table.cells(column) if cell}
        if words and (words <= _DIRECTIONS.keys() or column == columns.get("direction")):
            signs = table.values(column, _direction, 0, optional=True)
            pairs = list(zip(amounts, signs, strict=True))
            table.reject([bool(a and not b) for a, b in pairs], "it is neither credit nor debit")
            return [size and size * (sign or 0) for size, sign in pairs]
    if amounts and "balance" not in columns:
        statement.notes.append("no amount has a minus, so each was read as money that came in")
    return amounts


def _direction(cell: str) -> int:
    return _DIRECTIONS.get(cell.casefold(), 0)


def _money(table: FileTable, column: int | None) -> list[int | None]:
    if column is None:
        return [None] * len(table)
    number = table.number_reader(column, [_bare(cell) for cell in table.cells(column)])

    def parse(cell: str) -> int | None:
        return None if cell in ("-", "–") else whole_cents(number(_bare(cell)))

    return table.values(column, parse, None, optional=True)


def _bare(cell: str) -> str:
    """
    >>> [_bare(cell) for cell in ("- € 61,80", "61,80 S", "(61.80)", "61.80 CR")]
    ['-61,80', '-61,80', '-61.80', '61.80']
    """
    text = re.sub(r"^([-+])\s+", r"\1", _CURRENCY.sub("", cell).strip())
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    if after := _SIGN_AFTER.fullmatch(text):
        return "-" * (_direction(after[2]) < 0) + after[1]
    return text


def _payment(
    day: date, amount: int, cell: dict[str, str], texts: list[str], heading: str
) -> BankPayment:
    party = cell.get("payer" if amount > 0 else "payee") or cell.get("party", "")
    masked = next(filter(None, map(_MASKED_PAYER.search, texts)), None)
    written = " ".join([*(cell.get(it, "") for it in ("currency", *_MONEY)), heading])
    currency = found[0] if (found := _CURRENCY.search(written)) else cell.get("currency", "")
    iban = "".join(cell.get("iban", "").split()).upper()
    return BankPayment(
        day,
        amount,
        {"€": "EUR", "฿": "THB", "£": "GBP", "$": ""}.get(currency, currency),
        " ".join(party.split()) or (masked[0] if masked else ""),
        iban if re.fullmatch(r"[A-Z]{2}\d\d[A-Z0-9]{11,30}", iban) else "",
        text=" ".join(texts),
    )


def _balances(
    moves: list[tuple[date, int, int | None]], source: str
) -> tuple[int | None, int | None]:
    """The opening and closing balances, from a running one, whichever way the rows run."""
    if not any(balance is not None for _, _, balance in moves):
        return None, None
    total = sum(amount for _, amount, _ in moves)
    for ordered in (moves, moves[::-1]):
        openings, moved = set(), 0
        for _, amount, balance in sorted(ordered, key=lambda move: move[0]):
            moved += amount
            openings |= set() if balance is None else {balance - moved}
        if len(openings) == 1:
            return min(openings), min(openings) + total
    raise InputError(
        "%(file)s: its amounts do not explain its running balance; download all of the account's "
        "payments, or if you left some out on purpose, delete the balance column",
        file=source,
    )
