"""What a benchmark reports, and how it is timed and printed."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from peerwatt.wording import table


@dataclass(frozen=True)
class Figure:
    """A measurement and its baseline. The target bounds measured ÷ baseline from above."""

    work: str
    measured: float
    baseline_name: str
    baseline: float
    unit: str
    at_most: float

    @property
    def ratio(self) -> float:
        return self.measured / self.baseline

    @property
    def met(self) -> bool:
        return self.ratio <= self.at_most


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of several runs, as other load on the machine only ever adds time."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def show(figures: Iterable[Figure]) -> None:
    header = ["Work", "Baseline", "Measured", "Against", "Ratio", "At most", "Met"]
    rows = [
        [
            figure.work,
            figure.baseline_name,
            f"{figure.measured:.4g} {figure.unit}",
            f"{figure.baseline:.4g} {figure.unit}",
            f"{figure.ratio:.3g}",
            f"{figure.at_most:g}",
            "yes" if figure.met else "NO",
        ]
        for figure in figures
    ]
    print(table(header, rows, text_columns=2), flush=True)
