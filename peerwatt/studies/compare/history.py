"""A ledger's readings as meter data, beside what its members were really charged."""

from datetime import date

import numpy as np

from clearing.errors import InputError
from clearing.progress import Report
from clearing.slots import DaySlots
from clearing.terms import Terms
from ledger.market.events import DayOpened
from ledger.market.market import Market
from ledger.market.records import DayRecord, day_record
from oracle.settings.published import Published
from oracle.settings.rates import Tariff, UtilityRates
from peerwatt.files.meters.days import MeterData, MeterDay
from peerwatt.studies.compare.comparison import Community
from peerwatt.studies.compare.schemes import SchemeBills, grid_only, market_bills
from peerwatt.studies.simulate.settlement import DaySettlement


def read_history(
    market: Market, first: date | None, last: date | None, report: Report
) -> Community:
    """The market's participants in order of id, with the settings that each day opened under."""
    if not market.metered:
        raise InputError("this market takes no meter readings, so there are none to compare")
    names = [account.name for account in market.participants()]
    opened = sorted(event.day for event in market.events([DayOpened]))
    chosen = [day for day in opened if (first or day) <= day <= (last or day)]
    days, settings, settled = [], {}, SchemeBills(np.zeros(len(names)), 0.0)
    for done, day in enumerate(chosen):
        report("Reading the ledger", done, len(chosen))
        state = market.day(day)
        record = day_record([*market.day_events(state), *market.corrections(state)])
        if len(record.readings):
            published = Published.read(market, state).settings
            slots = published.slots(day)
            if published.dynamic_rates:
                rates = UtilityRates.of(state.terms)
                published = published.with_tariff(Tariff("the ledger", slots.start, rates))
            settings[day] = published
            days.append(_meter_day(record, slots, len(names)))
            settled += _settled(record, days[-1], state.terms)
    if not days:
        raise InputError("the ledger has no readings" + " for those days" * bool(first or last))
    about = "Settled is what the ledger charged on the readings, with every correction so far."
    return Community(MeterData(names, days), settings, settled, [about])


def _meter_day(record: DayRecord, slots: DaySlots, members: int) -> MeterDay:
    readings = record.readings  # In turn, so a correction overwrites what it corrects.
    cells = readings.participant - 1, readings.slot
    imported, exported, generated = np.zeros((3, members, len(slots)), dtype=np.int64)
    present = np.zeros(imported.shape, dtype=bool)
    imported[cells], exported[cells], present[cells] = readings.import_wh, readings.export_wh, True
    return MeterDay(slots, imported, exported, generated, present)


def _settled(record: DayRecord, day: MeterDay, terms: Terms) -> SchemeBills:
    """In the slots that have readings. A correction moves the bill and leaves the benefit."""
    trades = record.result.trades
    trades = trades.take(np.isin(trades.slot, record.readings.slot))
    settled = DaySettlement(trades, record.deviations, terms)
    return market_bills(grid_only(day, terms), settled, first_id=1)
