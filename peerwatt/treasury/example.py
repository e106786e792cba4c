"""A made-up block of twelve flats and a solar roof, with last month's readings."""

from datetime import date
from importlib.resources import files
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.slots import day_slots
from clearing.units import format_kwh
from ledger.disk import write_file
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.roles.days import days_between
from peerwatt.treasury.backlog import DAY

_ZONE, _FLATS, _ROOF_WATTS = "Europe/Zurich", 12, 24_000


def write_example(folder: Path, today: date, flats: int = _FLATS) -> tuple[Path, Path, Path]:
    """Returns the meter file, the market file and the roster."""
    last = today.replace(day=1) - DAY
    first = last.replace(day=1)
    paths = folder / f"readings-{first:%Y-%m}.csv", folder / "market.toml", folder / "homes.csv"
    market = (files("peerwatt") / "examples" / "block.toml").read_text("utf-8")
    market = market.replace("2026-10-01", str(first))
    contents = readings(first, last, flats), market.encode(), _roster(flats)
    # The last is there only once all are, so that a killed run can be repeated.
    for path, content in zip(paths, contents, strict=True):
        if path.exists() and (paths[-1].exists() or path.read_bytes() != content):
            raise InputError(f"{path} exists already; name a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in zip(paths, contents, strict=True):
        write_file(path, content)
    return paths


def _roster(flats: int) -> bytes:
    header = "nickname real_name meter limit_kw sells from to share factor address email language"
    town = "Sonnenweg 1, 8000 Zürich"
    rows = [
        (f"Flat {at}", f"Tenant of flat {at}", f"CH-10{at:02}", 17, "no")
        for at in range(1, flats + 1)
    ]
    rows.append(("Roof", "Solar Court's owners", "CH-2001", 30, "yes"))
    return csv_bytes(header.split(), [(*row, "", "", "", "", town, "", "en") for row in rows])


def readings(first: date, last: date, flats: int = _FLATS) -> bytes:
    """The same for a day, whichever days are asked for."""
    rows: list[tuple[str, ...]] = []
    for day in days_between(first, last):
        starts, random = day_slots(day, _ZONE).starts, np.random.default_rng(day.toordinal())
        hour = np.array([it.hour + it.minute / 60 for it in starts])
        summer = np.cos((day.timetuple().tm_yday - 172) / 365 * 2 * np.pi)
        sun = np.cos(((hour - 12.7) / (6 + 2 * summer)).clip(-1, 1) * np.pi / 2) ** 2
        roof = sun * _ROOF_WATTS * (0.55 + 0.25 * summer) * random.uniform(0.3, 1)
        meters = {"CH-2001": (0 * roof, roof)}
        for at in range(1, flats + 1):
            peaks = ((7 + at % 2, 300), (12.5, 60 * (at % 7)), (18 + at % 3, 500 + 40 * at))
            watts = (
                90 + 10 * at + sum(high * np.exp(-((hour - peak) ** 2) / 3) for peak, high in peaks)
            )
            meters[f"CH-10{at:02}"] = watts * random.uniform(0.5, 1.5, len(hour)), 0 * roof
        times = [start.isoformat(timespec="minutes") for start in starts]
        for meter, flows in meters.items():
            kwh = (map(format_kwh, (flow / 4).round().astype(int).tolist()) for flow in flows)
            rows += zip([meter] * len(times), times, *kwh, strict=True)
    return csv_bytes(("meter", "start", "import_kwh", "export_kwh"), rows)
