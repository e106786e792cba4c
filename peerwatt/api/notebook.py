"""Studies with no ledger, on the objects that a notebook holds."""

import datetime as dt
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import pandas as pd

from clearing.choices import Choice, choices_worded
from clearing.errors import InputError
from clearing.rules import RULES
from oracle.settings.settings import Settings
from peerwatt.api.given import given_day, given_table, options_for
from peerwatt.files.market import cautioned, parse_market
from peerwatt.files.meters.days import Gaps, Selection
from peerwatt.files.meters.frames import frame_zone, read_frame
from peerwatt.files.meters.headings import mapped_column
from peerwatt.files.meters.series import UNITS, MeterOptions, Stamp, Values
from peerwatt.files.options import DETECT
from peerwatt.reports.simulation import as_json
from peerwatt.studies.simulate.bids import Forecast, read_plan
from peerwatt.studies.simulate.simulation import SimulationResult
from peerwatt.studies.simulate.simulation import simulate as simulate_days

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from peerwatt.api.given import Table

__all__ = ["Simulation", "check_grid", "simulate"]

# These choices have no keyword, so a message says what to do with pandas instead.
_IN_PANDAS = {
    Choice("clock"): "tz_localize()",
    Choice("date_order", "dmy"): "times from to_datetime(dayfirst=True)",
    Choice("date_order", "mdy"): "times from to_datetime(dayfirst=False)",
    Choice("decimal", "point"): "numbers read with decimal='.'",
    Choice("decimal", "comma"): "numbers read with decimal=','",
    Choice("encoding"): "a dict read with the right encoding",
    Choice("factors", "apply"): "df.mul() in place of that column",
    Choice("factors", "applied"): "a frame without that column",
    Choice("from"): "a later first row",
    Choice("to"): "an earlier last row",
    Choice("interval"): "a row of NaN for each missing time",
}


@dataclass(frozen=True, eq=False)
class Simulation:
    """The figures of `peerwatt simulate --json`, as floats: energy in kWh, money in `currency`."""

    currency: str
    timezone: str
    """The zone in which days begin and end."""
    totals: pd.DataFrame
    """A row for each of `market`, `ideal` and, with `ato`, `without_ato`."""
    participants: pd.DataFrame
    """A row for each participant, by name."""
    days: pd.DataFrame
    """A row for each date. `days["market"]` has the columns of `totals`, as has each other row."""


def simulate(
    meters: pd.DataFrame,
    *,
    market: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    rules: Literal["study", "community"] | None = None,
    forecast: Literal["perfect", "median", "none"] | None = None,
    timezone: str | None = None,
    unit: str | None = None,
    stamp: Literal["start", "end"] | None = None,
    columns: Mapping[str, str] | None = None,
    gaps: Literal["stop", "skip", "zero"] = "stop",
    values: Literal["interval", "total"] | None = None,
    max_kw: float | None = None,
    seed: int = 0,
    ato: str | Sequence[str] = (),
    buy_limit: float | Decimal | str | None = None,
    sell_limit: float | Decimal | str | None = None,
) -> Simulation:
    """Play meter data through the market, as `peerwatt simulate` does.

    `meters` has any layout that a meter file may have, and its times may be its index. `market` is
    a market file, or a dict of its keys. Each other keyword is the flag of that name; `columns`
    maps headings to roles. Data that cannot be used raises a ValueError, which counts rows from 0.
    """
    if not isinstance(meters, pd.DataFrame):
        raise TypeError(f"meters must be a pandas DataFrame, not {type(meters).__name__}")
    if not isinstance(seed, Integral):
        raise InputError(f"seed: {seed!r} is not a whole number")
    _require_choice("gaps", gaps, get_args(Gaps))
    if rules is not None:
        _require_choice("rules", rules, RULES)
    if forecast is not None:
        _require_choice("forecast", forecast, get_args(Forecast))
    if stamp is not None:
        _require_choice("stamp", stamp, get_args(Stamp))
    if values is not None:
        _require_choice("values", values, get_args(Values))
    if max_kw is not None and not max_kw > 0:
        raise InputError(f"max_kw: {max_kw!r} is not above 0")
    if unit is not None:
        _require_choice("unit", unit := str(unit).lower(), UNITS)
    with choices_worded(_as_keyword):
        settings = cautioned(_settings(market, rules, timezone, frame_zone(meters)))
        if settings.dynamic_rates:
            raise InputError("market: only the command `peerwatt simulate` takes dynamic rates")
        mapped = dict(mapped_column(f"{key}={role}") for key, role in (columns or {}).items())
        options = MeterOptions(
            settings.timezone,
            UNITS.get(unit or ""),
            stamp,
            columns=mapped,
            values=values,
            max_kw=max_kw,
        )
        data = read_frame(meters, "meters", options, Selection(settings.timezone, gaps=gaps))
        hours = [ato] if isinstance(ato, str) else ato
        buy, sell = (None if it is None else str(it) for it in (buy_limit, sell_limit))
        plan = read_plan(data.names, int(seed), hours, buy, sell, forecast)
    return _frames(simulate_days(data, settings, plan))


