"""The geometry of the charts and the feeder's drawing, in percent of the plot. Templates draw it.

Shapes stretch with the page and text does not, so a chart reads the same on a phone.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, groupby, permutations

from clearing.units import ENERGY_PLACES, PRICE_PLACES, format_fixed, format_kwh
from oracle.grid.limits import GridLimits
from peerwatt.language import Words
from peerwatt.server.explorer.views.days import Day, SlotSummary
from peerwatt.server.explorer.views.grid import Branch, Bus, Grid
from peerwatt.server.explorer.views.public import PublicSlot
from peerwatt.server.explorer.views.slots import Order, Slot
from peerwatt.server.values import price

Tick = tuple[float, str]
_MOST_TIME_TICKS = 6
# Of the price band's height, on each side of it.
_ATO_ROOM = 0.2
NEAR_LIMIT = 0.75
"""Of the way to a limit."""
NOTABLE = 0.4
_MOST_LABELLED = 24
_CROWDED = 150
_SIDES = ("above", "below", "right", "left")


@dataclass(frozen=True)
class Scale:
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return round(100 * (value - self.start) / ((self.end - self.start) or 1), 2)


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    style: str = ""
    slot: str = ""
    title: str = ""


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str
    style: str = ""


@dataclass
class Plot:
    y_ticks: list[Tick]
    x_ticks: list[Tick]
    boxes: list[Box] = field(default_factory=list)
    paths: dict[str, str] = field(default_factory=dict)
    """By style."""
    labels: list[Label] = field(default_factory=list)
    dot: tuple[float, float] | None = None
    links: list[Box] = field(default_factory=list)


def day_plots(day: Day, words: Words) -> tuple[Plot, Plot] | None:
    """Price and volume, over the hours that have orders or sharing: all, where rates vary."""
    active = [at for at, slot in enumerate(day.slots) if slot.is_active]
    if day.sharing_price and len({(slot.retail, slot.feed_in) for slot in day.slots}) > 1:
        active = [0, len(day.slots) - 1]
    if not active:
        return None
    first, end = max(active[0] - 1, 0) // 4 * 4, min((active[-1] + 5) // 4 * 4, len(day.slots))
    slots, x = day.slots[first:end], Scale(0, end - first)
    times = _time_ticks([slot.slot for slot in slots])
    links = [
        _column(x, at, 0, slot=it.slot, title=_slot_title(it, words)) for at, it in enumerate(slots)
    ]

    prices = price_plot(slots, None if words.language == "en" else words)
    prices.links = links

    most = max(max(slot.to_buy_kwh, slot.to_sell_kwh, slot.kwh + slot.shared_kwh) for slot in slots)
    y = Scale(most * 1.1, 0)
    volumes = Plot(_ticks(y, 0, most * 1.1, ENERGY_PLACES, 3), times, links=links)
    volumes.boxes = [
        _column(x, at, y(slot.kwh), style="traded", gap=0.1) for at, slot in enumerate(slots)
    ]
    volumes.boxes += [
        _column(x, at, y(slot.kwh + slot.shared_kwh), y(slot.kwh), "shared", gap=0.1)
        for at, slot in enumerate(slots)
    ]
    volumes.paths = {
        "buy": _steps(x, y, [slot.to_buy_kwh or None for slot in slots]),
        "sell": _steps(x, y, [slot.to_sell_kwh or None for slot in slots]),
    }
    return prices, volumes


def price_plot(slots: Sequence[SlotSummary | PublicSlot], words: Words | None = None) -> Plot:
    """A page in the reader's language gives `words`, and gets shorter labels."""
    x, times = Scale(0, len(slots)), _time_ticks([slot.slot for slot in slots])
    top = max(max(slot.retail, slot.feed_in, slot.price or 0) for slot in slots)
    lowest = min(0, *(min(slot.retail, slot.feed_in) for slot in slots))
    top, span = max(top, 0), max(top - lowest, 10_000)
    y = Scale(lowest + span * 1.16, lowest - span * 0.16 * (lowest < 0))
    prices = Plot(_ticks(y, lowest, top + span * 0.1, PRICE_PLACES), times)
    for rates, run in groupby(range(len(slots)), lambda at: (slots[at].retail, slots[at].feed_in)):
        columns, (high, low) = list(run), sorted(map(y, rates))
        if not slots[columns[0]].closed:
            prices.boxes.append(Box(x(columns[0]), high, x(len(columns)), low - high, "band"))
    prices.paths = {
        "utility": _steps(x, y, [slot.retail for slot in slots])
        + _steps(x, y, [slot.feed_in for slot in slots]),
        "shared": _steps(x, y, [slot.shared_at for slot in slots]),
        "price": _steps(x, y, [slot.price for slot in slots]),
    }
    retail, feed_in = max(slot.retail for slot in slots), min(slot.feed_in for slot in slots)
    if words:
        sells = words.say("The utility sells at up to %(price)s", price=words.price(retail))
        buys = words.say("The utility buys at %(price)s or more", price=words.price(feed_in))
        prices.labels = [Label(0, y(retail), sells, "above"), Label(0, y(feed_in), buys, "below")]
        return prices
    varies = "up to " * any(slot.retail != retail for slot in slots)
    falls = "as little as " * any(slot.feed_in != feed_in for slot in slots)
    prices.labels = [
        Label(0, y(retail), f"Retail: the utility sells at {varies}{price(retail)}", "above"),
        Label(0, y(feed_in), f"Feed-in: the utility buys at {falls}{price(feed_in)}", "below"),
    ]
    return prices


