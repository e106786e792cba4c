"""The report of `tariff cost`."""

from typing import TYPE_CHECKING

from oracle.tariff.assets import GROUPS
from peerwatt.reports.study import Column, Listing, Report, Value
from peerwatt.studies.tariff.cost import Valuation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = (
    Column("group", "Group"),
    Column("register_acquired", "Register, acquired", 0),
    Column("register_book", "Register, book", 0),
    Column("lv_percent", "LV %", 2),
    Column("acquired", "Feeder, acquired", 2),
    Column("book", "Feeder, book", 2),
)


def cost_report(study: Valuation) -> Report:
    rows: list[list[Value]] = [
        [name, it.register_acquired, it.register_book, 100 * it.lv_share, it.acquired, it.book]
        for name, it in study.groups.items()
    ]
    source = study.register.name if study.register else "the study's register"

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for side, (label, hatch) in enumerate((("As acquired", ""), ("At book value", "//"))):
            places = [at + 0.4 * side - 0.2 for at in range(len(GROUPS))]
            heights = [(it.acquired, it.book)[side] for it in study.groups.values()]
            axes.bar_label(axes.bar(places, heights, 0.4, label=label, hatch=hatch), fmt="{:,.0f}")
        axes.set_xticks(range(len(GROUPS)), GROUPS)
        axes.set_ylabel("Value, in the register's currency")
        axes.legend()

    return Report(
        title=f"A feeder's part of {source}",
        facts=[
            (Column("km", "Length, km", 5), study.km),
            (Column("acquired", "Value as acquired", 2), study.acquired),
            (Column("book", "Book value", 2), study.book),
        ],
        listings=[Listing("groups", _COLUMNS, rows)],
        notes=[f"To charge for it, set base = {study.book:.0f} under [cost] in the market file."],
        draw=draw,
    )
