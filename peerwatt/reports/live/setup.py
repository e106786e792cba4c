"""A market as it stands now."""

from ledger.hex import to_hex
from ledger.market.money import is_test_token, recent_arrears
from peerwatt.reports.live.days import day_fields, next_step
from peerwatt.reports.live.members import account_fields, account_row, membership_lines
from peerwatt.roles.members import arrears_warning
from peerwatt.roles.money import as_collected
from peerwatt.roles.session.session import Session, days_in_progress, local_time
from peerwatt.wording import table


def overview_json(session: Session) -> dict[str, object]:
    settings, feeder, chain = session.settings, session.published.feeder, session.market.chain
    head, now = chain.head(), chain.now()
    market = session.market.at(head.number)
    accounts = as_collected(market).values()
    return {
        "chain_id": chain.chain_id,
        "address": market.address,
        "token": market.token.address,
        "block": head.number,
        "block_hash": to_hex(head.hash),
        "time": local_time(now, settings).isoformat(),
        "feeder": feeder and feeder.hex(),
        "host": session.published.host,
        "settings": settings.to_dict(),
        "accounts": [account_fields(account, settings) for account in accounts],
        "days": [day_fields(day, settings) for day in days_in_progress(market)],
    }


def overview_text(session: Session) -> str:
    settings, feeder, chain = session.settings, session.published.feeder, session.market.chain
    head, now = chain.head(), chain.now()
    market = session.market.at(head.number)
    accounts = as_collected(market).values()
    kind = "test money" if is_test_token(session.market) else "an ERC-20 token"
    meters = "settle deviations" if market.metered else "none, so delivery is not verified"
    facts = [
        ("Contract", f"{market.address} on chain {chain.chain_id}"),
        ("Token", f"{market.token.address} ({settings.currency}, {kind})"),
        ("Time", session.time(now)),
        ("Block", f"{head.number}, {to_hex(head.hash)}"),
        ("Feeder", feeder.hex() if feeder else "none, so the grid is not checked"),
        ("Meters", "share energy, under the community rules" if market.rules.shares else meters),
    ]
    if session.published.host:
        facts.append(("History", f"signed by the host key {session.published.host}"))
    header = ("Account", "Key", "Bus", "kW", "Free", "Locked", "Held", "Debt", "Fee due")
    days = [(str(day.terms.day), next_step(day, now, settings)) for day in days_in_progress(market)]
    sections = [
        table(("Market", settings.name), facts, text_columns=2),
        table(header, map(account_row, accounts), text_columns=2),
        table(("Day", "State"), days, text_columns=2) if days else "No day is open.",
        "\n".join(line for account in accounts for line in membership_lines(account, settings)),
        "\n".join(map(arrears_warning, recent_arrears(market))),
    ]
    return "\n\n".join(filter(None, sections))
