"""A statement as JSON, text or CSV, and a whole market's trades as CSV."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from clearing.units import format_kwh, format_money, format_price
from ledger.hex import to_hex
from ledger.market.events import DayOpened, Event, Registered, SettingsPublished, SlotSettled
from ledger.market.market import ROLES, Account
from ledger.market.refusals import Stage
from oracle.settings.labels import slot_labels
from oracle.settings.settings import Settings
from peerwatt.reports.day import kwh_cell, outcome_fields
from peerwatt.roles.statement import Line, Statement, StatementDay, readable_settings
from peerwatt.wording import printable, rounded_money, table

LINE_COLUMNS = (
    *("date", "slot", "kind", "counterparty", "kwh", "wheeling"),
    *("amount", "funds", "debt", "block", "transaction"),
)
TRADE_COLUMNS = (
    *("date", "slot", "price", "buyer", "seller", "kwh"),
    *("buyer_pays", "seller_receives", "wheeling", "block", "transaction"),
)
_BALANCES = ("free", "locked", "held", "debt")


def balances_json(accounts: Iterable[Account]) -> dict[str, Any]:
    listed = [
        {"participant": account.name, "address": account.key}
        | {key: format_money(getattr(account, key)) for key in _BALANCES}
        for account in accounts
    ]
    return {"accounts": listed}


def balances_text(accounts: Iterable[Account]) -> str:
    rows = (
        [account.name, account.key, *(rounded_money(getattr(account, key)) for key in _BALANCES)]
        for account in accounts
    )
    return table(["Account", "Address", *map(str.capitalize, _BALANCES)], rows, text_columns=2)


def statement_json(statement: Statement) -> dict[str, Any]:
    return {
        "participant": statement.names[statement.account],
        "address": statement.key,
        "currency": statement.settings.currency,
        "metered": statement.settings.metered,
        **{key: format_money(amount) for key, amount in _standing(statement).items()},
        "days": [
            {"date": day.isoformat(), "stage": entry.stage.name.lower(), "voided": entry.voided}
            | _day_fields(statement, entry)
            for day, entry in _own_days(statement)
        ],
        "lines": [dict(zip(LINE_COLUMNS, row, strict=True)) for row in line_rows(statement)],
    }


def line_rows(statement: Statement) -> Iterator[list[str | int | None]]:
    """Under `LINE_COLUMNS`. `funds` and `debt` are running totals."""
    funds = debt = 0
    for line in statement.lines:
        funds, debt = funds + line.amount, debt + line.debt
        yield [
            None if line.day is None else line.day.isoformat(),
            _slot_label(statement, line),
            line.kind,
            None if line.other is None else statement.names[line.other],
            None if line.wh is None else format_kwh(line.wh),
            None if line.wheeling is None else format_money(line.wheeling),
            *map(format_money, (line.amount, funds, debt)),
            line.block,
            to_hex(line.transaction),
        ]


def trade_rows(events: Iterable[Event]) -> Iterator[list[str]]:
    """Under `TRADE_COLUMNS`, from all of a market's events."""
    names: dict[int, str] = {}
    labels: dict[date, Sequence[str]] = {}
    settings = Settings()
    for event in events:
        if isinstance(event, SettingsPublished):
            settings = readable_settings(event, settings)
        elif isinstance(event, DayOpened):
            labels[event.day] = slot_labels(settings, event.terms)
        elif isinstance(event, Registered):
            names[event.participant] = event.registration.name
        elif isinstance(event, SlotSettled) and event.price is not None:
            start = [
                event.day.isoformat(),
                labels[event.day][event.slot],
                format_price(event.price),
            ]
            end = [str(event.log.block), to_hex(event.log.transaction)]
            for _, buyer, seller, wh, *money in event.trades.rows():
                amounts = [format_kwh(wh), *map(format_money, money)]
                yield [*start, names[buyer], names[seller], *amounts, *end]


