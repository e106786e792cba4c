"""The demo's days: the study's one in full, or what each home gained over several."""

from collections import Counter
from typing import TextIO

from clearing.metering import utility_cost
from clearing.units import format_kwh, format_money, sum_by
from peerwatt.reports.day import kwh_cell
from peerwatt.reports.run import played_text, write_played_json
from peerwatt.studies.run.demo import Demo
from peerwatt.studies.run.played import PlayedDay
from peerwatt.wording import rounded_money, table

_STUDY = """\
Five homes that buy and three with 5 kWp of PV, on a feeder modelled on the one in
S. Sukchaisri's study (2019), trading that study's day. Every figure is from the chain's events."""
_STREET = """\
A made-up street under the community rules. Some homes bid the day before, expecting sun, and the
others do nothing. Then all share what their meters saw. Every figure is from the chain's events,
with money in {currency}."""


def write_demo_json(demo: Demo, out: TextIO) -> None:
    """The last day as `run` prints it, and over several days each day's and each home's totals."""
    extra: dict[str, object] = {}
    if demo.skies:
        extra["days"] = [
            {"date": str(day.state.terms.day), "sky": sky}
            | {"traded_kwh": format_kwh(traded), "shared_kwh": format_kwh(shared)}
            | {"benefit": format_money(benefit)}
            for day, sky in zip(demo.days, demo.skies, strict=True)
            for traded, shared, benefit in [_day_totals(day)]
        ]
        extra["homes"] = [
            {"participant": name} | {key: format_money(money) for key, money in totals.items()}
            for name, totals in _home_totals(demo).items()
        ]
    write_played_json(demo.days[-1], out, **extra, audit=demo.audit.to_dict())


def demo_text(demo: Demo) -> str:
    audit = demo.audit.verdict() if demo.audit.passed else demo.audit.to_text()
    sections = _gains(demo) if demo.skies else [_STUDY, played_text(demo.days[-1])]
    return "\n\n".join([*sections, audit])


def _gains(demo: Demo) -> list[str]:
    days = (
        [str(day.state.terms.day), sky, kwh_cell(traded), kwh_cell(shared), rounded_money(benefit)]
        for day, sky in zip(demo.days, demo.skies, strict=True)
        for traded, shared, benefit in [_day_totals(day)]
    )
    last, totals = demo.days[-1], _home_totals(demo)
    homes = (
        [
            account.name,
            "yes" if account.sells else "no",
            "bids" if owner in last.record.offers else "nothing",
            *map(rounded_money, totals[account.name].values()),
        ]
        for owner, account in last.accounts.items()
    )
    alone, benefit = (
        sum(it[key] for it in totals.values()) for key in ("utility_alone", "benefit")
    )
    return [
        _STREET.format(currency=last.cleared.currency),
        table(["Day", "Sky", "Auction kWh", "Shared kWh", "Gained"], days, text_columns=2),
        table(["Home", "PV", "Does", "Utility alone", "Paid", "Gained", "Fee"], homes, 3),
        f"Together they gained {rounded_money(benefit)}, or {benefit / alone:.0%} of what the "
        "utility alone would have charged.\n"
        "That is before a seller's one-off fee, which is taken bit by bit on days when it earns "
        "more\nthan it owes.",
    ]


def _day_totals(day: PlayedDay) -> tuple[int, int, int]:
    """Wh traded, Wh shared, and the benefit."""
    outcomes = day.outcomes.values()
    return (
        sum(it.bought_wh for it in outcomes),
        sum(it.shared_in_wh for it in outcomes),
        sum(it.benefit for it in outcomes),
    )


def _home_totals(demo: Demo) -> dict[str, Counter[str]]:
    totals: dict[str, Counter[str]] = {}
    for day in demo.days:
        read = day.record.deviations
        alone = sum_by(read.participant, utility_cost(read.net_wh, read.slot, day.state.terms))
        owed = sum_by(read.participant, read.owed)
        for owner, it in day.outcomes.items():
            totals.setdefault(day.accounts[owner].name, Counter()).update(
                utility_alone=alone[owner],
                paid=it.paid - it.received + owed[owner],
                benefit=it.benefit,
                connection_fee=day.record.fees[owner],
            )
    return totals
