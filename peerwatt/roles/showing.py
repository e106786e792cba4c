"""A market and an account as they stand now."""

import argparse
from datetime import date

from clearing.units import format_kwh, format_money
from ledger.hex import to_hex
from ledger.market import funds
from ledger.market.market import ROLES, Account, Day, Market
from ledger.market.refusals import Stage
from ledger.market.signing import NO_BUS
from peerwatt.cli.console import print_json
from peerwatt.roles.session import Session, local_time, opened
from peerwatt.wording import printable, rounded_money, table

_SUMS = ("free", "locked", "held", "debt", "fee_due")


def show_market(args: argparse.Namespace) -> None:
    with opened(args, write=False) as session:
        print_market(session)


def print_market(session: Session) -> None:
    settings, chain = session.settings, session.market.chain
    head, now, feeder = chain.head(), chain.now(), session.published.feeder
    market = session.market.at(head.number)
    accounts = [*map(market.account, ROLES), *market.participants()]
    days = open_days(market)
    if session.args.json:
        print_json(
            {
                "chain_id": chain.chain_id,
                "address": market.address,
                "token": market.token.address,
                "block": head.number,
                "block_hash": to_hex(head.hash),
                "time": local_time(now, settings).isoformat(),
                "feeder": feeder and feeder.hex(),
                "settings": settings.to_dict(),
                "accounts": list(map(account_fields, accounts)),
                "days": [day_fields(session, day) for day in days],
            }
        )
        return
    kind = "test money" if funds.is_test_token(session.market) else "an ERC-20 token"
    facts = [
        ("Contract", f"{market.address} on chain {chain.chain_id}"),
        ("Token", f"{market.token.address} ({settings.currency}, {kind})"),
        ("Time", session.time(now)),
        ("Block", f"{head.number}, {to_hex(head.hash)}"),
        ("Feeder", feeder.hex() if feeder else "none, so the grid is not checked"),
        ("Meters", "settle deviations" if market.metered else "none, so delivery is not verified"),
    ]
    print(table(("Market", settings.name), facts, text_columns=2), end="\n\n")
    header = ("Account", "Key", "Bus", "kW", "Free", "Locked", "Held", "Debt", "Fee due")
    print(table(header, map(_account_row, accounts), text_columns=2), end="\n\n")
    rows = [(str(day.terms.day), _state(session, day, now)) for day in days]
    print(table(("Day", "State"), rows, text_columns=2) if rows else "No day is open.")


def show_balance(args: argparse.Namespace) -> None:
    with opened(args, write=False) as session:
        market = session.market.at(session.market.chain.head().number)
        account = market.account(session.account().id)
        outside = funds.token_balance(market, account.key)
        withdrawable = funds.withdrawable(market, account)
        offers: dict[date, int] = {}
        for day in open_days(market):
            if any((stake := market.stake(day.terms.day, account.id)).orders_hash) and (
                day.stage == Stage.OPEN
            ):
                offers[day.terms.day] = stake.locked
        if args.json:
            live = [{"day": str(day), "locked": format_money(lock)} for day, lock in offers.items()]
            more = {"withdrawable": format_money(withdrawable), "tokens": format_money(outside)}
            print_json(account_fields(account) | more | {"offers": live})
            return
        sums = [
            ("Free", account.free),
            ("Locked by offers", account.locked),
            ("Sale proceeds held", account.held),
            ("Debt to the utility", max(account.debt, 0)),
            ("Credit owed by the utility", max(-account.debt, 0)),
            ("Connection fee still due", account.fee_due),
            ("Can be withdrawn", withdrawable),
            ("Tokens outside the market", outside),
        ]
        print(f"{printable(account.name)}, {account.key}")
        rows = [(name, rounded_money(amount)) for name, amount in sums]
        print(table(("", session.settings.currency), rows))
        if account.suspended:
            print("The operator has suspended you from selling.")
        for when, locked in offers.items():
            print(f"Your offer for {when} is live, and locks {session.money(locked)}.")


def open_days(market: Market) -> list[Day]:
    """Every day that is not closed."""
    return [day for day in map(market.day, market.active_days()) if day.stage != Stage.CLOSED]


def account_fields(account: Account) -> dict[str, object]:
    fields: dict[str, object] = {"id": account.id, "name": account.name, "key": account.key}
    if account.id not in ROLES:
        bus = None if account.bus == NO_BUS else account.bus
        fields |= {"bus": bus, "limit_kw": format_kwh(account.limit_watts), "sells": account.sells}
        fields["suspended"] = account.suspended
    return fields | {name: format_money(getattr(account, name)) for name in _SUMS}


def day_fields(session: Session, day: Day) -> dict[str, object]:
    terms = day.terms
    times = {
        name: local_time(getattr(terms, name), session.settings).isoformat()
        for name in ("gate", "settle_by", "read_by")
    }
    return {"day": str(terms.day), "stage": day.stage.name.lower(), "voided": day.voided, **times}


def _account_row(account: Account) -> tuple[str, ...]:
    role = account.id in ROLES
    bus = "" if role or account.bus == NO_BUS else str(account.bus)
    sums = (rounded_money(getattr(account, name)) for name in _SUMS)
    name = account.name + " (suspended)" * account.suspended
    return name, account.key, bus, "" if role else format_kwh(account.limit_watts), *sums


def _state(session: Session, day: Day, now: int) -> str:
    terms = day.terms
    if now < terms.gate:
        return f"takes offers until {session.time(terms.gate)}; {day.live_offers} so far"
    if day.stage <= Stage.CLEARING:
        if now > terms.settle_by:
            return "abandoned; `market void` releases its locks"
        return f"the oracle must settle it by {session.time(terms.settle_by)}"
    if day.stage == Stage.METERING and now <= terms.read_by:
        return f"waits for readings until {session.time(terms.read_by)}"
    return "ready for `market close`"
