"""The words in which banks head their columns and mark their rows."""

import re
from collections.abc import Sequence

from peerwatt.files.rows import column_key

CURRENCIES = "EUR|CHF|THB|GBP|USD|AUD|CZK|PLN|SEK|DKK|NOK"
_UNIT = re.compile(rf"(?:_in)?_(?:{CURRENCIES.lower()}|บาท|baht|euros?)$")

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
DIRECTIONS = {
    **dict.fromkeys(["+", "c", "cr", "crdt", "credit", "h", "haben", "gutschrift", "bij"], 1),
    **dict.fromkeys(["-", "d", "dr", "dbit", "debit", "s", "soll", "belastung", "af"], -1),
}
NOT_BOOKED = re.compile("pending|reverted|declined|failed|offen|(umsatz_)?vorgemerkt")
BROUGHT_FORWARD = re.compile(
    "(sub|grand_)?total|sum(me)?(_|$)|(opening_|closing_|beginning_|ending_)?balance|"
    "(brought|carried)_forward|(anfangs|end|schluss)?saldo|(alter_|neuer_)?kontostand|solde|"
    "ยอดยก|รวม"
)


def columns_in(headings: Sequence[str]) -> dict[str, int]:
    """The position of each role that the headings have.

    >>> columns_in(["Valuta", "Buchungstag", "Betrag (EUR)", "ถอนเงิน/Withdrawal"])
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