def statement_text(statement: Statement, day: date | None = None) -> str:
    """With `day`, that day's lines too."""
    name, currency = statement.names[statement.account], statement.settings.currency
    standing = _standing(statement)
    balances = [
        [key.replace("_", " ").capitalize(), rounded_money(amount)]
        for key, amount in standing.items()
    ]
    movements = [
        [kind.capitalize(), rounded_money(total)]
        for kind, total in statement.totals.items()
        if total
    ]
    sections = [
        printable(f"{name} ({statement.key}), money in {currency}"),
        table(["Now", "Amount"], balances),
        table(["So far", "Amount"], movements) if movements else "No money has moved yet.",
        _days_table(statement),
        _lines_table(statement, day) if day else "",
        ""
        if statement.settings.metered
        else "This market has no meter readings, so it does not verify delivery.",
    ]
    return "\n\n".join(filter(None, sections))


def _standing(statement: Statement) -> dict[str, int]:
    if statement.account in ROLES:
        return {"free": statement.free}
    outcomes = (day.outcome(statement.account) for day in statement.days.values())
    return {
        "free": statement.free,
        "locked": statement.locked,
        "held": statement.held,
        "debt": statement.debt,
        "connection_fee_paid": statement.fee_paid,
        "connection_fee_due": statement.fee - statement.fee_paid,
        "benefit": sum(outcome.benefit for outcome in outcomes if outcome),
    }


def _own_days(statement: Statement) -> list[tuple[date, StatementDay]]:
    return [
        (day, entry)
        for day, entry in statement.days.items()
        if entry.record.orders or entry.record.deviations
    ]


def _day_fields(statement: Statement, entry: StatementDay) -> dict[str, str]:
    record, outcome = entry.record, entry.outcome(statement.account)
    return (outcome_fields(outcome) if outcome else {}) | {
        "capped_kwh": format_kwh(_capped_wh(entry)),
        "connection_fee": format_money(record.fees[statement.account]),
        "deviation_kwh": format_kwh(int(record.deviations.deviation_wh.sum())),
        "deviation_owed": format_money(sum(record.deviations.owed.tolist())),
    }


def _capped_wh(entry: StatementDay) -> int:
    return int(entry.record.orders.wh.sum() - entry.record.allowed.wh.sum())


def _days_table(statement: Statement) -> str:
    header = [
        "Day",
        "Stage",
        "Bought kWh",
        "Sold kWh",
        "Capped kWh",
        "Market",
        "With the utility",
        "Benefit",
    ]
    rows = []
    for day, entry in _own_days(statement):
        voided = entry.voided and entry.stage == Stage.CLOSED
        row = [day.isoformat(), "voided" if voided else entry.stage.words]
        if it := entry.outcome(statement.account):
            money = (it.received - it.paid, it.feed_in_income - it.retail_cost, it.benefit)
            row += [
                *map(kwh_cell, (it.bought_wh, it.sold_wh, _capped_wh(entry))),
                *map(rounded_money, money),
            ]
        rows.append(row + [""] * (len(header) - len(row)))
    return table(header, rows, text_columns=2) if rows else ""


def _lines_table(statement: Statement, day: date) -> str:
    rows = [
        [
            _slot_label(statement, line) or "",
            line.kind,
            statement.names.get(line.other or 0, ""),
            "" if line.wh is None else kwh_cell(line.wh),
            rounded_money(line.amount) if line.amount else "",
            rounded_money(line.debt) if line.debt else "",
        ]
        for line in statement.lines
        if line.day == day
    ]
    header = [day.isoformat(), "Kind", "Counterparty", "kWh", "Amount", "Owed"]
    return table(header, rows, text_columns=3) if rows else f"No money moved for {day}."


def _slot_label(statement: Statement, line: Line) -> str | None:
    if line.day is None or line.slot is None:
        return None
    return statement.days[line.day].labels[line.slot]
