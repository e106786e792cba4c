"""One day's result as JSON or as text, the same whether it came from a file or from the chain."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from decimal import Decimal
from operator import attrgetter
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
    format_fixed,
    format_kwh,
    format_price,
    sum_by,
)
from peerwatt.reports.bulk_text import Column, fill, fixed_column, text_column
from peerwatt.studies.simulation import offered_by_slot
from peerwatt.wording import counted, rounded_money, table

_TRADE = (
    ',\n      {"buyer": %s, "seller": %s, "kwh": "%s", '
    '"buyer_pays": "%s", "seller_receives": "%s", "wheeling": "%s"}'
)
_OUTCOME_FIELDS = {
    "bought_kwh": ("bought_wh", ENERGY_PLACES),
    "sold_kwh": ("sold_wh", ENERGY_PLACES),
    "paid": ("paid", MONEY_PLACES),
    "received": ("received", MONEY_PLACES),
    "unfilled_buy_kwh": ("unfilled_buy_wh", ENERGY_PLACES),
    "unfilled_sell_kwh": ("unfilled_sell_wh", ENERGY_PLACES),
    "retail_cost": ("retail_cost", MONEY_PLACES),
    "feed_in_income": ("feed_in_income", MONEY_PLACES),
    "benefit": ("benefit", MONEY_PLACES),
}
_AT_ONCE = 20_000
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

    def outcome_batches(self) -> Iterator[dict[int, Outcome]]:
        """Some participants at a time: a file may have a million, too many to hold as objects."""
        # Capped energy does not flow, so it is neither traded nor left to the utility.
        orders, trades = self.orders if self.allowed is None else self.allowed, self.result.trades
        owner, buyer, seller = (
            column // _AT_ONCE for column in (orders.participant, trades.buyer, trades.seller)
        )
        for batch in np.flatnonzero(np.bincount(owner)):
            theirs = trades.take((buyer == batch) | (seller == batch))
            yield outcomes(orders.take(owner == batch), theirs, self.terms)


def write_json(report: DayReport, out: TextIO, extra: Mapping[str, object] | None = None) -> None:
    """A line for each trade and each participant, written as it goes. `extra` adds fields."""
    trades = report.result.trades
    out.write(f'{{\n  "date": "{report.slots.day}",\n  "currency": {_dumps(report.currency)},')
    out.write('\n  "slots": [')
    out.writelines(_slots_json(report))
    out.write('\n  ],\n  "participants": [')
    for index, batch in enumerate(report.outcome_batches()):
        text = _participants_json(batch, report.names)
        out.write(text if index else text.removeprefix(","))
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
    listed: dict[str, Outcome] = {}
    benefit = count = 0
    for batch in report.outcome_batches():
        listed = listed or {report.names[who]: outcome for who, outcome in batch.items()}
        benefit += sum(outcome.benefit for outcome in batch.values())
        count += len(batch)
    unlisted = count - len(listed)
    wheeling = sum(sum_by(trades.slot, trades.wheeling).values())
    sections = [
        title,
        _slot_table(report),
        outcome_table(listed) + f"\nand {unlisted:,} more, which --json lists" * (unlisted > 0),
        _efficiency_table(
            {"This market": efficiency(orders, trades), "Ideal market": ideal_efficiency(orders)}
        ),
        f"{counted(len(trades), 'trade')} of "
        f"{kwh_cell(int(trades.wh.sum()))} kWh in all. Wheeling {rounded_money(wheeling)}. "
        f"Benefit against the utility {rounded_money(benefit)}, before connection fees.",
    ]
    print("\n\n".join(sections), file=out)


def outcome_fields(outcome: Outcome) -> dict[str, str]:
    return {
        key: format_fixed(getattr(outcome, attribute), places)
        for key, (attribute, places) in _OUTCOME_FIELDS.items()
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


def _efficiency_table(by_label: Mapping[str, Efficiency]) -> str:
    rows = ([label, *share_cells(it)] for label, it in by_label.items())
    return table(["Efficiency", "Bought", "Sold", "Cleared"], rows)


def share_cells(shares: Efficiency) -> list[str]:
    return [f"{share:.2%}" for share in (shares.bought, shares.sold, shares.cleared)]


def kwh_cell(wh: int) -> str:
    """Energy with all three decimals, so that a column lines up."""
    return f"{'-' if wh < 0 else ''}{abs(wh) // 1000:,}.{abs(wh) % 1000:03d}"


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
        for first in range(0, len(trades), _AT_ONCE):
            text = _trades_json(trades.take(slice(first, first + _AT_ONCE)), names)
            yield text if first else text.removeprefix(",")
        yield "]}"


def _trades_json(trades: Trades, names: Column) -> str:
    money = (trades.buyer_pays, trades.seller_receives, trades.wheeling)
    columns = [names[trades.buyer], names[trades.seller], fixed_column(trades.wh, ENERGY_PLACES)]
    return fill(_TRADE, columns + [fixed_column(amounts, MONEY_PLACES) for amounts in money])


def _participants_json(batch: Mapping[int, Outcome], names: Mapping[int, str]) -> str:
    columns = [text_column([_dumps(names[who]) for who in batch])]
    for attribute, places in _OUTCOME_FIELDS.values():
        values = list(map(attrgetter(attribute), batch.values()))
        # One participant's money for a day can outgrow an int64.
        kind = np.int64 if max(map(abs, values)) < 2**63 else object
        columns.append(fixed_column(np.array(values, dtype=kind), places))
    fields = "".join(f', "{key}": "%s"' for key in _OUTCOME_FIELDS)
    return fill(f',\n    {{"participant": %s{fields}}}', columns)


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
