"""Readings before they are signed and once they are settled, and what waits for them."""

from clearing.units import format_kwh, format_money, format_price
from oracle.settings.settings import Settings
from peerwatt.reports.day import kwh_cell
from peerwatt.reports.live.days import day_fields, standing
from peerwatt.roles.metering import MeteredDay, MeterStatus, ReadingsDraft, end_of
from peerwatt.roles.session import money_text, time_text
from peerwatt.wording import rounded_money, table


def readings_preview(draft: ReadingsDraft, settings: Settings) -> str:
    """The operator set these rates, and the utility's signature is what makes them bite."""
    terms = draft.state.terms
    charges, credits = (money_text(amount, settings) for amount in draft.charges_and_credits())
    retail, feed_in = (
        " or ".join(map(format_price, sorted(set(rates.tolist()))))
        for rates in (terms.retail_rates, terms.feed_in_rates)
    )
    return (
        f"These readings for {terms.day} are final once signed.\n"
        f"  They charge {charges}, at a retail rate of {retail}.\n"
        f"  They credit {credits}, at a feed-in rate of {feed_in}."
    )


def metered_json(it: MeteredDay, settings: Settings) -> dict[str, object]:
    participants = [
        {
            "participant": one.account.name,
            "deviation_kwh": format_kwh(one.wh),
            "owed": format_money(one.owed),
            "debt": format_money(one.account.debt),
        }
        for one in it.deviations
    ]
    return day_fields(it.state, settings) | {"participants": participants}


def metered_text(it: MeteredDay, settings: Settings) -> str:
    rows = [
        (one.account.name, kwh_cell(one.wh), *map(rounded_money, (one.owed, one.account.debt)))
        for one in it.deviations
    ]
    lines = [
        table(("Participant", "Deviation kWh", "Owed to the utility", "Debt left"), rows),
        standing(it.state, settings),
    ]
    if it.credits_owed:
        credits = money_text(it.credits_owed, settings)
        lines.append(f"The utility owes {credits} in credits; `wallet deposit` pays them.")
    return "\n".join(lines)


def status_json(it: MeterStatus, settings: Settings) -> dict[str, object]:
    return {
        "days": [day_fields(day, settings) for day in it.days],
        "debts": [{"participant": one.name, "debt": format_money(one.debt)} for one in it.debtors],
        "free": format_money(it.free),
        "credits_owed": format_money(it.credits_owed),
    }


def status_text(it: MeterStatus, settings: Settings) -> str:
    days = [
        (
            str(day.terms.day),
            time_text(end_of(day), settings),
            time_text(day.terms.read_by, settings),
        )
        for day in it.days
    ]
    owing = [(account.name, rounded_money(account.debt)) for account in it.debtors]
    free, credits = money_text(it.free, settings), money_text(it.credits_owed, settings)
    sections = [
        table(("Needs readings", "From", "By"), days, 3) if days else "No day needs readings.",
        table(("Participant", "Debt (credit if negative)"), owing) if owing else "",
        f"The utility has {free} and owes {credits} in credits.",
    ]
    return "\n\n".join(filter(None, sections))
