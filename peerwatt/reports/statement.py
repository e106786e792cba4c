"""A statement as JSON or CSV, and a whole market's trades as CSV."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any

from clearing.units import format_kwh, format_money, format_price
from ledger.hex import to_hex
from ledger.market.events import SlotSettled
from ledger.market.market import ROLES, UTILITY
from ledger.market.values import Account
from peerwatt.books.bank_dates import bank_entry
from peerwatt.books.day import IndexedDay
from peerwatt.books.lines import Line
from peerwatt.books.records import slots_in
from peerwatt.books.snapshot import Snapshot
from peerwatt.books.statement import Balance, Statement, StatementDay
from peerwatt.reports.day import outcome_fields
from peerwatt.roles.session.session import local_time

FIRST_LINE_COLUMNS = (
    *("date", "slot", "kind", "counterparty", "kwh", "wheeling"),
    *("amount", "funds", "debt", "block", "transaction"),
)
"""As first released. Programs read these by position too, so new ones go after them."""
LINE_COLUMNS = (
    *FIRST_LINE_COLUMNS,
    *("owed", "change", "balance", "destination", "own_wheeling", "reason", "paid_on", "reference"),
)
TRADE_COLUMNS = (
    *("date", "slot", "price", "buyer", "seller", "kwh"),
    *("buyer_pays", "seller_receives", "wheeling", "block", "transaction"),
)
BALANCES = ("free", "locked", "held", "debt")


def balances_json(accounts: Iterable[Account]) -> dict[str, Any]:
    listed = [
        {"participant": account.name, "address": account.key}
        | {key: format_money(getattr(account, key)) for key in BALANCES}
        for account in accounts
    ]
    return {"accounts": listed}


def statement_json(statement: Statement) -> dict[str, Any]:
    """Balances are as they stand now. Benefits, days and lines are those of its period."""
    recovery = statement.standing.recovery
    return {
        "recovery": recovery
        and {
            "new_address": recovery["key"],
            "effective_at": local_time(recovery["effective_at"], statement.settings).isoformat(),
        },
        "participant": statement.names[statement.account],
        "address": statement.standing.key,
        "key_held": statement.standing.key_held,
        "currency": statement.settings.currency,
        "metered": statement.settings.metered,
        **_money(standing(statement) | gains(statement)),
        "from": statement.first and statement.first.isoformat(),
        "to": statement.last and statement.last.isoformat(),
        "opening": _balance_json(statement.opening),
        "closing": _balance_json(statement.closing),
        **({"readings": _money(statement.claims)} if statement.account == UTILITY else {}),
        "days": [
            {"date": day.isoformat(), "stage": entry.stage.name.lower(), "voided": entry.voided}
            | _day_fields(entry)
            for day, entry in statement.days.items()
        ],
        "lines": [dict(zip(LINE_COLUMNS, row, strict=True)) for row in line_rows(statement)],
    }


def line_rows(statement: Statement) -> Iterator[list[str | int | None]]:
    """Under `LINE_COLUMNS`. `amount`, `owed` and `change` run up `funds`, `debt` and `balance`."""
    funds, debt = statement.opening.funds, statement.opening.debt
    for line in statement.lines:
        funds, debt = funds + line.amount, debt + line.debt
        yield [
            None if line.day is None else line.day.isoformat(),
            line.label,
            line.kind,
            None if line.other is None else statement.names[line.other],
            None if line.wh is None else format_kwh(line.wh),
            None if line.wheeling is None else format_money(line.wheeling),
            *map(format_money, (line.amount, funds, debt)),
            line.block,
            to_hex(line.transaction),
            *map(format_money, (line.debt, line.amount - line.debt, funds - debt)),
            line.destination,
            None if line.own_wheeling is None else format_money(line.own_wheeling),
            line.reason,
            None if line.day or line not in statement.paid_on else str(statement.paid_on[line]),
            reference_text(line),
        ]


def reference_text(line: Line) -> str | None:
    """The payment's number in the treasurer's bank book, or else what the ledger has."""
    if (entry := bank_entry(line.reference)) and entry[1]:
        return f"payment {entry[1]}"
    return to_hex(line.reference) if any(line.reference) else None


def trade_rows(
    snapshot: Snapshot, first: date | None = None, last: date | None = None
) -> Iterator[list[str]]:
    """Under `TRADE_COLUMNS`."""
    names, day = snapshot.names, None
    for event in snapshot.history([SlotSettled]):
        assert isinstance(event, SlotSettled)
        if event.price is None or not (first or date.min) <= event.day <= (last or date.max):
            continue
        if day is None or day.date != event.day:
            day = IndexedDay(snapshot, event.day)
        start = [event.day.isoformat(), day.labels[event.slot], format_price(event.price)]
        end = [str(event.log.block), to_hex(event.log.transaction)]
        for _, buyer, seller, wh, *money in event.trades.rows():
            amounts = [format_kwh(wh), *map(format_money, money)]
            yield [*start, names[buyer], names[seller], *amounts, *end]


def standing(statement: Statement) -> dict[str, int]:
    now = statement.standing
    if statement.account == UTILITY:
        return {"free": now.free, "owed_by_members": statement.owed_by_members}
    if statement.account in ROLES:
        return {"free": now.free} | ({"debt": now.debt} if now.debt else {})
    return {
        **{key: getattr(now, key) for key in BALANCES},
        "unbilled": now.unbilled,
        "connection_fee_paid": now.fee_paid,
        "connection_fee_due": now.fee - now.fee_paid,
    }


def gains(statement: Statement) -> dict[str, int]:
    lost = {"lost_sharing": statement.lost_sharing}
    if statement.account in ROLES:
        return lost if statement.account == UTILITY else {}
    outcomes = [it for day in statement.days.values() if (it := day.outcome)]
    return {
        "benefit": sum(outcome.benefit for outcome in outcomes),
        "planned_benefit": sum(outcome.planned_benefit for outcome in outcomes),
    } | lost


def _money(amounts: Mapping[str, int]) -> dict[str, str]:
    return {key: format_money(amount) for key, amount in amounts.items()}


def _balance_json(balance: Balance) -> dict[str, str]:
    return _money({"funds": balance.funds, "debt": balance.debt, "balance": balance.net})


def _day_fields(entry: StatementDay) -> dict[str, object]:
    figures, outcome = entry.figures, entry.outcome
    return {
        **(outcome_fields(outcome) if outcome else {}),
        "capped_kwh": format_kwh(entry.capped_wh),
        "connection_fee": format_money(figures.fee),
        "deviation_kwh": format_kwh(figures.deviation_wh),
        "deviation_owed": format_money(figures.deviation_owed),
        "corrections_owed": format_money(figures.corrections_owed),
        "excess_kwh": format_kwh(entry.excess_wh),
        "unread_trades": [entry.labels[slot] for slot in entry.unread_trades],
        "missing_readings": [entry.labels[slot] for slot in entry.missing_readings],
        "lost_sharing_kwh": format_kwh(figures.lost_sharing_wh),
        "lost_sharing": format_money(figures.lost_sharing),
        "standing_charge": format_money(figures.standing_charge),
        "gain": format_money(figures.gain),
        "estimated_readings": [entry.labels[slot] for slot in slots_in(figures.estimated)],
        "late_rates": entry.late_rates,
    }