def check_grid(
    net: "pandapowerNet",
    orders: "Table" = (),
    participants: "Table" = (),
    *,
    background: "Table" = (),
    market: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    date: dt.date | str | None = None,
) -> dict[str, Any]:
    """Run the oracle's grid check on a pandapower network, as `peerwatt grid check --json` does.

    Each table is a file of that kind, or its rows. A broken limit raises nothing; see `safe`.
    """
    import pandapower

    from oracle.grid.feeder import Feeder
    from peerwatt.reports.grid import grid_report
    from peerwatt.studies.clear import tomorrow
    from peerwatt.studies.grid import PlacedOrders, check_files

    if not isinstance(net, pandapower.pandapowerNet):
        raise TypeError(f"net must be a pandapower network, not {type(net).__name__}")
    named = {"orders": orders, "participants": participants, "background": background}
    book, buses, loads = (given_table(table, name) for name, table in named.items())
    if book and not buses:
        raise InputError("give orders and participants together: each order needs its bus")
    with choices_worded(_as_keyword):
        settings = cautioned(_settings(market, None, None, None))
        checked = check_files(
            settings,
            tomorrow(settings) if date is None else given_day(date),
            Feeder.from_bytes(pandapower.to_json(net).encode(), "net"),
            PlacedOrders(book, buses) if book and buses else None,
            loads,
            options_for(book, buses, loads),
        )
    return grid_report(checked).to_dict()


def _require_choice(keyword: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{keyword}: {value!r} is not one of {', '.join(choices)}")


def _settings(
    market: str | os.PathLike[str] | Mapping[str, Any] | None,
    rules: str | None,
    timezone: str | None,
    data_zone: str | None,
) -> Settings:
    """The zone is `timezone`, or else the market's, or else the data's, or else the default."""
    if isinstance(market, str | os.PathLike):
        market = parse_market(Path(market), DETECT, RULES.get(rules or "")).to_dict()
    keys = {**(market or {}), **({} if timezone is None else {"timezone": timezone})}
    settings = Settings.from_dict(keys, RULES.get(rules or ""))
    if data_zone is None or "timezone" in keys:
        return settings
    try:
        return settings.overridden({"timezone": data_zone})
    except InputError:
        raise InputError(
            f"meters: the times are in {data_zone}, which does not say when the clocks change; "
            "name the market's zone, as in timezone='Europe/Zurich'"
        ) from None


def _as_keyword(choice: Choice) -> str:
    if choice in _IN_PANDAS:
        return _IN_PANDAS[choice]
    if choice.name == "column":
        heading, _, role = choice.value.removeprefix("'").removesuffix("'").rpartition("=")
        return f"columns={{'{heading}': {role if role == 'ROLE' else repr(role)}}}"
    return f"{choice.name}={choice.value!r}" if choice.value else choice.name


def _frames(simulation: SimulationResult) -> Simulation:
    """Made from the JSON, so that the two have the same fields and figures."""
    result = as_json(simulation)
    markets = list(simulation.scores)
    dates = pd.DatetimeIndex([day["date"] for day in result["days"]], name="date")
    names = pd.Index([each.pop("participant") for each in result["participants"]])
    return Simulation(
        currency=result["currency"],
        timezone=simulation.settings.timezone,
        totals=_figures([result[market] for market in markets], pd.Index(markets)),
        participants=_figures(result["participants"], names.rename("participant")),
        days=pd.concat(
            {it: _figures([day[it] for day in result["days"]], dates) for it in markets}, axis=1
        ),
    )


def _figures(records: list[dict[str, Any]], index: pd.Index) -> pd.DataFrame:
    """Amounts, which JSON has as strings, become floats. Counts stay whole."""
    frame = pd.json_normalize(records, sep="_").set_axis(index)
    return frame.astype({key: float for key in frame if isinstance(frame[key].iloc[0], str)})
