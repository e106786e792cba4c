"""One day's result as JSON or as text, the same whether it came from a file or from the chain."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import TextIO

import numpy as np

from clearing.day import DayResult
from clearing.outcomes import Efficiency, Outcome, efficiency, ideal_efficiency, outcomes
from clearing.slots import DaySlots
from clearing.tables import BUY, SELL, Orders, Trades
from clearing.terms import Terms
from clearing.units import (
    ENERGY_PLACES,
    MONEY_PLACES,
    format_kwh,
    format_money,
    format_price,
    sum_by,
)
from peerwatt.bulk_text import Column, fill, fixed_column, text_column
from peerwatt.console import rounded_money, table
from peerwatt.simulation import offered_by_slot

_TRADE = (
    ',\n      {"buyer": %s, "seller": %s, "kwh": "%s", '
    '"buyer_pays": "%s", "seller_receives": "%s", "wheeling": "%s"}'
)
_TRADES_AT_ONCE = 20_000
_dumps = json.JSONEncoder(ensure_ascii=False).encode


@dataclass(frozen=True)
class DayReport:
    names: Mapping[int, str]
    slots: DaySlots
    terms: Terms
    currency: str
    orders: Orders
    result: DayResult
    allowed: Orders | None = None
    """The orders after the grid's caps, where there was a check."""

    def outcomes(self) -> dict[int, Outcome]:
        """Capped energy does not flow, so it is neither traded nor left to the utility."""
        flowing = self.orders if self.allowed is None else self.allowed
        return outcomes(flowing, self.result.trades, self.terms)


def write_json(report: DayReport, out: TextIO, extra: Mapping[str, object] | None = None) -> None:
    """A line for each trade and each participant, written as it goes. `extra` adds fields."""
    trades = report.result.trades
    out.write(f'{{\n  "date": "{report.slots.day}",\n  "currency": {_dumps(report.currency)},')
    out.write('\n  "slots": [')
    out.writelines(_slots_json(report))
    out.write('\n  ],\n  "participants": [')
    for index, (who, outcome) in enumerate(report.outcomes().items()):
        fields = {"participant": report.names[who], **outcome_fields(outcome)}
        out.write(f"{',' if index else ''}\n    {_dumps(fields)}")
    out.write("\n  ]")
    closing = {
        "efficiency": asdict(efficiency(report.orders, trades)),
        "ideal_efficiency": asdict(ideal_efficiency(report.orders)),
        **(extra or {}),
    }
    out.writelines(f",\n  {_dumps(key)}: {_dumps(value)}" for key, value in closing.items())
    out.write("\n}\n")


def write_text(report: DayReport, out: TextIO) -> None:
    orders, trades = report.orders, report.result.trades
    title = f"{report.slots.day}, {report.terms.pricing} pricing, money in {report.currency}"
    if not len(orders):
        print(f"{title}\n\nThere are no orders.", file=out)
        return
    by_participant = report.outcomes()
    benefit = sum(outcome.benefit for outcome in by_participant.values())
    wheeling = sum(sum_by(trades.slot, trades.wheeling).values())
    sections = [
        title,
        _slot_table(report),
        outcome_table({report.names[who]: outcome for who, outcome in by_participant.items()}),
        efficiency_table(
            {"This market": efficiency(orders, trades), "Ideal market": ideal_efficiency(orders)}
        ),
        f"{len(trades):,} trade{'s' * (len(trades) != 1)} of "
        f"{kwh_cell(int(trades.wh.sum()))} kWh in all. Wheeling {rounded_money(wheeling)}. "
        f"Benefit against the utility {rounded_money(benefit)}, before connection fees.",
    ]
    print("\n\n".join(sections), file=out)


def outcome_fields(outcome: Outcome) -> dict[str, str]:
    return {
        "bought_kwh": format_kwh(outcome.bought_wh),
        "sold_kwh": format_kwh(outcome.sold_wh),
        "paid": format_money(outcome.paid),
        "received": format_money(outcome.received),
        "unfilled_buy_kwh": format_kwh(outcome.unfilled_buy_wh),
        "unfilled_sell_kwh": format_kwh(outcome.unfilled_sell_wh),
        "retail_cost": format_money(outcome.retail_cost),
        "feed_in_income": format_money(outcome.feed_in_income),
        "benefit": format_money(outcome.benefit),
    }


def outcome_table(by_name: Mapping[str, Outcome]) -> str:
    header = [
        "Participant",
        "Bought kWh",
        "Sold kWh",
        "Unfilled kWh",
        "Paid",
        "Received",
        "Benefit",
    ]
    rows = (
        [
            name,
            *map(kwh_cell, (it.bought_wh, it.sold_wh, it.unfilled_buy_wh + it.unfilled_sell_wh)),
            *map(rounded_money, (it.paid, it.received, it.benefit)),
        ]
        for name, it in by_name.items()
    )
    return table(header, rows)


def efficiency_table(by_label: Mapping[str, Efficiency]) -> str:
    rows = ([label, *share_cells(it)] for label, it in by_label.items())
    return table(["Efficiency", "Bought", "Sold", "Cleared"], rows)


def share_cells(shares: Efficiency) -> list[str]:
    return [f"{share:.2%}" for share in (shares.bought, shares.sold, shares.cleared)]


def kwh_cell(wh: int) -> str:
    """Energy with all three decimals, so that a column lines up."""
    return f"{wh // 1000:,}.{wh % 1000:03d}"


def _by_slot(report: DayReport) -> Iterator[tuple[int, int | None, Trades]]:
    trades = report.result.trades
    for slot, price in sorted(report.result.prices.items()):
        yield slot, price, trades.take(slice(*np.searchsorted(trades.slot, [slot, slot + 1])))


def _slots_json(report: DayReport) -> Iterator[str]:
    everyone = range(max(report.names, default=0) + 1)
    names = text_column([_dumps(report.names.get(who)) for who in everyone])
    for index, (slot, price, trades) in enumerate(_by_slot(report)):
        shown = _dumps(None if price is None else format_price(price))
        yield (
            f'{"," if index else ""}\n    {{"slot": "{report.slots.labels[slot]}", '
            f'"price": {shown}, "kwh": "{format_kwh(int(trades.wh.sum()))}", "trades": ['
        )
        for first in range(0, len(trades), _TRADES_AT_ONCE):
            text = _trades_json(trades.take(slice(first, first + _TRADES_AT_ONCE)), names)
            yield text if first else text.removeprefix(",")
        yield "]}"


def _trades_json(trades: Trades, names: Column) -> str:
    money = (trades.buyer_pays, trades.seller_receives, trades.wheeling)
    columns = [names[trades.buyer], names[trades.seller], fixed_column(trades.wh, ENERGY_PLACES)]
    return fill(_TRADE, columns + [fixed_column(amounts, MONEY_PLACES) for amounts in money])


def _slot_table(report: DayReport) -> str:
    offered = offered_by_slot(report.orders, len(report.slots))
    prices = [format_price(price) for price in report.result.prices.values() if price is not None]
    places = max((len(price.partition(".")[2]) for price in prices), default=0)
    rows = (
        [
            report.slots.labels[slot],
            "no trade" if price is None else f"{Decimal(format_price(price)):.{max(places, 2)}f}",
            *(
                kwh_cell(int(wh))
                for wh in (offered[BUY, slot], offered[SELL, slot], trades.wh.sum())
            ),
            f"{len(trades):,}",
        ]
        for slot, price, trades in _by_slot(report)
    )
    return table(["Slot", "Price", "To buy kWh", "To sell kWh", "Traded kWh", "Trades"], rows)
