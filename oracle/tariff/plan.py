"""The reinforcements that a feeder needs as its load grows, found by AC power flow.

In the year before a line would pass its limit, an equal line is laid beside it. A transformer is
replaced by the next size that fits. Prices inflate from today to the year of the work. The cost
base is not depreciated between its steps.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from clearing.errors import InputError
from clearing.progress import Report, silent

TRANSFORMER_KVA = (50, 100, 160, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000, 2500)
_MOST_CIRCUITS = 20


@dataclass(frozen=True)
class WorkPrices:
    """Today's prices. The study gives none for transformers, so that one is a round guess."""

    line_per_km: float = 261_612.30
    transformer_per_kva: float = 1_000.0
    inflation_percent: float = 3.0


@dataclass(frozen=True)
class Work:
    """One more line of `km` beside a line, or a transformer of `kva` in place of one."""

    year: int
    table: str
    index: int
    km: float = 0.0
    kva: float = 0.0

    def cost(self, prices: WorkPrices) -> float:
        today = self.km * prices.line_per_km + self.kva * prices.transformer_per_kva
        return today * (1 + prices.inflation_percent / 100) ** self.year


@dataclass(frozen=True)
class Peak:
    """A year's peak, once the works that it needs are done in the year before."""

    year: int
    line_percent: float | None
    transformer_percent: float | None
    min_voltage_pu: float
    works: tuple[Work, ...]


def grow(
    net: Any,
    growth: Sequence[float],
    limits: tuple[float, float],
    sizes: Sequence[float] = TRANSFORMER_KVA,
    report: Report = silent,
) -> Iterator[Peak]:
    """`growth` multiplies the pandapower network's loads in years 1, 2 and so on.

    `limits` are the loadings of lines and of transformers, in percent. Generators and storage
    are off, as at an evening peak.
    """
    net = copy.deepcopy(net)
    for table in ("sgen", "asymmetric_sgen", "storage"):
        net[table]["in_service"] = False
    scalings = {table: net[table].scaling.copy() for table in ("load", "asymmetric_load")}
    for year, multiple in enumerate(growth, 1):
        report("Solving each year's peak", year, len(growth))
        for table, scaling in scalings.items():
            net[table]["scaling"] = scaling * multiple
        works: list[Work] = []
        while work := _next_work(_solved(net, year), year - 1, limits, sizes):
            # A transformer that must grow by two sizes is bought once.
            same = (work.table, work.index)
            works = [done for done in works if done.km or (done.table, done.index) != same]
            works.append(work)
        yield Peak(
            year,
            _highest(net.res_line.loading_percent),
            _highest(net.res_trafo.loading_percent),
            float(net.res_bus.vm_pu.min()),
            tuple(works),
        )


def cost_base(
    year: int, book: float, acquired: float, years_left: int, spent: Sequence[tuple[int, float]]
) -> float:
    """The book value until the feeder is replaced, then the acquired value; plus works so far."""
    feeder = book if year < years_left else acquired
    return feeder + sum(cost for when, cost in spent if when <= year)


def _solved(net: Any, year: int) -> Any:
    import pandapower

    try:
        pandapower.runpp(net, numba=False)
    except pandapower.LoadflowNotConverged:
        raise InputError(
            f"the power flow does not converge at the peak of year {year}: "
            "the load is far beyond what the feeder can carry"
        ) from None
    return net


def _next_work(
    net: Any, year: int, limits: tuple[float, float], sizes: Sequence[float]
) -> Work | None:
    """Relieve the worst element first: in a mesh, that may relieve the others."""
    if (_highest(net.res_line.loading_percent) or 0) > limits[0]:
        line = int(net.res_line.loading_percent.idxmax())
        if net.line.parallel[line] >= _MOST_CIRCUITS:
            raise InputError(f"line {line} needs over {_MOST_CIRCUITS} circuits by year {year + 1}")
        net.line.loc[line, "parallel"] += 1
        return Work(year, "line", line, km=float(net.line.length_km[line]))
    if (_highest(net.res_trafo.loading_percent) or 0) > limits[1]:
        unit = int(net.res_trafo.loading_percent.idxmax())
        larger = [kva for kva in sizes if kva / 1000 > net.trafo.sn_mva[unit] * (1 + 1e-9)]
        if not larger:
            raise InputError(f"transformer {unit} outgrows every listed size in year {year + 1}")
        net.trafo.loc[unit, "sn_mva"] = min(larger) / 1000
        return Work(year, "trafo", unit, kva=min(larger) * int(net.trafo.parallel[unit]))
    return None


def _highest(loading: Any) -> float | None:
    return float(loading.max()) if loading.notna().any() else None
