"""One day's result as JSON or as text, the same whether it came from a file or from the chain."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from decimal import Decimal
from operator import attrgetter
from typing import TextIO

import numpy as np

from clearing.choices import Choice
from clearing.day import offered_by_slot
from clearing.outcomes import Efficiency, MeteredOutcome, Outcome, efficiency, ideal_efficiency
from clearing.tables import BUY, SELL, Trades
from clearing.units import (
    ENERGY_PLACES,
    MONEY_PLACES,
    format_fixed,
    format_kwh,
    format_price,
    sum_by,
)
from peerwatt.reports.bulk_text import ByteColumn, fill, fixed_column, text_column
from peerwatt.studies.clear import ClearedDay
from peerwatt.wording import counted, rounded_money, table

_TRADE = (
    ',\n      {"buyer": %s, "seller": %s, "kwh": "%s", '
    '"buyer_pays": "%s", "seller_receives": "%s", "wheeling": "%s"}'
)
_PLANNED = (
    *("bought_wh", "sold_wh", "paid", "received", "unfilled_buy_wh", "unfilled_sell_wh"),
    *("retail_cost", "feed_in_income", "benefit"),
)
_METERED = (*_PLANNED, "planned_benefit", "shared_in_wh", "shared_out_wh")
_AT_ONCE = 20_000
_dumps = json.JSONEncoder(ensure_ascii=False).encode


def write_json(
    day: ClearedDay,
    out: TextIO,
    extra: Mapping[str, object] | None = None,
    outcomes: Mapping[int, Outcome] | None = None,
) -> None:
    """A line for each trade and each participant, written as it goes.

    `extra` adds fields, and `outcomes` take the place of those that the auction alone gives.
    """
    trades = day.result.trades
    out.write(f'{{\n  "date": "{day.slots.day}",\n  "currency": {_dumps(day.currency)},')
    out.write('\n  "slots": [')
    out.writelines(_slots_json(day))
    out.write('\n  ],\n  "participants": [')
    for index, batch in enumerate([outcomes] if outcomes else day.outcome_batches()):
        text = _participants_json(batch, day.names)
        out.write(text if index else text.removeprefix(","))
    out.write("\n  ]")
    closing = {
        "efficiency": asdict(efficiency(day.orders, trades)),
        "ideal_efficiency": asdict(ideal_efficiency(day.orders)),
        **(extra or {}),
    }
    out.writelines(f",\n  {_dumps(key)}: {_dumps(value)}" for key, value in closing.items())
    out.write("\n}\n")


def day_text(day: ClearedDay) -> str:
    orders, trades = day.orders, day.result.trades
    by_study = not day.terms.rules.by_level
    rules = f"{day.terms.pricing} pricing" if by_study else "community rules"
    title = f"{day.slots.day}, {rules}, money in {day.currency}"
    if not len(orders):
        return f"{title}\n\nThere are no orders."
    listed: dict[str, Outcome] = {}
    benefit = count = 0
    for batch in day.outcome_batches():
        listed = listed or {day.names[who]: outcome for who, outcome in batch.items()}
        benefit += sum(outcome.benefit for outcome in batch.values())
        count += len(batch)
    unlisted = count - len(listed)
    wheeling = sum(sum_by(trades.slot, trades.wheeling).values())
    sections = [
        title,
        _slot_table(day),
        outcome_table(listed, "Planned benefit")
        + f"\nand {unlisted:,} more, which {Choice('json')} lists" * (unlisted > 0),
        _efficiency_table(day),
        f"{counted(len(trades), 'trade')} of "
        f"{kwh_cell(int(trades.wh.sum()))} kWh in all. Wheeling {rounded_money(wheeling)}. "
        f"Benefit against the utility {rounded_money(benefit)}, before connection fees.\n"
        "That is as planned: it assumes that every trade is delivered.",
    ]
    return "\n\n".join(sections)


def outcome_fields(outcome: Outcome) -> dict[str, str]:
    return {
        key: format_fixed(getattr(outcome, attribute), places)
        for key, (attribute, places) in _fields_of(outcome).items()
    }


def _fields_of(outcome: Outcome) -> dict[str, tuple[str, int]]:
    """Each JSON field, with its attribute and that attribute's decimal places."""
    return {
        name.replace("_wh", "_kwh"): (name, ENERGY_PLACES if name.endswith("_wh") else MONEY_PLACES)
        for name in (_METERED if isinstance(outcome, MeteredOutcome) else _PLANNED)
    }


