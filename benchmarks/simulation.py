"""`peerwatt simulate` under the community rules, on a year of many homes, as a whole command."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.commands import Finished, peerwatt
from benchmarks.figures import Figure, show

FEW, MANY = 100, 1_000


def measure() -> list[Figure]:
    few, many = _year(FEW), _year(MANY)
    work = f"simulate, a year of {MANY:,} homes"
    return [
        Figure(f"{work}, CPU", many.cpu_seconds, f"{FEW} homes", few.cpu_seconds, "s", 12),
        Figure(f"{work}, peak memory", many.peak_bytes / 1e6, "2 GB", 2_000, "MB", 1),
    ]


def write_homes(path: Path, homes: int) -> None:
    """Each home's net in each hour of a year. Half have solar, and all share the clouds."""
    random = np.random.default_rng(0)
    hours = np.arange("2027", "2028", dtype="datetime64[h]")
    sun = np.sin((np.arange(len(hours)) % 24 - 6) / 12 * np.pi).clip(0)
    sun *= random.uniform(0.3, 1, len(hours) // 24).repeat(24)
    peak_wh = random.uniform(2_000, 6_000, homes) * (np.arange(homes) % 2)
    with path.open("w", encoding="utf-8") as file:
        print("start", *(f"H{home:04d} net Wh" for home in range(homes)), sep=",", file=file)
        for hour, shine in zip(hours, sun, strict=True):
            net = (random.uniform(100, 1_500, homes) - shine * peak_wh).astype(int)
            file.write(f"{hour}:00,{','.join(map(str, net.tolist()))}\n")


def _year(homes: int) -> Finished:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "homes.csv"
        write_homes(path, homes)
        return peerwatt("simulate", path, "--rules", "community", "--forecast", "median", "--json")


if __name__ == "__main__":
    show(measure())
