"""A market as it stands now."""

from ledger.hex import to_hex
from peerwatt.reports.live.days import day_fields, next_step
from peerwatt.reports.live.members import account_fields, account_row, membership_lines
from peerwatt.roles.members import arrears_warning
from peerwatt.roles.session.session import local_time, time_text
from peerwatt.roles.setup import Overview
from peerwatt.wording import table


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
        "accounts": [account_fields(account, settings) for account in it.accounts],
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
        table(header, map(account_row, it.accounts), text_columns=2),
        table(("Day", "State"), days, text_columns=2) if days else "No day is open.",
        "\n".join(line for account in it.accounts for line in membership_lines(account, settings)),
        "\n".join(map(arrears_warning, it.arrears)),
    ]
    return "\n\n".join(filter(None, sections))