def outcome_table(by_name: Mapping[str, Outcome], benefit: str = "Benefit") -> str:
    header = ["Participant", "Bought kWh", "Sold kWh", "Unfilled kWh", "Paid", "Received"]
    rows = (
        [
            name,
            *map(kwh_cell, (it.bought_wh, it.sold_wh, it.unfilled_buy_wh + it.unfilled_sell_wh)),
            *map(rounded_money, (it.paid, it.received, it.benefit)),
        ]
        for name, it in by_name.items()
    )
    return table([*header, benefit], rows)


def _efficiency_table(day: ClearedDay) -> str:
    rows = [
        ["This market", *share_cells(efficiency(day.orders, day.result.trades))],
        ["Ideal market", *share_cells(ideal_efficiency(day.orders))],
    ]
    return table(["Efficiency", "Bought", "Sold", "Cleared"], rows)


def share_cells(shares: Efficiency) -> list[str]:
    return [f"{share:.2%}" for share in (shares.bought, shares.sold, shares.cleared)]


def kwh_cell(wh: int) -> str:
    """Energy with all three decimals, so that a column lines up."""
    return f"{'-' if wh < 0 else ''}{abs(wh) // 1000:,}.{abs(wh) % 1000:03d}"


def _by_slot(day: ClearedDay) -> Iterator[tuple[int, int | None, Trades]]:
    trades = day.result.trades
    for slot, price in sorted(day.result.prices.items()):
        yield slot, price, trades.take(slice(*np.searchsorted(trades.slot, [slot, slot + 1])))


def _slots_json(day: ClearedDay) -> Iterator[str]:
    everyone = range(max(day.names, default=0) + 1)
    names = text_column([_dumps(day.names.get(who)) for who in everyone])
    for index, (slot, price, trades) in enumerate(_by_slot(day)):
        shown = _dumps(None if price is None else format_price(price))
        yield (
            f'{"," if index else ""}\n    {{"slot": "{day.slots.labels[slot]}", '
            f'"price": {shown}, "kwh": "{format_kwh(int(trades.wh.sum()))}", "trades": ['
        )
        for first in range(0, len(trades), _AT_ONCE):
            text = _trades_json(trades.take(slice(first, first + _AT_ONCE)), names)
            yield text if first else text.removeprefix(",")
        yield "]}"


def _trades_json(trades: Trades, names: ByteColumn) -> str:
    money = (trades.buyer_pays, trades.seller_receives, trades.wheeling)
    columns = [names[trades.buyer], names[trades.seller], fixed_column(trades.wh, ENERGY_PLACES)]
    return fill(_TRADE, columns + [fixed_column(amounts, MONEY_PLACES) for amounts in money])


def _participants_json(batch: Mapping[int, Outcome], names: Mapping[int, str]) -> str:
    columns = [text_column([_dumps(names[who]) for who in batch])]
    shown = _fields_of(next(iter(batch.values())))
    shown.setdefault("planned_benefit", shown["benefit"])
    for attribute, places in shown.values():
        values = list(map(attrgetter(attribute), batch.values()))
        # One participant's money for a day can outgrow an int64.
        kind = np.int64 if max(map(abs, values)) < 2**63 else object
        columns.append(fixed_column(np.array(values, dtype=kind), places))
    fields = "".join(f', "{key}": "%s"' for key in shown)
    return fill(f',\n    {{"participant": %s{fields}}}', columns)


def _slot_table(day: ClearedDay) -> str:
    offered = offered_by_slot(day.orders, len(day.slots))
    prices = [format_price(price) for price in day.result.prices.values() if price is not None]
    places = max((len(price.partition(".")[2]) for price in prices), default=0)
    rows = (
        [
            day.slots.labels[slot],
            "no trade" if price is None else f"{Decimal(format_price(price)):.{max(places, 2)}f}",
            *(
                kwh_cell(int(wh))
                for wh in (offered[BUY, slot], offered[SELL, slot], trades.wh.sum())
            ),
            f"{len(trades):,}",
        ]
        for slot, price, trades in _by_slot(day)
    )
    return table(["Slot", "Price", "To buy kWh", "To sell kWh", "Traded kWh", "Trades"], rows)
