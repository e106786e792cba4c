"""Readings before they are signed and once they are settled, and what waits for them."""

from collections.abc import Iterable
from datetime import date

from clearing.units import format_kwh, format_money, format_price
from oracle.settings.settings import Settings
from peerwatt.reports.day import kwh_cell
from peerwatt.reports.live.days import day_fields, standing
from peerwatt.roles.readings.posting import (
    CorrectionDraft,
    Deviation,
    MeteredDay,
    MeterStatus,
    ReadingsDraft,
)
from peerwatt.roles.readings.restating import Charge
from peerwatt.roles.session.session import money_text, time_text
from peerwatt.wording import counted, rounded_money, table, to_cents

_PRICES_LISTED = 6


def readings_preview(draft: ReadingsDraft, settings: Settings) -> str:
    """The operator set these rates, and the utility's signature is what makes them bite."""
    terms, settled = draft.state.terms, draft.settled()
    deviations, shares = settled.deviations, draft.members is not None
    owed = (deviations.owed - deviations.shared_amount).tolist()
    charges, credits = (
        money_text(sum(max(sign * one, 0) for one in owed), settings) for sign in (1, -1)
    )
    retail, feed_in = _prices(terms.retail_rates.tolist()), _prices(terms.feed_in_rates.tolist())
    lines = [f"These readings for {terms.day} are final once signed."]
    if shares:
        wh = format_kwh(int(deviations.shared_wh.clip(0).sum()))
        at = f" in {counted(len(settled.prices), 'slot')}, at {_prices(settled.prices.values())}"
        effect = "fix its sharing for good"
        if draft.posting is not None:
            effect = (
                "replace those on the ledger"
                if draft.state.postings.revision
                else "can be restated"
            )
        lines = [
            f"These readings for {terms.day} {effect}.",
            f"  Neighbours share {wh} kWh{at if settled.prices else ''}. For the rest:",
        ]
    lines.append(f"  They charge {charges}, at a retail rate of {retail}.")
    lines.append(f"  They credit {credits}, at a feed-in rate of {feed_in}.")
    if terms.standing_charge:
        standing_charges = money_text(terms.slot_charge * len(deviations), settings)
        lines.append(f"  They carry {standing_charges} of standing charges.")
    return "\n".join(lines)


def _prices(prices: Iterable[int]) -> str:
    distinct = list(map(format_price, sorted(set(prices))))
    many = len(distinct) > _PRICES_LISTED
    return f"{distinct[0]} to {distinct[-1]}" if many else " or ".join(distinct)


def correction_preview(draft: CorrectionDraft, settings: Settings) -> str:
    effect = "at the utility's own rates. Neighbours' results stand"
    if draft.posting is not None:
        effect = "and with them what neighbours shared"
    charges = charges_table(draft.charges, settings)
    return f"These change the readings of {draft.state.terms.day}, {effect}.\n{charges}"


def charges_table(charges: list[Charge], settings: Settings) -> str:
    rows = [
        (it.account.name, str(it.readings or ""), money_text(it.owed, settings)) for it in charges
    ]
    return table(("Participant", "Readings changed", "Charged (credited if negative)"), rows)


def corrected_json(day: date, charges: list[Charge]) -> dict[str, object]:
    participants = [
        {"participant": one.account.name, "readings": one.readings, "owed": format_money(one.owed)}
        for one in charges
    ]
    return {"day": str(day), "participants": participants}


def metered_json(it: MeteredDay, settings: Settings) -> dict[str, object]:
    participants = [
        {
            "participant": one.account.name,
            "deviation_kwh": format_kwh(one.wh),
            "owed": format_money(one.owed),
            "debt": format_money(one.account.debt),
            **(_sharing_fields(one) if it.shares else {}),
        }
        for one in it.deviations
    ]
    return day_fields(it.state, settings) | {"participants": participants}


def _sharing_fields(one: Deviation) -> dict[str, object]:
    return {
        "shared_in_kwh": format_kwh(one.shared_in_wh),
        "shared_out_kwh": format_kwh(one.shared_out_wh),
        "missing_readings": one.missing,
        "readings_beyond_limit": one.beyond_limit,
    }


def _metered_table(it: MeteredDay) -> str:
    header = ["Participant", "Deviation kWh", "Owed to the utility", "Debt left"]
    rows = [
        [one.account.name, kwh_cell(one.wh), *map(rounded_money, (one.owed, one.account.debt))]
        for one in it.deviations
    ]
    if it.shares:
        header[2:3] = ["Shared in", "Shared out", "Missing", "Beyond limit", "Owed"]
        for row, one in zip(rows, it.deviations, strict=True):
            shared = map(kwh_cell, (one.shared_in_wh, one.shared_out_wh))
            row[2:2] = [*shared, str(one.missing or ""), str(one.beyond_limit or "")]
    return table(header, rows)


def metered_text(it: MeteredDay, settings: Settings) -> str:
    lines = [_metered_table(it), standing(it.state, settings)]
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
            time_text(day.terms.end, settings),
            time_text(day.terms.read_by, settings),
        )
        for day in it.days
    ]
    owing = [(one.name, rounded_money(one.debt)) for one in it.debtors if to_cents(one.debt)]
    free, credits = money_text(it.free, settings), money_text(it.credits_owed, settings)
    sections = [
        table(("Needs readings", "From", "By"), days, 3) if days else "No day needs readings.",
        "Later readings count in full too, for 366 days." * bool(days and settings.rules.restates),
        table(("Participant", "Debt (credit if negative)"), owing) if owing else "",
        f"The utility has {free} and owes {credits} in credits.",
    ]
    return "\n\n".join(filter(None, sections))
