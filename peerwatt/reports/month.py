"""A month's run, as the treasurer reads it: what it would do, and what it did."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from clearing.choices import Choice
from clearing.slots import SLOT_SECONDS
from peerwatt.reports.bill import PrintedBill, bill_fields
from peerwatt.roles.session.session import local_time
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.issuing import Waiting
from peerwatt.treasury.month import Outcome, Plan
from peerwatt.wording import counted, printable, rounded_money, table

_MOST_LACKS = 12


def plan_text(plan: Plan) -> str:
    parts = list(_files(plan))
    steps = list(plan.changes)
    if plan.days:
        span = f"from {plan.days[0]} to {plan.days[-1]}" if plan.days[1:] else plan.days[0]
        steps.append(f"Post the readings of {counted(len(plan.days), 'day')}, {span}.")
    if plan.months:
        steps.append(f"Issue the bills for {', '.join(f'{it:%B %Y}' for it in plan.months)}.")
    steps += (f"Issue no bills for {it.month:%B %Y} yet: {it.lacks[0]}." for it in plan.waiting[:1])
    if plan.has_work and steps:
        parts.append("\n  ".join(["This would:", *map(printable, steps)]))
    if plan.homes:
        parts.append(_homes(plan))
    return "\n\n".join(parts)


def _files(plan: Plan) -> Iterator[str]:
    for file in plan.files:
        name = printable(file.name)
        if file.is_repeat and not file.is_read_otherwise:
            yield f"{name} came before, and replaces nothing."
            continue
        rows, ways = [], dict[str, None]()
        for meter in file.read.summary():
            owners = dict.fromkeys(it for it, row in plan.roster.rows if row.meter == meter.meter)
            whose = f"{len(owners)} homes" if len(owners) > 2 else ", ".join(filter(None, owners))
            times = (local_time(it, plan.settings) for it in (meter.start, meter.end))
            energy = _kwh(meter.import_wh), _kwh(meter.export_wh)
            gaps = sum(end - start for start, end in meter.gaps) // SLOT_SECONDS
            span = (f"{it:%Y-%m-%d %H:%M}" for it in times)
            rows.append((meter.meter, whose or "nobody's", *span, *energy, f"{gaps:,}"))
            ways |= {f"  {it.role}: {printable(it.label)}": None for it in meter.channels}
        header = ("Meter", "Home", "From", "To", "Import kWh", "Export kWh", "Gaps")
        yield "\n".join([f"{name} was read as:", *list(ways)[:_MOST_LACKS], table(header, rows, 4)])


def _homes(plan: Plan) -> str:
    currency, homes = printable(plan.settings.currency), plan.homes
    columns = {
        "Import kWh": [_kwh(it.import_wh) for it in homes] * bool(plan.months),
        "Export kWh": [_kwh(it.export_wh) for it in homes] * bool(plan.months),
        "Estimated readings": [f"{it.estimated:,}" for it in homes],
        "For months already billed": [rounded_money(it.restated) for it in homes],
        f"Would owe, {currency}": [rounded_money(it.owes) for it in homes],
    }
    shown = {key: cells for key, cells in columns.items() if set(cells) - {"0", "0.00"}}
    rows = zip((it.nickname for it in homes), *shown.values(), strict=True)
    notes = ["A minus is in the home's favour. What it owed before, and has not paid, is included."]
    if any(it.restated for it in homes):
        notes.append("Issued bills never change: the next ones carry what is restated.")
    return "\n".join([table(("Home", *shown), rows), *notes])


def _kwh(wh: int) -> str:
    return f"{wh / 1_000:,.1f}"


def keys_text(treasury: Treasury) -> str:
    return (
        f"The keys will be in {printable(str(treasury.keys))}, and in each backup, under one "
        "password. Without both, nobody can ever bill on this ledger again, so write the password "
        "down, and keep a backup on another machine."
    )


def outcome_text(plan: Plan, outcome: Outcome, folders: Sequence[Path]) -> str:
    lines, issued = [], outcome.issued
    if issued:
        numbers = f"{issued[0].number} to {issued[-1].number}" if issued[1:] else issued[0].number
        lines.append(f"Issued {counted(len(issued), 'bill')}, numbered {numbers}.")
    else:
        lines.append("No bills were issued." if plan.has_work else "There was nothing new to do.")
    lines += (f"Wrote the bills to {it}; all.pdf there has all of them." for it in folders)
    if issued and issued[0].payee is None:
        lines.append("They do not say whom to pay: add [payee] to the market file.")
    for waiting in outcome.waiting:
        lines += _waiting(waiting)
    lines.append(f"The backup is {outcome.backup}, with the zip beside it.")
    return "\n".join(map(printable, lines))


def _waiting(waiting: Waiting) -> Iterator[str]:
    lead, lacks = f"{waiting.month:%B %Y} waits:", waiting.lacks
    if len(lacks) == 1:
        yield f"{lead} {lacks[0]}."
    else:
        yield lead
        yield from (f"  {it}" for it in lacks[:_MOST_LACKS])
        yield from [f"  and {len(lacks) - _MOST_LACKS:,} more"] * (len(lacks) > _MOST_LACKS)
    if waiting.can_estimate:
        yield f"  Give a file that has them, or {Choice('estimate_gaps')}, or end the meter's row."


def outcome_json(outcome: Outcome) -> dict[str, object]:
    return {
        "issued": [bill_fields(PrintedBill.of(bill)) for bill in outcome.issued],
        "waiting": [{"month": f"{it.month:%Y-%m}", "lacks": it.lacks} for it in outcome.waiting],
    }
