"""A ledger's readings as meter data, beside what its members were really charged."""

from datetime import date

import numpy as np

from clearing.errors import InputError
from clearing.progress import Report
from clearing.slots import DaySlots
from clearing.units import MONEY_PLACES, sum_by
from ledger.market.events import DayOpened
from ledger.market.market import Market
from ledger.market.records import DayRecord, day_record
from oracle.settings.publishing import Published
from peerwatt.files.meters.days import MeterData, MeterDay
from peerwatt.studies.compare.community import Community
from peerwatt.studies.compare.schemes import Billed

_MONEY = 10**MONEY_PLACES


def read_history(
    market: Market, first: date | None, last: date | None, report: Report
) -> Community:
    """The market's participants in order of id, with the settings that each day opened under."""
    if not market.metered:
        raise InputError("this market takes no meter readings, so there are none to compare")
    names = [account.name for account in market.participants()]
    opened = sorted(event.day for event in market.events([DayOpened]))
    chosen = [day for day in opened if (first or day) <= day <= (last or day)]
    days, settings, settled = [], {}, Billed(np.zeros(len(names)), 0.0)
    for done, day in enumerate(chosen):
        report("Reading the ledger", done, len(chosen))
        state = market.day(day)
        record = day_record(market.day_events(state))
        if len(record.deviations):
            settings[day] = Published.read(market, state).settings
            days.append(_meter_day(record, settings[day].slots(day), len(names)))
            settled += _settled(record, len(names))
    if not days:
        raise InputError("the ledger has no readings" + " for those days" * bool(first or last))
    about = "Settled is what the ledger charged. The other auctions bid on the readings."
    return Community(MeterData(names, days), settings, settled, [about])


def _meter_day(record: DayRecord, slots: DaySlots, members: int) -> MeterDay:
    readings = record.deviations
    cells = readings.participant - 1, readings.slot
    imported, exported, generated = np.zeros((3, members, len(slots)), dtype=np.int64)
    present = np.zeros(imported.shape, dtype=bool)
    imported[cells], exported[cells], present[cells] = readings.import_wh, readings.export_wh, True
    return MeterDay(slots, imported, exported, generated, present)


def _settled(record: DayRecord, members: int) -> Billed:
    """Trades and deviations in the slots that have readings."""
    readings, trades = record.deviations, record.result.trades
    trades = trades.take(np.isin(trades.slot, readings.slot))
    payers = np.concatenate([trades.buyer, trades.seller, readings.participant])
    paid = sum_by(
        payers, np.concatenate([trades.buyer_pays, -trades.seller_receives, readings.owed])
    )
    return Billed(
        np.array([paid.get(1 + member, 0) / _MONEY for member in range(members)]),
        energy=sum(readings.owed.tolist()) / _MONEY,
        wheeling=sum(trades.wheeling.tolist()) / _MONEY,
    )
