"""Adds the events up into the report's totals for each day."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

from clearing.sharing import shared_parts
from clearing.terms import Terms
from clearing.units import format_kwh, format_money
from ledger.market.events import (
    DayOpened,
    Event,
    FeeCollected,
    ReadingsCorrected,
    SlotMetered,
    SlotSettled,
    StageChanged,
)
from ledger.market.refusals import Stage
from peerwatt.audit.accounts import Accounts
from peerwatt.audit.report import AuditReport, PeriodTotals
from peerwatt.wording import counted


class TotalsBuilder:
    def __init__(self, report: AuditReport, accounts: Accounts) -> None:
        self._report, self._accounts = report, accounts
        self._terms: dict[date, Terms] = {}

    def follow(self, event: Event, timestamp: int) -> None:
        totals_of = self._report.totals_of
        match event:
            case DayOpened():
                self._terms[event.day] = event.terms
                totals_of(event.day).days = 1
            case SlotSettled() if event.price is not None:
                totals = totals_of(event.day)
                totals.see_price(event.price)
                totals.traded_wh += event.wh
                totals.traded_value += event.wh * event.price
                totals.trade_wheeling += sum(event.trades.wheeling.tolist())
            case SlotMetered():
                self._meter(totals_of(event.day), event)
            case FeeCollected():
                totals_of(event.day or self._date_at(timestamp)).fees += event.amount
            case ReadingsCorrected():
                totals_of(event.day).corrections += sum(event.changes.owed.tolist())
                totals_of(event.day).corrected_readings += len(event.changes)
            case StageChanged(stage=Stage.CLOSED):
                del self._terms[event.day]
                debts = sum(max(holder.debt, 0) for holder in self._accounts.holders.values())
                totals_of(event.day).unpaid = debts, self._accounts.credits_owed

    def note_readings(self) -> None:
        report, total = self._report, self._report.total()
        if total.missing_readings:
            report.note(
                f"Closed days lack {counted(total.missing_readings, 'reading')}. What they cost in "
                "sharing cannot be known until the utility supplies them."
            )
        if total.excessive_readings:
            report.note(
                f"{counted(total.excessive_readings, 'reading')} went beyond a connection limit, "
                f"by {format_kwh(total.excess_wh)} kWh in all, which is left to the utility."
            )
        if total.corrected_readings:
            report.note(
                f"The utility corrected or supplied {counted(total.corrected_readings, 'reading')} "
                f"late. In time, they would have changed the energy shared by "
                f"{format_kwh(total.lost_sharing_wh)} kWh and the members' gain by "
                f"{format_money(total.lost_sharing)}."
            )

    def _meter(self, totals: PeriodTotals, event: SlotMetered) -> None:
        read, price = event.deviations, event.price or 0
        parts = shared_parts(read, {event.slot: price}, self._terms[event.day])
        with_utility = read.owed - read.shared_amount
        totals.shared_wh += event.wh
        totals.shared_value += event.wh * price
        totals.imported_wh += sum(read.import_wh.tolist())
        totals.exported_wh += sum(read.export_wh.tolist())
        totals.sharing_wheeling += sum(parts.wheeling.tolist())
        totals.differences += sum(parts.difference.tolist())
        totals.charged += sum(with_utility.clip(min=0).tolist())
        totals.credited -= sum(with_utility.clip(max=0).tolist())

    def _date_at(self, timestamp: int) -> date:
        latest = int(datetime(9999, 1, 1).timestamp())
        return datetime.fromtimestamp(
            min(timestamp, latest), ZoneInfo(self._report.timezone)
        ).date()
