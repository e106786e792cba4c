"""A settled day as `run` and `demo` print it. Every figure comes from the chain's events."""

from dataclasses import dataclass
from datetime import date
from operator import itemgetter
from typing import Any, TextIO

from clearing.units import format_kwh, format_money, sum_by
from ledger.formats.documents import Documents
from ledger.market.market import Account, Day, Market
from ledger.market.records import DayRecord, day_record
from ledger.market.refusals import Stage
from oracle.settings.publishing import Inputs, Published
from peerwatt.reports.day import DayReport, kwh_cell, write_json, write_text
from peerwatt.wording import rounded_money, table


@dataclass(frozen=True)
class Summary:
    market: Market
    state: Day
    record: DayRecord
    accounts: dict[int, Account]
    report: DayReport
    has_feeder: bool
    grid: dict[str, Any]
    """What the oracle published of its grid check; empty where there is none."""

    def write_json(self, out: TextIO, **extra: object) -> None:
        write_json(self.report, out, self._fields() | extra)

    def write_text(self, out: TextIO) -> None:
        write_text(self.report, out)
        sections = [self._fees(), self._caps(), self._loading(), self._delivery(), self._gas()]
        print("", "\n\n".join(filter(None, sections)), sep="\n", file=out)

    def _fields(self) -> dict[str, object]:
        gas, names = self.record.gas(self.market.chain), self.report.names
        fields: dict[str, object] = {
            "gas": {"offers": gas["offers"], "settlement": gas["settlement"]}
            | ({"readings": gas["readings"]} if self.market.metered else {}),
            "connection_fees": [
                {"participant": names[owner], "paid": format_money(amount)}
                for owner, amount in self.record.fees.items()
            ],
            "delivery_verified": self._verified,
        }
        if self.has_feeder:
            keys = ("slot", "participant", "kwh", "cause")
            fields["caps"] = [dict(zip(keys, row, strict=True)) for row in self._cap_rows()]
        if self.record.metered:
            fields["deviations"] = [
                {"participant": names[owner], "kwh": format_kwh(wh), "owed": format_money(owed)}
                for owner, wh, owed in self._deviations()
            ]
        return fields

    @property
    def _verified(self) -> bool:
        return self.state.slots_read == self.state.terms.slot_count

    def _fees(self) -> str:
        rows = [
            [account.name, rounded_money(self.record.fees[owner]), rounded_money(account.fee_due)]
            for owner, account in self.accounts.items()
            if self.record.fees[owner] or account.fee_due
        ]
        return table(["Connection fee", "From this day's sales", "Still due"], rows) if rows else ""

    def _cap_rows(self) -> list[list[str]]:
        causes = {
            (cap["slot"], cap["participant"]): cap["cause"] for cap in self.grid.get("caps", [])
        }
        return [
            [
                self.report.slots.labels[cap.slot],
                self.report.names[cap.participant],
                format_kwh(cap.wh),
                causes.get((cap.slot, cap.participant), ""),
            ]
            for cap in self.record.caps
        ]

    def _caps(self) -> str:
        rows = self._cap_rows()
        return table(["Capped slot", "Participant", "To kWh", "Cause"], rows, 4) if rows else ""

    def _loading(self) -> str:
        if not self.has_feeder:
            return "No feeder was given, so the grid was not checked."
        labels, slots = self.report.slots.labels, self.grid.get("slots", [])
        parts = []
        for words, key, extreme, form in (
            ("lines at most", "line_percent", max, "{:.1f}%"),
            ("transformer at most", "transformer_percent", max, "{:.1f}%"),
            ("voltage from", "min_voltage_pu", min, "{:.3f} pu"),
            ("to", "max_voltage_pu", max, "{:.3f} pu"),
        ):
            if known := [slot for slot in slots if slot[key] is not None]:
                worst = extreme(known, key=itemgetter(key))
                parts.append(f"{words} {form.format(worst[key])} ({labels[worst['slot']]})")
        lines = [f"Grid: {', '.join(parts).replace(', to ', ' to ')}."] if parts else []
        for words, field, value in (
            ("A limit is broken before any order", "status", "broken"),
            ("The power flow has no solution", "status", "unchecked"),
            ("Losses are high", "high_losses", True),
        ):
            if found := [labels[slot["slot"]] for slot in slots if slot[field] == value]:
                lines.append(f"{words} in {len(found)} of {len(slots)} slots, first at {found[0]}.")
        return "\n".join(lines)

    def _deviations(self) -> list[tuple[int, int, int]]:
        found = self.record.deviations
        wh, owed = (
            sum_by(found.participant, column) for column in (found.deviation_wh, found.owed)
        )
        return [(owner, wh[owner], owed[owner]) for owner in wh]

    def _delivery(self) -> str:
        if not self.market.metered:
            return "This market has no meter readings, so it does not verify delivery."
        if self.state.stage == Stage.METERING:
            return "Delivery is not verified yet: proceeds are held until --meters is given."
        if not self.record.metered:
            return "No readings came by the deadline, so delivery was not verified."
        rows = (
            [
                self.accounts[owner].name,
                kwh_cell(wh),
                rounded_money(owed),
                rounded_money(self.accounts[owner].debt),
            ]
            for owner, wh, owed in self._deviations()
        )
        return table(["Meters", "Deviation kWh", "Owed to the utility", "Debt left"], rows)

    def _gas(self) -> str:
        gas = self.record.gas(self.market.chain)
        return f"Gas: {gas['offers']:,} for offers and {gas['settlement']:,} for settlement."


def summarise(market: Market, documents: Documents, day: date) -> Summary:
    state = market.day(day)
    published = Published.read(market, state)
    record = day_record(market.day_events(state))
    # As the day left them, so that later days do not change its summary.
    then = market.at(state.closed_at) if state.closed_at else market
    accounts = {account.id: account for account in then.participants()}
    report = DayReport(
        names={owner: account.name for owner, account in accounts.items()},
        slots=published.settings.slots(day),
        terms=state.terms,
        currency=published.settings.currency,
        orders=record.orders,
        result=record.result,
        allowed=record.allowed,
    )
    last = next(reversed(record.settled.values()), None)
    document = documents.get(last.inputs) if last else None
    grid = Inputs.from_bytes(document).grid if document else None
    return Summary(
        market, state, record, accounts, report, published.feeder is not None, grid or {}
    )
