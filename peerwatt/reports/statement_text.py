"""A statement, and everyone's balances, for a person to read."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date

from ledger.market.market import OPERATOR, UTILITY
from ledger.market.refusals import Stage
from ledger.market.values import Account
from peerwatt.books.lines import DEPOSIT, Line
from peerwatt.books.records import slots_in
from peerwatt.books.statement import Statement, StatementDay
from peerwatt.reports.day import kwh_cell
from peerwatt.reports.statement import BALANCES, gains, reference_text, standing
from peerwatt.roles.session.session import time_text
from peerwatt.wording import day_spans, printable, rounded_money, slot_spans, table


def balances_text(accounts: Iterable[Account]) -> str:
    rows = (
        [account.name, account.key, *(rounded_money(getattr(account, key)) for key in BALANCES)]
        for account in accounts
    )
    return table(["Account", "Address", *map(str.capitalize, BALANCES)], rows, text_columns=2)


def statement_text(statement: Statement, day_lines: str = "") -> str:
    """`day_lines` is a `lines_table`, where one was asked for."""
    name, currency = statement.names[statement.account], statement.settings.currency
    now = {
        key: amount for key, amount in standing(statement).items() if amount or key != "unbilled"
    }
    claims = {kind: amount for kind, amount in statement.claims.items() if amount}
    sections = [
        _recovery(statement),
        printable(f"{name} ({statement.standing.key}), money in {currency}"),
        "The operator holds this account's key." * statement.standing.key_held,
        _amounts("Now", now),
        _movements(statement),
        _amounts("Charged by readings", claims) if claims else "",
        _payments(statement),
        _payouts(statement),
        _adjustments(statement),
        _days_table(statement),
        _gains(statement),
        "\n".join(flag for each in statement.days.items() for flag in _flags(statement, *each)),
        _late_rates(statement),
        day_lines,
        ""
        if statement.settings.metered
        else "This market has no meter readings, so it does not verify delivery.",
    ]
    return "\n\n".join(filter(None, sections))


def _recovery(statement: Statement) -> str:
    if (recovery := statement.standing.recovery) is None:
        return ""
    when = time_text(recovery["effective_at"], statement.settings)
    return (
        f"WARNING: the operator and the utility are moving this account to the key\n"
        f"{recovery['key']}, and can finish from {when}.\n"
        "If you did not ask for that, stop the recovery with your own key before then."
    )


def _amounts(heading: str, amounts: Mapping[str, int]) -> str:
    rows = ([key.replace("_", " ").capitalize(), rounded_money(it)] for key, it in amounts.items())
    return table([heading, "Amount"], rows)


def _movements(statement: Statement) -> str:
    moved = {kind: total for kind, total in statement.totals.items() if total}
    first, last = statement.first, statement.last
    if not (moved or first or last):
        return "No money has moved yet."
    period = f"{first or 'The start'} to {last or 'now'}"
    opening = {"opening balance": statement.opening.net} if first else {}
    closing = {"closing balance, after debt": statement.closing.net}
    return _amounts(period if first or last else "So far", opening | moved | closing)


def _payments(statement: Statement) -> str:
    rows = [
        [
            str(statement.paid_on[line]),
            (reference_text(line) or "")[:18],
            rounded_money(line.amount),
        ]
        for line in statement.lines
        if line.kind == DEPOSIT
    ]
    return table(["Paid in", "Reference", "Amount"], rows, text_columns=2) if rows else ""


def _payouts(statement: Statement) -> str:
    rows = [
        [
            "a bank, through the operator" if line.other == OPERATOR else line.destination,
            str(statement.paid_on[line]),
            rounded_money(-line.amount),
        ]
        for line in statement.lines
        if line.destination
    ]
    return table(["Paid out to", "On", "Amount"], rows, text_columns=2) if rows else ""


def _adjustments(statement: Statement) -> str:
    rows = [
        [
            line.kind.capitalize(),
            line.reason,
            str(statement.paid_on[line]),
            rounded_money(-line.debt),
        ]
        for line in statement.lines
        if line.reason
    ]
    return table(["Adjustment", "Reason", "On", "Amount"], rows, text_columns=2) if rows else ""


def _gains(statement: Statement) -> str:
    found, days = gains(statement), statement.days.values()
    sentences = []
    if "benefit" in found and days:
        unread = [bool(entry.unread_trades) for entry in days]
        read = any(entry.figures.first_read for entry in days)
        words = "Planned benefit" if any(unread) and not read else "Benefit"
        sentences.append(
            f"{words} against the utility {rounded_money(found['benefit'])}, before the "
            "connection fee."
        )
        if any(unread) and read:
            sentences.append("Part of that is only planned, as some trades have no reading.")
    if statement.account == UTILITY and (lost := found["lost_sharing"]):
        sentences.append(
            f"Had corrected readings come in time, members would have paid {_less(lost)}."
        )
    return "\n".join(sentences)


def _late_rates(statement: Statement) -> str:
    late = [day for day, entry in statement.days.items() if entry.late_rates]
    return f"The rates for {day_spans(late)} were published after the day began." if late else ""


def _less(money: int) -> str:
    return f"{rounded_money(abs(money))} {'less' if money > 0 else 'more'}"


def _flags(statement: Statement, day: date, entry: StatementDay) -> Iterator[str]:
    figures, labels = entry.figures, entry.labels
    if statement.settings.metered and entry.stage > Stage.METERING:
        if slots := entry.unread_trades:
            when = slot_spans(slots, labels)
            yield f"{day}: trades at {when} have no reading, and count as delivered."
        if slots := entry.missing_readings:
            yield f"{day}: no reading, so no sharing, at {slot_spans(slots, labels)}."
    if slots := slots_in(figures.estimated):
        yield f"{day}: the readings at {slot_spans(slots, labels)} are estimates."
    if excess := sorted(map(int, figures.excess)):
        yield (
            f"{day}: {kwh_cell(entry.excess_wh)} kWh beyond the connection limit at "
            f"{slot_spans(excess, labels)} is left to the utility."
        )
    if slots := slots_in(figures.corrected):
        owed = figures.corrections_owed
        yield (
            f"{day}: readings at {slot_spans(slots, labels)} were corrected, for a "
            f"{'credit' if owed < 0 else 'charge'} of {rounded_money(abs(owed))}."
        )
    if lost := figures.lost_sharing:
        yield f"{day}: had the corrected readings come in time, you would have paid {_less(lost)}."


def _days_table(statement: Statement) -> str:
    days = [(day, entry, entry.outcome) for day, entry in statement.days.items()]
    shared = any(it and (it.shared_in_wh or it.shared_out_wh) for *_, it in days)
    header = [
        *("Day", "Stage", "Bought kWh", "Sold kWh", "Capped kWh"),
        *["Shared in", "Shared out"] * shared,
        *("Market", "Meter" if statement.settings.metered else "With the utility", "Benefit"),
    ]
    rows = []
    for day, entry, it in days:
        voided = entry.voided and entry.stage == Stage.CLOSED
        row = [day.isoformat(), "voided" if voided else entry.stage.words]
        if it:
            energy = [it.bought_wh, it.sold_wh, entry.capped_wh]
            energy += [it.shared_in_wh, it.shared_out_wh] * shared
            rest = it.feed_in_income - it.retail_cost
            if statement.settings.metered:
                rest = -entry.figures.deviation_owed
            planned = "planned " * bool(entry.unread_trades)
            row += [*map(kwh_cell, energy), *map(rounded_money, (it.received - it.paid, rest))]
            row.append(planned + rounded_money(it.benefit))
        rows.append(row + [""] * (len(header) - len(row)))
    return table(header, rows, text_columns=2) if rows else ""


def lines_table(statement: Statement, day: date, lines: Iterable[Line]) -> str:
    rows = [
        [
            line.label or "",
            line.kind,
            statement.names.get(line.other or 0, ""),
            "" if line.wh is None else kwh_cell(line.wh),
            rounded_money(line.amount) if line.amount else "",
            rounded_money(line.debt) if line.debt else "",
        ]
        for line in lines
    ]
    header = [day.isoformat(), "Kind", "Counterparty", "kWh", "Amount", "Owed"]
    return table(header, rows, text_columns=3) if rows else f"No money moved for {day}."
