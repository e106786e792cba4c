"""Where a day stands."""

from collections.abc import Sequence
from datetime import date
from itertools import groupby

from clearing.terms import Terms
from clearing.units import format_kwh
from ledger.market.records import DayRecord
from ledger.market.refusals import Stage
from ledger.market.values import Day
from oracle.settings.settings import Settings
from peerwatt.roles.rates import RatesPlan
from peerwatt.roles.session.session import local_time, time_text


def opened_text(terms: Terms, now: int, settings: Settings) -> str:
    if terms.gate <= now:
        return f"Opened {terms.day}, for readings only: its gate has passed."
    return f"Opened {terms.day}; offers close at {time_text(terms.gate, settings)}."


def rates_lines(plan: RatesPlan) -> list[str]:
    """Once the plan has been carried out."""
    sentences = {
        "Replaced the rates of {}.": [terms.day for terms in plan.replace],
        "The old rates stay on {}, since members traded at them.": plan.traded,
        "The old rates stay on {} until the auction is over. If nobody has traded by then, the "
        "service, `market open` or `market replace-rates` replaces them.": plan.waiting,
    }
    return [sentence.format(_spans(days)) for sentence, days in sentences.items() if days]


def _spans(days: Sequence[date]) -> str:
    grouped = groupby(enumerate(days), lambda each: each[1].toordinal() - each[0])
    runs = ([day for _, day in run] for _, run in grouped)
    return ", ".join(f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs)


def standing(state: Day, settings: Settings) -> str:
    """Where a day stands once a command has done what it can."""
    start = f"{state.terms.day} is {'void' if state.voided else 'settled'}"
    if state.stage == Stage.METERING:
        return f"{start}, and waits for readings until {time_text(state.terms.read_by, settings)}."
    return f"{start} and {state.stage.words}."


def tended_text(state: Day, record: DayRecord | None, settings: Settings) -> str:
    """With `record` where the oracle settled it."""
    text = standing(state, settings)
    if record is None:
        return text
    trades = record.result.trades
    return (
        f"{text} Orders: {len(record.orders):,}, of which capped: {len(record.caps):,}. "
        f"Trades: {len(trades):,}, {format_kwh(trades.wh.sum())} kWh."
    )


def day_fields(day: Day, settings: Settings) -> dict[str, object]:
    terms = day.terms
    times = {
        name: local_time(getattr(terms, name), settings).isoformat()
        for name in ("gate", "settle_by", "read_by")
    }
    return {"day": str(terms.day), "stage": day.stage.name.lower(), "voided": day.voided, **times}


def next_step(day: Day, now: int, settings: Settings) -> str:
    terms = day.terms
    if now < terms.gate:
        return f"takes offers until {time_text(terms.gate, settings)}; {day.live_offers} so far"
    if day.stage <= Stage.CLEARING:
        if now > terms.settle_by:
            return "abandoned; `market void` releases its locks"
        return f"the oracle must settle it by {time_text(terms.settle_by, settings)}"
    if day.stage == Stage.METERING and now <= terms.read_by:
        return f"waits for readings until {time_text(terms.read_by, settings)}"
    return "ready for `market close`"