def curves_plot(slot: Slot) -> Plot | None:
    """Supply and demand. ATO orders are blocks outside the band, as they take any price."""
    queues = {
        side: [order for order in slot.book if order.side == side and order.allowed_kwh]
        for side in ("buy", "sell")
    }
    widest = max(sum(order.allowed_kwh for order in queue) for queue in queues.values())
    if not widest:
        return None
    room = _ATO_ROOM * max(slot.cap - slot.floor, 10_000)
    x, y = Scale(0, widest * 1.05), Scale(slot.cap + room, slot.floor - room)
    plot = Plot(
        _ticks(y, slot.floor, slot.cap, PRICE_PLACES), _ticks(x, 0, widest, ENERGY_PLACES, 5)
    )
    for side, ato_level in (("buy", slot.cap + room / 2), ("sell", slot.floor - room / 2)):
        plot.paths[side] = _curve(x, y, queues[side], ato_level)
        if ato_wh := sum(order.allowed_kwh for order in queues[side] if order.limit is None):
            top, bottom = y(ato_level + room * 0.4), y(ato_level - room * 0.4)
            plot.boxes.append(Box(0, top, x(ato_wh), bottom - top, f"ato {side}"))
            text = f"ATO to {side}: {format_fixed(ato_wh, ENERGY_PLACES)} kWh"
            side_of_edge = "right" if x(ato_wh) < 50 else "left"
            plot.labels.append(Label(x(ato_wh), y(ato_level), text, side_of_edge))
    if slot.price is not None:
        at_x, at_y = plot.dot = x(slot.kwh), y(slot.price)
        plot.paths["guide"] = f"M0 {at_y}H{at_x}V100"
    return plot


def loading_plot(grid: Grid, labels: Sequence[str], words: Words) -> Plot | None:
    """The busiest line in each slot of the day."""
    loading = [grid.checks[it].line_percent if it in grid.checks else None for it in labels]
    if not any(loading):
        return None
    limit = grid.limits.line_percent
    top = max(limit, *filter(None, loading)) * 1.25
    x, y = Scale(0, len(labels)), Scale(top, 0)
    plot = Plot(_ticks(y, 0, top, 0, 3), _time_ticks(labels))
    for at, (label, percent) in enumerate(zip(labels, loading, strict=True)):
        style = "chosen" if label == grid.slot else "traded"
        plot.boxes.append(_column(x, at, y(max(percent or 0, 0)), style=style, gap=0.1))
        plot.links.append(_column(x, at, 0, slot=label, title=f"{label}: {percent or 0:.0f}%"))
        if label == grid.slot:
            plot.dot = x(at + 0.5), y(percent or 0)
    plot.paths = {"utility": f"M0 {y(limit)}H100"}
    text = words.say("Limit %(limit)s%%", limit=words.local(f"{limit:g}"))
    plot.labels = [Label(0, y(limit), text, "above")]
    return plot


def _slot_title(slot: SlotSummary, words: Words) -> str:
    def flow(wh: int, at: int) -> dict[str, str]:
        return {"energy": words.local(format_kwh(wh)), "price": words.price(at)}

    parts = []
    if slot.price is not None:
        parts.append(words.say("%(energy)s kWh at %(price)s", **flow(slot.kwh, slot.price)))
    if (at := slot.shared_at) is not None:
        parts.append(words.say("%(energy)s kWh shared at %(price)s", **flow(slot.shared_kwh, at)))
    nothing = words.say("closed") if slot.closed else words.say("no trade")
    return f"{slot.slot}: {', '.join(parts) or nothing}"


def _column(
    x: Scale,
    at: int,
    top: float,
    bottom: float = 100,
    style: str = "",
    gap: float = 0,
    slot: str = "",
    title: str = "",
) -> Box:
    left, right = x(at + gap), x(at + 1 - gap)
    return Box(left, top, round(right - left, 2), round(bottom - top, 2), style, slot, title)


