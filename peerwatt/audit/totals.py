"""Adds the events up into the report's totals for each day."""

from collections.abc import Callable, Mapping
from datetime import date

from clearing.sharing import shared_parts
from clearing.tables import Deviations
from clearing.terms import Terms
from clearing.units import format_kwh, format_money
from ledger.market import events as on
from ledger.market.refusals import Stage
from peerwatt.audit.balances import Balances
from peerwatt.audit.report import AuditReport, PeriodTotals
from peerwatt.wording import counted, to_cents


class TotalsBuilder:
    def __init__(self, report: AuditReport) -> None:
        self._report = report
        self._terms: dict[date, Terms] = {}

    def follow(self, event: on.Event, today: Callable[[], date]) -> None:
        totals_of = self._report.totals_of
        match event:
            case on.DayOpened():
                self._terms[event.day] = event.terms
                totals_of(event.day).days = 1
            case on.SlotSettled() if event.price is not None:
                totals = totals_of(event.day)
                totals.see_price(event.price)
                totals.traded_wh += event.wh
                totals.traded_value += event.wh * event.price
                totals.trade_wheeling += sum(event.trades.wheeling.tolist())
            case on.SlotPosted():
                pass  # It may be restated, so its day adds up what stands at the end.
            case on.SlotMetered():
                prices, terms = {event.slot: event.price or 0}, self._terms[event.day]
                add_readings(totals_of(event.day), event.deviations, prices, terms)
            case on.FeeCollected():
                totals_of(event.day or today()).fees += event.amount
            case on.ReadingsCorrected():
                totals_of(event.day).corrections += sum(event.changes.owed.tolist())
                totals_of(event.day).corrected_readings += len(event.changes)
            case on.StageChanged(stage=Stage.CLOSED):
                del self._terms[event.day]

    def add_balances(self, members: Balances) -> None:
        """In whole cents for each member, as its bill has them."""
        report = self._report
        for day, balances, fees in members.by_day():
            cents = [to_cents(balance) for balance in balances]
            owed = -sum(balance for balance in cents if balance < 0)
            report.unpaid[day] = owed, sum(cents) + owed
            if fees:
                report.totals_of(day).fees += fees

    def note_readings(self) -> None:
        report, total = self._report, self._report.total()
        if total.missing_readings:
            report.note(
                f"Closed days lack {counted(total.missing_readings, 'reading')}. What they cost in "
                "sharing cannot be known until the utility supplies them."
            )
        if total.estimated_readings:
            report.note(
                f"The utility marked {counted(total.estimated_readings, 'reading')} as estimated."
            )
        if total.excessive_readings:
            report.note(
                f"{counted(total.excessive_readings, 'reading')} went beyond a connection limit, "
                f"by {format_kwh(total.excess_wh)} kWh in all, which is left to the utility."
            )
        if total.late_cost:
            report.note(
                f"This contract cannot restate a slot, and that cost the utility "
                f"{format_money(total.late_cost)}. The warnings give the days."
            )
        if total.corrected_readings:
            report.note(
                f"The utility corrected or supplied {counted(total.corrected_readings, 'reading')} "
                f"late. In time, they would have changed the energy shared by "
                f"{format_kwh(total.lost_sharing_wh)} kWh and the members' gain by "
                f"{format_money(total.lost_sharing)}."
            )


def add_readings(
    totals: PeriodTotals, read: Deviations, prices: Mapping[int, int], terms: Terms
) -> None:
    parts = shared_parts(read, prices, terms)
    with_utility = read.owed - read.shared_amount
    totals.shared_wh += int(read.shared_wh.clip(min=0).sum())
    totals.shared_value += sum(parts.energy.clip(min=0).tolist())
    totals.imported_wh += sum(read.import_wh.tolist())
    totals.exported_wh += sum(read.export_wh.tolist())
    totals.sharing_wheeling += sum(parts.wheeling.tolist())
    totals.differences += sum(parts.difference.tolist())
    totals.charged += sum(with_utility.clip(min=0).tolist())
    totals.credited -= sum(with_utility.clip(max=0).tolist())
