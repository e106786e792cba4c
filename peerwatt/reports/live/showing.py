"""A market and an account as they stand now."""

from clearing.units import format_kwh, format_money
from ledger.hex import to_hex
from ledger.market.market import ROLES
from ledger.market.signing import NO_BUS
from ledger.market.values import Account, Membership
from oracle.settings.settings import Settings
from peerwatt.reports.live.days import day_fields, next_step
from peerwatt.roles.delegating import last_day_text
from peerwatt.roles.leaving import ending
from peerwatt.roles.registering import PHASES
from peerwatt.roles.session import local_time, money_text, time_text
from peerwatt.roles.showing import Balance, Overview
from peerwatt.roles.suspending import arrears_warning
from peerwatt.wording import printable, rounded_money, table

_SUMS = ("free", "locked", "held", "debt", "fee_due")


def overview_json(it: Overview) -> dict[str, object]:
    settings, feeder = it.published.settings, it.published.feeder
    return {
        "chain_id": it.chain_id,
        "address": it.address,
        "token": it.token,
        "block": it.head.number,
        "block_hash": to_hex(it.head.hash),
        "time": local_time(it.now, settings).isoformat(),
        "feeder": feeder and feeder.hex(),
        "host": it.published.host,
        "settings": settings.to_dict(),
        "accounts": [_account_fields(account, settings) for account in it.accounts],
        "days": [day_fields(day, settings) for day in it.days],
    }


def overview_text(it: Overview) -> str:
    settings, feeder = it.published.settings, it.published.feeder
    kind = "test money" if it.test_money else "an ERC-20 token"
    meters = "settle deviations" if it.metered else "none, so delivery is not verified"
    facts = [
        ("Contract", f"{it.address} on chain {it.chain_id}"),
        ("Token", f"{it.token} ({settings.currency}, {kind})"),
        ("Time", time_text(it.now, settings)),
        ("Block", f"{it.head.number}, {to_hex(it.head.hash)}"),
        ("Feeder", feeder.hex() if feeder else "none, so the grid is not checked"),
        ("Meters", "share energy, under the community rules" if it.shares else meters),
    ]
    if it.published.host:
        facts.append(("History", f"signed by the host key {it.published.host}"))
    header = ("Account", "Key", "Bus", "kW", "Free", "Locked", "Held", "Debt", "Fee due")
    days = [(str(day.terms.day), next_step(day, it.now, settings)) for day in it.days]
    sections = [
        table(("Market", settings.name), facts, text_columns=2),
        table(header, map(_account_row, it.accounts), text_columns=2),
        table(("Day", "State"), days, text_columns=2) if days else "No day is open.",
        "\n".join(line for account in it.accounts for line in _membership_lines(account, settings)),
        "\n".join(map(arrears_warning, it.arrears)),
    ]
    return "\n\n".join(filter(None, sections))


def balance_json(it: Balance, settings: Settings) -> dict[str, object]:
    offers = [{"day": str(day), "locked": format_money(lock)} for day, lock in it.offers.items()]
    more = {"withdrawable": format_money(it.withdrawable), "tokens": format_money(it.tokens)}
    return _account_fields(it.account, settings) | more | {"offers": offers}


def balance_text(it: Balance, settings: Settings) -> str:
    account = it.account
    sums = [
        ("Free", account.free),
        ("Locked by offers", account.locked),
        ("Sale proceeds held", account.held),
        ("Debt to the utility", max(account.debt, 0)),
        ("Credit owed by the utility", max(-account.debt, 0)),
        ("Connection fee still due", account.fee_due),
        ("Can be withdrawn", it.withdrawable),
        ("Tokens outside the market", it.tokens),
    ]
    lines = [
        f"{printable(account.name)}, {account.key}",
        table(("", settings.currency), [(name, rounded_money(amount)) for name, amount in sums]),
    ]
    if account.suspended:
        lines.append("The operator has suspended you from selling.")
    lines += _membership_lines(account, settings, recovery=False)
    for day, locked in it.offers.items():
        lines.append(f"Your offer for {day} is live, and locks {money_text(locked, settings)}.")
    return "\n".join(lines)


def _membership_lines(account: Account, settings: Settings, *, recovery: bool = True) -> list[str]:
    held, name, lines = account.membership, printable(account.name), []
    if held and held.recovery and recovery:
        due = time_text(held.recovery.effective_at, settings)
        lines.append(f"{name} is being recovered to {held.recovery.key}, from {due}.")
    if account.ends_at:
        lines.append(f"The membership of {name} {ending(account, settings)}.")
    if held and (delegate := held.delegate):
        lines.append(
            f"{delegate.key} may offer for {name} up to {last_day_text(delegate)}, "
            f"locking at most {money_text(delegate.daily_lock, settings)} a day."
        )
    return lines


def _membership_fields(held: Membership, settings: Settings) -> dict[str, object]:
    delegate, recovery = held.delegate, held.recovery
    return {
        "ends_at": held.ends_at and local_time(held.ends_at, settings).isoformat(),
        "delegate": delegate
        and {
            "key": delegate.key,
            "daily_lock": format_money(delegate.daily_lock),
            "last_day": last_day_text(delegate),
        },
        "recovery": recovery
        and {"key": recovery.key, "from": local_time(recovery.effective_at, settings).isoformat()},
    }


def _account_fields(account: Account, settings: Settings) -> dict[str, object]:
    fields: dict[str, object] = {"id": account.id, "name": account.name, "key": account.key}
    if account.id not in ROLES:
        bus = None if account.bus == NO_BUS else account.bus
        fields |= {"bus": bus, "limit_kw": format_kwh(account.limit_watts), "sells": account.sells}
        fields["suspended"] = account.suspended
        if account.membership:
            fields["phase"] = PHASES[account.phase] if account.phase else None
            fields |= _membership_fields(account.membership, settings)
    return fields | {name: format_money(getattr(account, name)) for name in _SUMS}


def _account_row(account: Account) -> tuple[str, ...]:
    role = account.id in ROLES
    bus = "" if role or account.bus == NO_BUS else str(account.bus)
    bus += f" {PHASES[account.phase]}" if account.phase else ""
    sums = (rounded_money(getattr(account, name)) for name in _SUMS)
    name = account.name + " (suspended)" * account.suspended
    return name, account.key, bus, "" if role else format_kwh(account.limit_watts), *sums