def _steps(x: Scale, y: Scale, values: Iterable[int | None]) -> str:
    """Level across each slot, with a gap where there is no value."""
    path, joined = [], False
    for at, value in enumerate(values):
        if value is not None:
            path.append(f"V{y(value)}" if joined else f"M{x(at)} {y(value)}")
            path.append(f"H{x(at + 1)}")
        joined = value is not None
    return "".join(path)


def _curve(x: Scale, y: Scale, queue: Sequence[Order], ato_level: float) -> str:
    """It starts at the edge of the ATO block, and ends by leaving the band on the far side."""
    path = ""
    for order, end in zip(queue, accumulate(order.allowed_kwh for order in queue), strict=True):
        if order.limit is None:
            path = f"M{x(end)} {y(ato_level)}"
        else:
            path += f"{'V' if path else 'M0 '}{y(order.limit)}H{x(end)}"
    return path and f"{path}V{86 if y(ato_level) < 50 else 14}"


def _ticks(scale: Scale, low: float, high: float, places: int, most: int = 6) -> list[Tick]:
    """Round values, in units of `places` decimal places."""
    rough = max((high - low) / most, 1)
    decade = 10 ** math.floor(math.log10(rough))
    step = next(decade * times for times in (1, 2, 5, 10) if decade * times >= rough)
    values = range(math.ceil(low / step) * step, math.floor(high) + 1, step)
    return [(scale(value), format_fixed(value, places)) for value in values]


def _time_ticks(labels: Sequence[str]) -> list[Tick]:
    x = Scale(0, len(labels))
    step = next(it for it in (1, 2, 4, 8, 12, 16, 24) if len(labels) <= it * _MOST_TIME_TICKS)
    return [(x(at), labels[at][:5]) for at in range(0, len(labels), step)]


@dataclass(frozen=True)
class DrawnBus:
    bus: Bus
    x: float
    y: float
    level: str
    """normal, low or high, and `over` with either where it is past the limit."""
    label: str
    side: str
    """Where its label goes: a side on which no line leaves it."""


@dataclass(frozen=True)
class DrawnBranch:
    branch: Branch
    start: DrawnBus
    end: DrawnBus
    level: str


@dataclass(frozen=True)
class Drawing:
    """Of the feeder. Width and shape repeat whatever colour says."""

    nodes: list[DrawnBus]
    links: list[DrawnBranch]
    crowded: bool


def draw_feeder(grid: Grid) -> Drawing | None:
    if not grid.buses:
        return None
    x = Scale(0, max(bus.x for bus in grid.buses))
    height = max(bus.y for bus in grid.buses)
    y = Scale(height, 0) if height else Scale(0.5, -0.5)
    labelled = sum(bool(bus.participants) for bus in grid.buses) <= _MOST_LABELLED
    by_id = {bus.id: bus for bus in grid.buses}
    taken: dict[int, set[str]] = {bus: set() for bus in by_id}
    for branch in grid.branches:
        for here, there in permutations((branch.from_bus, branch.to_bus)):
            taken[here].add(_direction(by_id[here], by_id[there]))
    nodes = {
        bus.id: DrawnBus(
            bus,
            x(bus.x),
            y(bus.y),
            _voltage_level(bus.voltage_pu, grid.limits),
            _label(bus) if labelled or bus.source else "",
            "below"
            if bus.source
            else next((it for it in _SIDES if it not in taken[bus.id]), "above"),
        )
        for bus in grid.buses
    }
    links = [
        DrawnBranch(it, nodes[it.from_bus], nodes[it.to_bus], _loading_level(it, grid.limits))
        for it in grid.branches
    ]
    return Drawing(list(nodes.values()), links, len(nodes) > _CROWDED)


def _direction(start: Bus, end: Bus) -> str:
    if abs(end.y - start.y) > abs(end.x - start.x):
        return "above" if end.y > start.y else "below"
    return "right" if end.x > start.x else "left"


def _label(bus: Bus) -> str:
    if not bus.participants:
        return "Supply" * bus.source
    name, others = bus.participants[0].name, len(bus.participants) - 1
    return (name if len(name) <= 10 else name[:9] + "…") + f" +{others}" * bool(others)


def _voltage_level(voltage: float | None, limits: GridLimits) -> str:
    if voltage is None:
        return "normal"
    middle = (limits.min_voltage_pu + limits.max_voltage_pu) / 2
    share = abs(voltage - middle) / (limits.max_voltage_pu - middle)
    side = "high" if voltage > middle else "low"
    return "normal" if share < NOTABLE else side + " over" * (share > 1.001)


def _loading_level(branch: Branch, limits: GridLimits) -> str:
    limit = limits.transformer_percent if branch.transformer else limits.line_percent
    share = (branch.loading_percent or 0) / limit
    if share > 1.001:
        return "over"
    return "heavy" if share >= NEAR_LIMIT else "medium" if share >= NOTABLE else "light"
