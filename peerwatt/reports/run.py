"""Played days as text and as JSON.

`run` shows its day in full. So does `demo` for the study's day; over several days it shows what
each home gained.
"""

import textwrap
from collections import Counter
from collections.abc import Mapping
from operator import itemgetter
from typing import TYPE_CHECKING, TextIO

from clearing.choices import Choice
from clearing.outcomes import NOTHING
from clearing.readings import utility_cost
from clearing.units import format_kwh, format_money, format_price, sum_by
from ledger.market.refusals import Stage
from oracle.grid.flows import BALANCE_ASSUMED
from peerwatt.reports.day import day_text, kwh_cell, write_json
from peerwatt.studies.run.played import PlayedDay
from peerwatt.wording import counted, printable, rounded_money, slot_spans, table

if TYPE_CHECKING:
    from peerwatt.studies.run.demo import PlayedDemo

_STUDY = """\
Five homes that buy and three with 5 kWp of PV, on a feeder modelled on the one in
S. Sukchaisri's study (2019), trading that study's day. Every figure is from the chain's events."""
_STREET = """\
A made-up street under the community rules. Some homes bid the day before, expecting sun, and the
others do nothing. Then all share what their meters saw. Every figure is from the chain's events,
with money in {currency}."""


def write_played_json(day: PlayedDay, out: TextIO, **extra: object) -> None:
    write_json(day.cleared, out, _fields(day) | extra, day.outcomes if day.record.metered else None)


def played_text(day: PlayedDay) -> str:
    sections = (
        _fees,
        _caps,
        _loading,
        _meters,
        _sharing,
        _standing_charges,
        _delivery,
        _open_points,
        _gas,
    )
    return "\n\n".join(filter(None, [day_text(day.cleared), *(each(day) for each in sections)]))


def _fields(day: PlayedDay) -> dict[str, object]:
    gas, names, labels = day.gas, day.cleared.names, day.cleared.slots.labels
    fields: dict[str, object] = {
        "gas": {"offers": gas["offers"], "settlement": gas["settlement"]}
        | ({"readings": gas["readings"]} if day.metered else {}),
        "connection_fees": [
            {"participant": names[owner], "paid": format_money(amount)}
            for owner, amount in day.record.fees.items()
        ],
        "delivery_verified": day.delivery_verified,
        "waits_for_readings": _waits(day),
        "unread_trades": _slots_json(day, day.unread_trades),
        "missing_readings": _slots_json(day, day.missing_readings()),
        "excessive_readings": [
            {"participant": names[owner], "slot": labels[slot], "excess_kwh": format_kwh(wh)}
            for owner, slot, wh in day.excessive_readings()
        ],
        "sharing": [
            {
                "slot": labels[slot],
                "price": format_price(price),
                "kwh": format_kwh(day.record.metered[slot].wh),
            }
            for slot, price in day.record.sharing_prices.items()
        ],
    }
    if charges := day.standing_charges():
        fields["standing_charges"] = [
            {"participant": names[owner], "owed": format_money(owed)}
            for owner, owed in charges.items()
        ]
    if day.has_feeder:
        keys = ("slot", "participant", "kwh", "cause")
        fields["caps"] = [dict(zip(keys, row, strict=True)) for row in _cap_rows(day)]
        fields["grid_assumed"] = _assumed(day)
    if day.record.metered:
        fields["deviations"] = [
            {"participant": names[owner], "kwh": format_kwh(wh), "owed": format_money(owed)}
            for owner, wh, owed in day.deviations()
        ]
    return fields


def _slots_json(day: PlayedDay, slots: Mapping[int, list[int]]) -> list[dict[str, object]]:
    names, labels = day.cleared.names, day.cleared.slots.labels
    return [
        {"participant": names[owner], "slots": [labels[slot] for slot in own]}
        for owner, own in slots.items()
    ]


def _fees(day: PlayedDay) -> str:
    rows = [
        [account.name, rounded_money(day.record.fees[owner]), rounded_money(account.fee_due)]
        for owner, account in day.accounts.items()
        if day.record.fees[owner] or account.fee_due
    ]
    source = "From this day's " + ("gain" if day.state.terms.rules.restates else "sales")
    return table(["Connection fee", source, "Still due"], rows) if rows else ""


def _standing_charges(day: PlayedDay) -> str:
    if not (charges := day.standing_charges()):
        return ""
    return (
        f"Standing charges add {rounded_money(sum(charges.values()))} in all, at "
        f"{format_money(day.state.terms.slot_charge)} for each reading. They change no benefit."
    )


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
    return "\n".join([*lines, textwrap.fill(_assumed(day), 100)])


def _assumed(day: PlayedDay) -> str:
    return str(day.grid.get("assumed", BALANCE_ASSUMED))


def _waits(day: PlayedDay) -> bool:
    state = day.state
    return (
        day.metered and state.stage <= Stage.METERING and state.slots_read < state.terms.slot_count
    )


def _delivery(day: PlayedDay) -> str:
    if not day.metered:
        return "This market has no meter readings, so it does not verify delivery."
    if _waits(day):
        return (
            "The day waits for its readings, so delivery is not verified yet and proceeds are "
            f"held.\nRun it again with {Choice('meters')}."
        )
    if not day.record.metered:
        return "No readings came by the deadline, so delivery was not verified."
    benefit = rounded_money(sum(outcome.benefit for outcome in day.outcomes.values()))
    return f"By the meters, benefit against the utility {benefit}, before connection fees."


