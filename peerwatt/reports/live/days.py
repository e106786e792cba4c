"""Where a day stands."""

from clearing.units import format_kwh
from ledger.market.records import DayRecord
from ledger.market.refusals import Stage
from ledger.market.values import Day
from oracle.settings.settings import Settings
from peerwatt.roles.session.session import local_time, time_text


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
