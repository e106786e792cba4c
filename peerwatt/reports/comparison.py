"""Setting out who pays what under each scheme, and under each size of PV."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from peerwatt.reports.study_report import MARKERS, Column, Listing, StudyReport, Value, draw_savings
from peerwatt.studies.compare.comparison import PvSize, SchemeComparison
from peerwatt.studies.compare.schemes import COMMUNITY_SCHEME, GRID_ONLY, SchemeBills, totals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCHEME, _BILL = Column("scheme", "Scheme"), Column("bill", "Members pay", 2)
_SAVING, _WORSE_OFF = Column("saving", "Saving", 2), Column("members_worse_off", "Worse off", 0)
_SCHEME_COLUMNS = (
    *(_SCHEME, _BILL, _SAVING, _WORSE_OFF),
    Column("utility_revenue", "Utility's revenue", 2),
    Column("wheeling", "of it wheeling", 2),
    Column("residue", "Residue", 2),
)
_MEMBER_COLUMNS = (
    Column("participant", "Member"),
    _SCHEME,
    _BILL,
    _SAVING,
    Column("worse_off", ""),
)
_SWEEP_COLUMNS = (
    *(Column("pv_percent", "", 2), Column("pv_kw", "", 2), _SCHEME, _BILL, _SAVING, _WORSE_OFF),
    Column("saving_per_kw", "", 2),
    Column("saving_per_kw_over_no_pv", "", 2),
)


def comparison_report(comparison: SchemeComparison) -> StudyReport:
    names, schemes, sweep = comparison.names, comparison.schemes, comparison.sweep

    def draw(figure: "Figure") -> None:
        figure.set_size_inches(12, 10 if sweep else 6)
        panes = figure.subplot_mosaic("abb;ccc" if sweep else "abb")
        _draw_totals(panes["a"], schemes)
        alone = schemes[GRID_ONLY].bills
        savings = {name: alone - it.bills for name, it in schemes.items() if name != GRID_ONLY}
        draw_savings(panes["b"], names, savings)
        if sweep:
            _draw_sweep(panes["c"], sweep)

    rows: list[list[Value]] = [
        [name, *totals(schemes, name), it.energy + it.wheeling, it.wheeling, it.residue]
        for name, it in schemes.items()
    ]
    listings = [Listing("schemes", _SCHEME_COLUMNS, rows), *_members(names, schemes)]
    if sweep:
        listings += _sweep(sweep)
    if not comparison.rules.shares:
        listings = [part for listing in listings for part in _community_apart(listing)]
    main = "sweep" if sweep else "bills"
    return StudyReport(_title(comparison), listings, draw, notes=comparison.notes, csv=main)


def _community_apart(listing: Listing) -> Iterator[Listing]:
    """Programs may count on the rows of these lists, so the community rules' go in their own."""
    if listing.key is None:
        yield listing
        return
    at = listing.columns.index(_SCHEME)
    for key, is_community in ((listing.key, False), (f"community_{listing.key}", True)):
        rows = [row for row in listing.rows if (row[at] == COMMUNITY_SCHEME) == is_community]
        yield replace(listing, key=key, rows=rows, on_screen=False)
    yield replace(listing, key=None)


def _title(comparison: SchemeComparison) -> str:
    days = comparison.days
    first, last = days[0], days[-1]
    span = f"on {first}" if first == last else f"for {len(days):,} days, {first} to {last}"
    return f"Bills {span}, in {comparison.currency}"


def _members(names: Sequence[str], schemes: dict[str, SchemeBills]) -> list[Listing]:
    alone = schemes[GRID_ONLY]
    worse = {scheme: billed.worse_than(alone) for scheme, billed in schemes.items()}
    long: list[list[Value]] = []
    wide: list[list[Value]] = []
    for at, name in enumerate(names):
        wide.append([name])
        for scheme, billed in schemes.items():
            bill = float(billed.bills[at])
            long.append([name, scheme, bill, float(alone.bills[at]) - bill, worse[scheme][at]])
            wide[-1].append(f"{'* ' * worse[scheme][at]}{_BILL.shown(bill)}")
    columns = [_MEMBER_COLUMNS[0], *(Column(scheme, scheme, 2) for scheme in schemes)]
    heading = "Each member's bill (* is worse off than with the grid alone)"
    return [
        Listing(None, columns, wide, heading),
        Listing("bills", _MEMBER_COLUMNS, long, on_screen=False),
    ]


def _sweep(sweep: Sequence[PvSize]) -> list[Listing]:
    schemes = list(sweep[0].schemes)
    columns = [_SCHEME, *(Column("", f"{it.percent:g}% ({it.kw:,.1f} kW)", 2) for it in sweep)]
    measures = {
        "the grid alone with the same PV": PvSize.saving_per_kw,
        "no PV": PvSize.saving_per_kw_over_no_pv,
    }
    listings = [
        Listing(
            None,
            columns,
            [[scheme, *(measure(size, scheme) for size in sweep)] for scheme in schemes],
            f"Saving per kW installed, against {baseline}, by PV as a share of peak load",
        )
        for baseline, measure in measures.items()
    ]
    long: list[list[Value]] = [
        [
            *(size.percent, size.kw, scheme, *totals(size.schemes, scheme)),
            *(measure(size, scheme) for measure in measures.values()),
        ]
        for size in sweep
        for scheme in schemes
    ]
    return [*listings, Listing("sweep", _SWEEP_COLUMNS, long, on_screen=False)]


def _draw_totals(axes: "Axes", schemes: dict[str, SchemeBills]) -> None:
    others = [scheme for scheme in schemes if scheme != GRID_ONLY]
    savings = [totals(schemes, scheme)[1] for scheme in others]
    bars = axes.barh(others, savings, color=[f"C{at}" for at in range(len(others))])
    axes.bar_label(bars, fmt="{:,.2f}", padding=3)
    axes.margins(x=0.35)
    axes.invert_yaxis()
    axes.set_xlabel("All members' saving")


def _draw_sweep(axes: "Axes", sweep: Sequence[PvSize]) -> None:
    others = [scheme for scheme in sweep[0].schemes if scheme != GRID_ONLY]
    for scheme, marker in zip(others, MARKERS, strict=False):
        savings = [size.saving_per_kw(scheme) for size in sweep]
        axes.plot([size.percent for size in sweep], savings, marker=marker, label=scheme)
    axes.set(xlabel="PV, % of peak load", ylabel="Saving per kW, against the grid alone")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
