"""A played day as text and as JSON, for `run` and `demo`."""

from operator import itemgetter
from typing import TextIO

from clearing.units import format_kwh, format_money
from ledger.market.refusals import Stage
from peerwatt.reports.day import day_text, kwh_cell, write_json
from peerwatt.studies.run.played import PlayedDay
from peerwatt.wording import rounded_money, table


def write_played_json(day: PlayedDay, out: TextIO, **extra: object) -> None:
    write_json(day.cleared, out, _fields(day) | extra)


def played_text(day: PlayedDay) -> str:
    sections = (_fees, _caps, _loading, _delivery, _gas)
    return "\n\n".join(filter(None, [day_text(day.cleared), *(each(day) for each in sections)]))


def _fields(day: PlayedDay) -> dict[str, object]:
    gas, names = day.gas, day.cleared.names
    fields: dict[str, object] = {
        "gas": {"offers": gas["offers"], "settlement": gas["settlement"]}
        | ({"readings": gas["readings"]} if day.metered else {}),
        "connection_fees": [
            {"participant": names[owner], "paid": format_money(amount)}
            for owner, amount in day.record.fees.items()
        ],
        "delivery_verified": day.delivery_verified,
    }
    if day.has_feeder:
        keys = ("slot", "participant", "kwh", "cause")
        fields["caps"] = [dict(zip(keys, row, strict=True)) for row in _cap_rows(day)]
    if day.record.metered:
        fields["deviations"] = [
            {"participant": names[owner], "kwh": format_kwh(wh), "owed": format_money(owed)}
            for owner, wh, owed in day.deviations()
        ]
    return fields


def _fees(day: PlayedDay) -> str:
    rows = [
        [account.name, rounded_money(day.record.fees[owner]), rounded_money(account.fee_due)]
        for owner, account in day.accounts.items()
        if day.record.fees[owner] or account.fee_due
    ]
    return table(["Connection fee", "From this day's sales", "Still due"], rows) if rows else ""


def _cap_rows(day: PlayedDay) -> list[list[str]]:
    causes = {(cap["slot"], cap["participant"]): cap["cause"] for cap in day.grid.get("caps", [])}
    return [
        [
            day.cleared.slots.labels[cap.slot],
            day.cleared.names[cap.participant],
            format_kwh(cap.wh),
            causes.get((cap.slot, cap.participant), ""),
        ]
        for cap in day.record.caps
    ]


def _caps(day: PlayedDay) -> str:
    rows = _cap_rows(day)
    return table(["Capped slot", "Participant", "To kWh", "Cause"], rows, 4) if rows else ""


def _loading(day: PlayedDay) -> str:
    if not day.has_feeder:
        return "No feeder was given, so the grid was not checked."
    labels, slots = day.cleared.slots.labels, day.grid.get("slots", [])
    parts = []
    for words, key, extreme, form in (
        ("lines at most", "line_percent", max, "{:.1f}%"),
        ("transformer at most", "transformer_percent", max, "{:.1f}%"),
        ("voltage from", "min_voltage_pu", min, "{:.3f} pu"),
        ("to", "max_voltage_pu", max, "{:.3f} pu"),
    ):
        if known := [slot for slot in slots if slot[key] is not None]:
            worst = extreme(known, key=itemgetter(key))
            parts.append(f"{words} {form.format(worst[key])} ({labels[worst['slot']]})")
    lines = [f"Grid: {', '.join(parts).replace(', to ', ' to ')}."] if parts else []
    for words, field, value in (
        ("A limit is broken before any order", "status", "broken"),
        ("The power flow has no solution", "status", "unchecked"),
        ("Losses are high", "high_losses", True),
    ):
        if found := [labels[slot["slot"]] for slot in slots if slot[field] == value]:
            lines.append(f"{words} in {len(found)} of {len(slots)} slots, first at {found[0]}.")
    return "\n".join(lines)


def _delivery(day: PlayedDay) -> str:
    if not day.metered:
        return "This market has no meter readings, so it does not verify delivery."
    if day.state.stage == Stage.METERING:
        return "Delivery is not verified yet: proceeds are held until --meters is given."
    if not day.record.metered:
        return "No readings came by the deadline, so delivery was not verified."
    rows = (
        [
            day.accounts[owner].name,
            kwh_cell(wh),
            rounded_money(owed),
            rounded_money(day.accounts[owner].debt),
        ]
        for owner, wh, owed in day.deviations()
    )
    return table(["Meters", "Deviation kWh", "Owed to the utility", "Debt left"], rows)


def _gas(day: PlayedDay) -> str:
    return f"Gas: {day.gas['offers']:,} for offers and {day.gas['settlement']:,} for settlement."
