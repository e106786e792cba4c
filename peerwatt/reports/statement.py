"""A statement as JSON or CSV, and a whole market's trades as CSV."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

from clearing.units import format_kwh, format_money, format_price
from ledger.hex import to_hex
from ledger.market.events import DayOpened, Event, Registered, SettingsPublished, SlotSettled
from ledger.market.market import ROLES, UTILITY
from ledger.market.values import Account
from oracle.settings.labels import slot_labels
from oracle.settings.settings import Settings
from peerwatt.books.statement import (
    Balance,
    Extract,
    Statement,
    StatementDay,
    readable_settings,
    whole,
)
from peerwatt.books.statement_lines import Line
from peerwatt.reports.day import outcome_fields
from peerwatt.roles.session import local_time

FIRST_LINE_COLUMNS = (
    *("date", "slot", "kind", "counterparty", "kwh", "wheeling"),
    *("amount", "funds", "debt", "block", "transaction"),
)
"""As first released. Programs read these by position too, so new ones go after them."""
LINE_COLUMNS = (*FIRST_LINE_COLUMNS, "owed", "change", "balance", "destination")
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


def statement_json(statement: Statement, part: Extract | None = None) -> dict[str, Any]:
    """Balances are as they stand now. Benefits, days and lines are those of `part`."""
    part, recovery = part or whole(statement), statement.recovery
    return {
        "recovery": recovery
        and {
            "new_address": recovery.key,
            "effective_at": local_time(recovery.effective_at, statement.settings).isoformat(),
        },
        "participant": statement.names[statement.account],
        "address": statement.key,
        "currency": statement.settings.currency,
        "metered": statement.settings.metered,
        **_money(standing(statement) | gains(statement, part)),
        "from": part.first and part.first.isoformat(),
        "to": part.last and part.last.isoformat(),
        "opening": _balance_json(part.opening),
        "closing": _balance_json(part.closing),
        **({"readings": _money(claim_totals(part))} if statement.account == UTILITY else {}),
        "days": [
            {"date": day.isoformat(), "stage": entry.stage.name.lower(), "voided": entry.voided}
            | _day_fields(statement, entry)
            for day, entry in own_days(part)
        ],
        "lines": [dict(zip(LINE_COLUMNS, row, strict=True)) for row in line_rows(statement, part)],
    }


def line_rows(
    statement: Statement, part: Extract | None = None
) -> Iterator[list[str | int | None]]:
    """Under `LINE_COLUMNS`. `amount`, `owed` and `change` run up `funds`, `debt` and `balance`."""
    part = part or whole(statement)
    funds, debt = part.opening.funds, part.opening.debt
    for line in part.lines:
        funds, debt = funds + line.amount, debt + line.debt
        yield [
            None if line.day is None else line.day.isoformat(),
            slot_label(statement, line),
            line.kind,
            None if line.other is None else statement.names[line.other],
            None if line.wh is None else format_kwh(line.wh),
            None if line.wheeling is None else format_money(line.wheeling),
            *map(format_money, (line.amount, funds, debt)),
            line.block,
            to_hex(line.transaction),
            *map(format_money, (line.debt, line.amount - line.debt, funds - debt)),
            line.destination,
        ]


def trade_rows(
    events: Iterable[Event], first: date | None = None, last: date | None = None
) -> Iterator[list[str]]:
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
            if not (first or date.min) <= event.day <= (last or date.max):
                continue
            start = [
                event.day.isoformat(),
                labels[event.day][event.slot],
                format_price(event.price),
            ]
            end = [str(event.log.block), to_hex(event.log.transaction)]
            for _, buyer, seller, wh, *money in event.trades.rows():
                amounts = [format_kwh(wh), *map(format_money, money)]
                yield [*start, names[buyer], names[seller], *amounts, *end]


def standing(statement: Statement) -> dict[str, int]:
    if statement.account == UTILITY:
        return {"free": statement.free, "owed_by_members": statement.owed_by_members}
    if statement.account in ROLES:
        return {"free": statement.free}
    return {
        **{key: getattr(statement, key) for key in BALANCES},
        "unbilled": statement.unbilled,
        "connection_fee_paid": statement.fee_paid,
        "connection_fee_due": statement.fee - statement.fee_paid,
    }


def gains(statement: Statement, part: Extract) -> dict[str, int]:
    lost = {"lost_sharing": sum(day.lost_sharing.money for day in part.days.values())}
    if statement.account in ROLES:
        return lost if statement.account == UTILITY else {}
    outcomes = [it for _, day in own_days(part) if (it := day.outcome(statement.account))]
    return {
        "benefit": sum(outcome.benefit for outcome in outcomes),
        "planned_benefit": sum(outcome.planned_benefit for outcome in outcomes),
    } | lost


def claim_totals(part: Extract) -> Counter[str]:
    totals: Counter[str] = Counter()
    for line in part.claims:
        totals[line.kind] += line.amount
    return totals


def own_days(part: Extract) -> list[tuple[date, StatementDay]]:
    return [
        (day, entry)
        for day, entry in part.days.items()
        if entry.record.orders or entry.record.roll or entry.record.deviations
    ]


def capped_wh(entry: StatementDay) -> int:
    return int(entry.record.orders.wh.sum() - entry.record.allowed.wh.sum())


def slot_label(statement: Statement, line: Line) -> str | None:
    if line.day is None or line.slot is None:
        return None
    return statement.days[line.day].labels[line.slot]


def _money(amounts: Mapping[str, int]) -> dict[str, str]:
    return {key: format_money(amount) for key, amount in amounts.items()}


def _balance_json(balance: Balance) -> dict[str, str]:
    return _money({"funds": balance.funds, "debt": balance.debt, "balance": balance.net})


def _day_fields(statement: Statement, entry: StatementDay) -> dict[str, object]:
    account, record, read = statement.account, entry.record, entry.record.deviations
    outcome = entry.outcome(account)
    return {
        **(outcome_fields(outcome) if outcome else {}),
        "capped_kwh": format_kwh(capped_wh(entry)),
        "connection_fee": format_money(record.fees[account]),
        "deviation_kwh": format_kwh(int(read.deviation_wh.sum())),
        "deviation_owed": format_money(sum(read.owed.tolist())),
        "corrections_owed": format_money(sum(record.changes.owed.tolist())),
        "excess_kwh": format_kwh(sum(map(abs, entry.excess().values()))),
        "unread_trades": [entry.labels[slot] for slot in entry.unread_trades(account)],
        "missing_readings": [entry.labels[slot] for slot in entry.missing_readings(account)],
        "lost_sharing_kwh": format_kwh(entry.lost_sharing.wh),
        "lost_sharing": format_money(entry.lost_sharing.money),
    }
