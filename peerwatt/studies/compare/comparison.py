"""Each member's bill and the utility's revenue under every scheme, and with other PV."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.rules import COMMUNITY, STUDY, Rules
from clearing.units import Ints
from oracle.settings.changes import changes_without
from oracle.settings.rates import COST_RECOVERY
from oracle.settings.settings import Settings
from peerwatt.files.members import MemberRow
from peerwatt.files.meters.days import MeterData, MeterDay
from peerwatt.files.text import quoted
from peerwatt.studies.compare.pv import Panels, peak_load_kw, unmetered_pv
from peerwatt.studies.compare.schemes import GRID_ONLY, SchemeBills, bill_days, ratio_slots, totals
from peerwatt.studies.simulate.bids import BiddingPlan, one_hour_each
from peerwatt.studies.simulate.days import Storage, simulated_days

USUAL_SWEEP = (50.0, 75.0, 100.0, 125.0)
_ATO_HOURS = range(9, 16)
_Bill = Callable[[Iterable[MeterDay], str], dict[str, SchemeBills]]
_BIDS = {
    "perfect": "bid on a perfect forecast, which nobody has",
    "median": "bid on the median of earlier days, and not at all until one is known",
    "none": "place no orders",
}


@dataclass(frozen=True, eq=False)
class Community:
    """What a comparison starts from, whether it comes from meter files or from a ledger."""

    data: MeterData
    settings: Mapping[date, Settings]
    """For each day of the data."""
    settled: SchemeBills | None = None
    """What a ledger really charged."""
    notes: Sequence[str] = ()
    """What a reader should know about where the data comes from."""


@dataclass(frozen=True)
class PvSize:
    percent: float
    kw: float
    schemes: dict[str, SchemeBills]
    without_pv: float
    """What the members would pay the grid with no PV."""

    def saving_per_kw(self, scheme: str) -> float:
        return totals(self.schemes, scheme)[1] / self.kw

    def saving_per_kw_over_no_pv(self, scheme: str) -> float:
        return (self.without_pv - totals(self.schemes, scheme)[0]) / self.kw


@dataclass(frozen=True, eq=False)
class SchemeComparison:
    names: list[str]
    days: list[date]
    currency: str
    rules: Rules
    schemes: dict[str, SchemeBills]
    sweep: list[PvSize]
    notes: list[str]


def compare(
    community: Community,
    plan: BiddingPlan,
    members: Sequence[MemberRow] | None = None,
    *,
    storage: Storage | None = None,
    swap_pv: bool = False,
    sweep: Sequence[float] = (),
    report: Report = silent,
) -> SchemeComparison:
    """`members` follow the data's names. `sweep` has sizes of PV, in percent of peak load."""
    data, notes = community.data, list(community.notes)
    settings = {day: _without_feeder(it, notes) for day, it in community.settings.items()}
    members = members or [MemberRow()] * len(data.names)
    group = np.unique([member.microgrid or "" for member in members], return_inverse=True)[1]
    microgrid = group
    if members[0].microgrid is None:
        notes.append(f"Each member is a microgrid of its own; {Choice('members')} groups them.")
        microgrid = np.arange(len(members))
    plans = {STUDY.name: _with_ato(plan, len(members)), COMMUNITY.name: plan}

    def bill(days: Iterable[MeterDay], step: str) -> dict[str, SchemeBills]:
        def counted() -> Iterator[MeterDay]:
            for done, day in enumerate(days):
                report(step, done, len(data.days))
                yield day

        return bill_days(simulated_days(counted(), settings, storage), plans, microgrid)

    days: Iterable[MeterDay] = data.days
    sizes = []
    if swap_pv or sweep:
        panels = Panels.installed(data, [member.pv_kw for member in members])
        group = _without_unmetered_pv(group, data, notes)
        if swap_pv:
            panels = panels.swapped(group)
            days = panels.days(data.days)
            notes.append("The members' PV is swapped.")
        if sweep:
            sizes = list(_sweep(bill, data.days, panels, group, sweep))
    schemes = bill(days, "Billing each day")
    if community.settled and not storage:
        schemes["settled"] = community.settled
    notes += _assumptions(plan, settings, storage, "uniform" in schemes)
    dates = [day.slots.day for day in data.days]
    first, notes = settings[dates[0]], list(dict.fromkeys(notes))
    return SchemeComparison(data.names, dates, first.currency, first.rules, schemes, sizes, notes)


def _assumptions(
    plan: BiddingPlan,
    settings: Mapping[date, Settings],
    storage: Storage | None,
    has_auctions: bool,
) -> Iterator[str]:
    if has_auctions:
        yield f"In the study's three auctions, members {_bids(plan, STUDY)}."
        if not plan.ato and plan.forecast != "none":
            ato = Choice("ato")
            yield f"Each member orders ATO for one hour between 09:00 and 16:00; see {ato}."
    else:
        yield "The study's auctions cannot take this market's rates, so they are left out."
    yield f"Under the community rules, members {_bids(plan, COMMUNITY)}."
    if not all(ratio_slots(it.terms(day)).all() for day, it in settings.items()):
        yield "Where feed-in is negative or above retail, the ratio schemes bill as the grid does."
    if storage:
        follow = ", and except under grid-only the feeder" * (storage.control == "feeder")
        yield f"Batteries start empty and serve their own homes{follow}."
    yield (
        "Bill sharing and the ratio schemes pay no wheeling, and no bill includes a connection "
        "fee or a standing charge. Residue is what members pay that the utility does not get."
    )


def _bids(plan: BiddingPlan, rules: Rules) -> str:
    forecast = plan.forecast_under(rules)
    return _BIDS[forecast] + f"; see {Choice('forecast')}" * (forecast == "perfect")


def _without_feeder(settings: Settings, notes: list[str]) -> Settings:
    if not settings.feeder_method:
        return settings
    changes = changes_without(settings.changes, ["wheeling"])
    notes.append(f"With no feeder, wheeling is by {COST_RECOVERY}, not {settings.feeder_method}.")
    return replace(settings, wheeling=COST_RECOVERY, changes=changes)


def _with_ato(plan: BiddingPlan, members: int) -> BiddingPlan:
    """With no ATO at all, two of the auctions would be one; so each member gets an hour."""
    if plan.ato:
        return plan
    hours = ((who, _ATO_HOURS[who % len(_ATO_HOURS)]) for who in range(members))
    return replace(plan, ato=one_hour_each(hours))


def _without_unmetered_pv(group: Ints, data: MeterData, notes: list[str]) -> Ints:
    """Such members go in a group apart, which has no PV to resize or swap."""
    unknown = unmetered_pv(data)
    if unknown.any():
        names = ", ".join(quoted(data.names[at]) for at in np.flatnonzero(unknown)[:5])
        notes.append(f"PV stays as it is for those who export with no generation data: {names}.")
    return np.where(unknown, group.max() + 1, group)


def _sweep(
    bill: _Bill, days: Sequence[MeterDay], panels: Panels, group: Ints, percents: Iterable[float]
) -> Iterator[PvSize]:
    peaks = peak_load_kw(days, group)
    bare = bill(panels.sized(group, 0 * peaks).days(days), "Billing with no PV")
    for percent in sorted(set(percents)):
        sized = panels.sized(group, peaks * percent / 100)
        if sized.kw.sum() <= 0:
            raise InputError("PV is sized to peak load, and no microgrid with PV has any load")
        schemes = bill(sized.days(days), f"Billing with PV at {percent:g}%")
        yield PvSize(percent, float(sized.kw.sum()), schemes, bare[GRID_ONLY].energy)