def _meters(day: PlayedDay) -> str:
    if not day.record.metered:
        return ""
    read = {owner: rest for owner, *rest in day.deviations()}
    shared = bool(day.record.sharing_prices)
    rows = []
    for owner in sorted({*read, *day.outcomes}):
        account, it = day.accounts[owner], day.outcomes.get(owner, NOTHING)
        wh, owed = read.get(owner, (0, 0))
        rows.append(
            [
                account.name,
                kwh_cell(wh) if owner in read else "no reading",
                *[kwh_cell(it.shared_in_wh), kwh_cell(it.shared_out_wh)] * shared,
                *map(rounded_money, (owed, day.debt_left(account), it.benefit)),
            ]
        )
    header = ["Meters", "Deviation kWh", *["Shared in", "Shared out"] * shared]
    return table([*header, "Owed", "Debt left", "Benefit"], rows)


def _sharing(day: PlayedDay) -> str:
    prices = day.record.sharing_prices
    if not prices:
        return ""
    wh = sum(each.wh for each in day.record.metered.values())
    span = " to ".join(map(format_price, sorted({min(prices.values()), max(prices.values())})))
    return f"Neighbours shared {kwh_cell(wh)} kWh in {counted(len(prices), 'slot')}, at {span}."


def _open_points(day: PlayedDay) -> str:
    """What the readings leave open."""
    names, labels = day.cleared.names, day.cleared.slots.labels
    lines = [
        f"Delivery is not verified for {names[owner]}, who traded at {slot_spans(slots, labels)} "
        "and has no reading there. That counts as delivered."
        + " Its lock and proceeds wait for that reading."
        * (day.state.stage == Stage.METERING and day.record.restates)
        for owner, slots in day.unread_trades.items()
    ]
    by_slots: dict[str, list[str]] = {}
    for owner, slots in day.missing_readings().items():
        by_slots.setdefault(slot_spans(slots, labels), []).append(names[owner])
    lines += [
        f"No reading, so no sharing, for {', '.join(who)} at {when}."
        for when, who in by_slots.items()
    ]
    lines += [
        f"{names[owner]} {'imported' if wh > 0 else 'exported'} {kwh_cell(abs(wh))} kWh beyond "
        f"its connection limit at {labels[slot]}, which is left to the utility."
        for owner, slot, wh in day.excessive_readings()
    ]
    lines += [
        f"{names[owner]} exported, but was not registered to sell when this day opened, "
        "so that went to the utility."
        for owner in day.barred_exporters()
    ]
    return "\n".join(map(printable, lines))


def _gas(day: PlayedDay) -> str:
    return f"Gas: {day.gas['offers']:,} for offers and {day.gas['settlement']:,} for settlement."


def write_demo_json(demo: "PlayedDemo", out: TextIO) -> None:
    """The last day as `run` prints it, and over several days each day's and each home's totals."""
    extra: dict[str, object] = {}
    if demo.skies:
        extra["days"] = [
            {"date": str(day.state.terms.day), "sky": sky}
            | {"traded_kwh": format_kwh(traded), "shared_kwh": format_kwh(shared)}
            | {"benefit": format_money(benefit)}
            for day, sky in zip(demo.days, demo.skies, strict=True)
            for traded, shared, benefit in [_day_totals(day)]
        ]
        extra["homes"] = [
            {"participant": name} | {key: format_money(money) for key, money in totals.items()}
            for name, totals in _home_totals(demo).items()
        ]
    write_played_json(demo.days[-1], out, **extra, audit=demo.audit.to_dict())


def demo_text(demo: "PlayedDemo") -> str:
    audit = demo.audit.verdict() if demo.audit.passed else demo.audit.to_text()
    sections = _gains(demo) if demo.skies else [_STUDY, played_text(demo.days[-1])]
    return "\n\n".join([*sections, audit])


def _gains(demo: "PlayedDemo") -> list[str]:
    days = (
        [str(day.state.terms.day), sky, kwh_cell(traded), kwh_cell(shared), rounded_money(benefit)]
        for day, sky in zip(demo.days, demo.skies, strict=True)
        for traded, shared, benefit in [_day_totals(day)]
    )
    last, totals = demo.days[-1], _home_totals(demo)
    homes = (
        [
            account.name,
            "yes" if account.sells else "no",
            "bids" if owner in last.record.offers else "nothing",
            *map(rounded_money, totals[account.name].values()),
        ]
        for owner, account in last.accounts.items()
    )
    alone, benefit = (
        sum(it[key] for it in totals.values()) for key in ("utility_alone", "benefit")
    )
    return [
        _STREET.format(currency=last.cleared.currency),
        table(["Day", "Sky", "Auction kWh", "Shared kWh", "Gained"], days, text_columns=2),
        table(["Home", "PV", "Does", "Utility alone", "Paid", "Gained", "Fee"], homes, 3),
        f"Together they gained {rounded_money(benefit)}, or {benefit / alone:.0%} of what the "
        "utility alone would have charged.\n"
        "That is before a seller's one-off fee, which is taken bit by bit as a share of its gain.",
    ]


def _day_totals(day: PlayedDay) -> tuple[int, int, int]:
    """Wh traded, Wh shared, and the benefit."""
    outcomes = day.outcomes.values()
    return (
        sum(it.bought_wh for it in outcomes),
        sum(it.shared_in_wh for it in outcomes),
        sum(it.benefit for it in outcomes),
    )


def _home_totals(demo: "PlayedDemo") -> dict[str, Counter[str]]:
    totals: dict[str, Counter[str]] = {}
    for day in demo.days:
        read = day.record.deviations
        alone = sum_by(read.participant, utility_cost(read.net_wh, read.slot, day.state.terms))
        owed = sum_by(read.participant, read.owed)
        for owner, it in day.outcomes.items():
            totals.setdefault(day.accounts[owner].name, Counter()).update(
                utility_alone=alone[owner],
                paid=it.paid - it.received + owed[owner],
                benefit=it.benefit,
                connection_fee=day.record.fees[owner],
            )
    return totals
