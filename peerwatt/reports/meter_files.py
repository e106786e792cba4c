"""How meter files were read: each participant's columns, period, totals and gaps."""

from typing import Any

import numpy as np

from clearing.slots import SLOT_SECONDS
from clearing.units import format_kwh
from peerwatt.files.meters.clocks import local_time
from peerwatt.files.meters.days import MeterData
from peerwatt.files.meters.resample import SLOT_MINUTES
from peerwatt.wording import counted, printable

_MOST_GAPS_SHOWN = 5


def as_json(data: MeterData, zone: str) -> dict[str, Any]:
    slots = np.concatenate(
        [day.slots.start // SLOT_SECONDS + np.arange(len(day.slots)) for day in data.days]
    )

    def time(slot: int) -> str:
        return local_time(slot * SLOT_MINUTES, zone)

    def participant(at: int, name: str) -> dict[str, Any]:
        read = slots[np.concatenate([day.present[at] for day in data.days])]
        imported = np.concatenate([day.import_wh[at] for day in data.days])
        exported = np.concatenate([day.export_wh[at] for day in data.days])
        breaks = np.flatnonzero(np.diff(read) > 1)
        return {
            "participant": name,
            "channels": [it._asdict() for it in data.channels[name]],
            "from": time(read[0]) if len(read) else None,
            "to": time(read[-1] + 1) if len(read) else None,
            "import_kwh": format_kwh(int(imported.sum())),
            "export_kwh": format_kwh(int(exported.sum())),
            "peak_kw": format_kwh(int(max(imported.max(), exported.max())) * 60 // SLOT_MINUTES),
            "missing_slots": int((np.diff(read) - 1).sum()),
            "estimated_slots": data.estimated_slots.get(name, 0),
            "gaps": [{"from": time(read[it] + 1), "to": time(read[it + 1])} for it in breaks],
        }

    people = [participant(at, name) for at, name in enumerate(data.names)]
    return {"timezone": zone, "participants": people}


def as_text(found: dict[str, Any]) -> str:
    people = found["participants"]
    heading = f"{counted(len(people), 'participant')}, with times in {found['timezone']}"
    return "\n\n".join([heading, *map(_participant, people)])


def _participant(it: dict[str, Any]) -> str:
    gaps = [f"{gap['from']} to {gap['to']}" for gap in it["gaps"]]
    if len(gaps) > _MOST_GAPS_SHOWN:
        gaps[_MOST_GAPS_SHOWN:] = [f"and {len(gaps) - _MOST_GAPS_SHOWN:,} more"]
    totals = f"import {it['import_kwh']} kWh, export {it['export_kwh']} kWh"
    lines = [
        *((each["role"], f"{each['label']} ({each['source']})") for each in it["channels"]),
        ("period", f"{it['from']} to {it['to']}" if it["from"] else "no whole slot"),
        ("totals", f"{totals}, peak {it['peak_kw']} kW"),
        ("gaps", counted(it["missing_slots"], "slot") if gaps else "none"),
        *(("", gap) for gap in gaps),
        *[("estimated", counted(it["estimated_slots"], "slot"))] * bool(it["estimated_slots"]),
    ]
    body = (f"  {label:<11}{text}" for label, text in lines)
    return "\n".join(map(printable, [it["participant"], *body]))
