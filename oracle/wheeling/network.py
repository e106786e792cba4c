"""A feeder as the wheeling methods see it: paths, distances, and flows that add up.

Flows are lossless and divide by impedance. Unlike an AC flow this cannot fail to converge, and
one trade's effect does not depend on which others are counted first.
"""

import json
import math
import zlib
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from clearing.units import Floats, Ints
from oracle.grid.document import Tables
from oracle.grid.feeder import Feeder
from oracle.grid.topology import Branch

# A smaller share of a trade's power is the solver's rounding, not a use of the line.
_LEAST_SHARE = 1e-6
_TIE_BREAK_KM = 1e-9
_WIDEST_IN_DEGREES = 0.5


class Network:
    """Buses are positions in `feeder.buses`. Arrays by branch follow `feeder.branches`."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._known_arrivals: dict[int, Ints] = {}
        self._tables = feeder.tables
        branches = feeder.branches
        self._from = feeder.positions(branch.from_bus for branch in branches)
        self._to = feeder.positions(branch.to_bus for branch in branches)
        self._impedance = np.array([_impedance(branch, self._tables) for branch in branches])
        self.km = np.array([branch.length_km for branch in branches])
        self.rating_kw = np.array([branch.rating_kva for branch in branches])
        circuits = self._tables["line"].parallel
        self.circuit_km = self.km * [circuits[b.index] if b.length_km else 0 for b in branches]

    def paths(self, start: Ints, end: Ints) -> Floats:
        """For each trade and branch, 1 if the branch is on the trade's shortest path."""
        origins, origin = np.unique(start, return_inverse=True)
        arrivals = np.array([self._arrivals(bus) for bus in origins.tolist()])
        used = np.zeros((len(start), len(self.km)))
        trade, bus = np.arange(len(start)), end
        while len(trade):
            branch = arrivals[origin[trade], bus]
            going = branch >= 0
            trade, bus, branch = trade[going], bus[going], branch[going]
            used[trade, branch] = 1
            bus = self._from[branch] + self._to[branch] - bus
        return used

    def shifts(self, start: Ints, end: Ints) -> Floats:
        """For each trade and branch, the flow from `from_bus` onwards per kW traded."""
        shift = self._flow_per_kw[end] - self._flow_per_kw[start]
        shift[abs(shift) < _LEAST_SHARE] = 0
        return shift

    def flows(self, drawn_kw: Floats) -> Floats:
        return drawn_kw @ self._flow_per_kw

    def marginal_losses(self, drawn_kw: Floats) -> Floats:
        """The kW lost for one more kW drawn at each bus."""
        losses: Floats = self._flow_per_kw @ (2 * self._impedance.real * self.flows(drawn_kw))
        return losses

    @cached_property
    def points(self) -> Floats | None:
        """Each bus's place, in any one unit of length. None unless every bus has coordinates."""
        try:
            places = self._tables["bus"]["geo"].loc[list(self._feeder.buses)]
            points = np.array([json.loads(geo)["coordinates"][:2] for geo in places], dtype=float)
            span = np.ptp(points.reshape(len(places), 2), axis=0).max()
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
            return None
        if not 0 < span < 1e12:
            return None
        if span < _WIDEST_IN_DEGREES and (abs(points) <= (180, 90)).all():
            points[:, 0] *= math.cos(math.radians(points[0, 1]))
        return points

    def _arrivals(self, origin: int) -> Ints:
        """The branch on which the shortest path from `origin` reaches each bus, or -1."""
        if origin not in self._known_arrivals:
            lengths, branch_between = self._graph
            before = dijkstra(lengths, indices=origin, return_predecessors=True)[1]
            reached = np.flatnonzero(before >= 0)
            arrivals = self._known_arrivals[origin] = np.full(len(before), -1)
            if len(reached):
                arrivals[reached] = branch_between[before[reached], reached] - 1
        return self._known_arrivals[origin]

    @cached_property
    def _graph(self) -> tuple[csr_array, csr_array]:
        """The length, and the branch counted from 1, of the shortest link between two buses."""
        # Paths of one length would be chosen by scipy's version; this settles them by our rule.
        nudges = [1 + zlib.crc32(b"%d" % branch) / 2**32 for branch in range(len(self.km))]
        lengths = self.km + _TIE_BREAK_KM * np.array(nudges)
        shortest: dict[tuple[int, int], int] = {}
        for branch in np.argsort(lengths, kind="stable").tolist():
            shortest.setdefault((self._from[branch], self._to[branch]), branch)
            shortest.setdefault((self._to[branch], self._from[branch]), branch)
        ends, links = np.array(list(shortest), dtype=np.int32).T, np.array([*shortest.values()])
        shape = (len(self._feeder.buses),) * 2
        return csr_array((lengths[links], ends), shape), csr_array((links + 1, ends), shape)

    @cached_property
    def _flow_per_kw(self) -> Floats:
        """For each bus and branch, the flow when the sources supply 1 kW to the bus."""
        size, ideal = len(self._feeder.buses), self._impedance == 0
        sources = self._feeder.positions(self._feeder.source_buses)
        # Buses joined without impedance are one node, and so are all the sources.
        first = np.concatenate([self._from[ideal], sources])
        second = np.concatenate([self._to[ideal], np.full_like(sources, sources[0])])
        joined = csr_array((np.ones(len(first)), (first, second)), (size, size))
        count, node = connected_components(joined, directed=False)
        flows = np.zeros((count, len(self.km)))
        if len(free := np.flatnonzero(np.arange(count) != node[sources[0]])):
            branch = np.tile(np.arange(len(self.km)), 2)
            ends = node[np.concatenate([self._to, self._from])]
            signs = np.repeat([1.0, -1.0], len(self.km))
            incidence = csr_array((signs, (branch, ends)), (len(self.km), count))[:, free]
            weighted = diags_array(1 / np.where(ideal, np.inf, abs(self._impedance))) @ incidence
            flows[free] = splu((incidence.T @ weighted).tocsc()).solve(weighted.T.toarray())
        return flows.take(np.asarray(node, dtype=np.int64), axis=0)


def _impedance(branch: Branch, tables: Tables) -> complex:
    """Per unit on a base of 1 kVA, so that the loss in kW is its real part × kW²."""
    if branch.table == "line":
        line, at = tables["line"], branch.index
        ohms = complex(line.r_ohm_per_km[at], line.x_ohm_per_km[at]) * branch.length_km
        return complex(
            ohms / line.parallel[at] / (1000 * tables["bus"].vn_kv[branch.from_bus] ** 2)
        )
    if branch.table == "trafo":
        unit = tables["trafo"].loc[branch.index]
        percent = complex(unit.vkr_percent, math.sqrt(unit.vk_percent**2 - unit.vkr_percent**2))
        return complex(percent / 100 / (1000 * unit.sn_mva * unit.parallel))
    return 0j
