"""How a bank statement was read."""

from peerwatt.files.bank.statement import BankPayment, Statement
from peerwatt.wording import counted, plain_money, printable, rounded_money, table

_WIDEST = 40


def payment_json(it: BankPayment) -> dict[str, object]:
    texts = ("currency", "party", "iban", "reference", "text", "is_reversal", "lacks_details")
    fields = {"date": str(it.day), "amount": plain_money(it.amount)}
    return fields | {name: getattr(it, name) for name in texts}


def payment_cells(it: BankPayment) -> list[str]:
    """Under the headings Date, Name and Text."""
    texts = (it.party, f"{'Reversal: ' * it.is_reversal}{it.reference} {it.text}".strip())
    return [str(it.day), *(t if len(t) <= _WIDEST else t[: _WIDEST - 3] + "..." for t in texts)]


def statement_json(it: Statement) -> dict[str, object]:
    sums = {
        "credits": it.credits,
        "debits": it.debits,
        "opening": it.opening,
        "closing": it.closing,
    }
    return {
        "format": it.format,
        "payments": [payment_json(payment) for payment in it.payments],
        **{name: None if money is None else plain_money(money) for name, money in sums.items()},
        "notes": it.notes,
    }


def statement_text(it: Statement) -> str:
    rows = [[*payment_cells(each), rounded_money(each.amount)] for each in it.payments]
    lines = [table(("Date", "Name", "Text", "Amount"), rows, text_columns=3)] * bool(rows)
    lines.append(
        f"{counted(len(rows), 'payment')} ({it.format}): {rounded_money(it.credits)} came in, "
        f"and {rounded_money(it.debits)} went out."
    )
    if it.opening is not None and it.closing is not None:
        balances = f"{rounded_money(it.opening)} to {rounded_money(it.closing)}"
        lines.append(f"They agree with the bank's balance, which goes from {balances}.")
    return "\n".join([*lines, *(f"Note: {printable(text)}." for text in it.notes)])
