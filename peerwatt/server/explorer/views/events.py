"""Events, each as a sentence and as its decoded fields."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from decimal import Decimal
from typing import Any

from clearing.tables import SELL
from clearing.terms import Terms
from clearing.units import MONEY_PLACES, format_kwh, format_money, format_price
from ledger.chains.chain import ZERO_ADDRESS
from ledger.hex import to_hex
from ledger.market import events as on
from ledger.market import market
from ledger.market.layouts import study_fields
from ledger.market.signatures import NO_BUS, Acceptance, Consent, Delegate
from oracle.grid.flows import PHASES
from peerwatt.books.day import IndexedDay
from peerwatt.books.snapshot import NotFound, Snapshot
from peerwatt.files.orders import format_limit
from peerwatt.server.values import Hash, Page, View, Who, moment, page_of, when, who
from peerwatt.wording import counted, printable, rounded_money

# Filled from an event's fields. The account that it concerns goes before the sentence.
_SENTENCES: dict[type[on.Event], str] = {
    on.SettingsPublished: "The operator published the market's settings",
    on.Registered: "registered with a connection limit of {limit_kw} kW",
    on.Left: "left the market, with effect from {ends_at}",
    on.NoticeGiven: "was given notice: its membership ends at {ends_at}",
    on.SeatVacated: "no longer counts towards the most members at a time",
    on.Delegated: "let {delegate} make its offers, locking up to {daily_lock} a day",
    on.KeyAccepted: "is to be held by {key}, which has agreed",
    on.KeyHandedOver: "agreed to hand its account to {key}",
    on.RecoveryBegun: "will be moved to the key {key} at {effective_at}, unless it objects",
    on.RecoveryStopped: "stopped the move of its account to another key",
    on.Suspended: "was suspended from selling",
    on.ReachedBack: "was a member from {first_day} to {last_day}, with at least {limit_kw} kW",
    on.KeyHeld: "has its key held by the operator",
    on.Adjusted: "had {amount} added to its debt ({kind}): {reason}",
    on.KeyChanged: "now signs with {key}",
    on.Deposited: "received a deposit of {amount}",
    on.Withdrawn: "withdrew {amount}",
    on.FeeCollected: "paid {amount} of the connection fee",
    on.DebtPaid: "paid {amount} of its debt to the utility",
    on.CreditPaid: "received a credit of {amount} from the utility",
    on.CreditSetOff: "had {amount} of its credit set against the connection fee",
    on.DayOpened: "The day opened for offers",
    on.RatesReplaced: "The day's rates were replaced",
    on.OfferAccepted: "offered {count}, locking {locked}",
    on.OfferRejected: "An offer was refused: {reason}",
    on.StageChanged: "The day is now {stage}",
    on.Advanced: "This stage has dealt with participants 1 to {cursor}",
    on.OrderCapped: "was capped to {kwh} kWh at {slot}",
    on.SlotSettled: "{slot} settled {kwh} kWh at {price} in {count}",
    on.SlotMetered: "{slot} was metered, with {count}",
    on.SlotPosted: "{slot} was metered, with {count}",
    on.ReadingsPosted: "The utility signed revision {revision} of the readings, changing {count}",
    on.RollTaken: "The roll was taken of {count}, who take part in the day's sharing",
    on.Billed: "was billed {amount} for the day's readings",
    on.ReadingsCorrected: "had {count} corrected by the utility, adding {owed} to its debt",
    on.DayVoided: "The day was voided, as it missed its deadline",
    on.LockReleased: "got back {amount} that was locked",
    on.ProceedsPaid: "was paid {amount} for its sales",
}
_TABLES = {
    "orders": "order",
    "trades": "trade",
    "deviations": "reading",
    "members": "member",
    "changes": "reading",
    "accounts": "account",
}
_AMOUNTS = ("amount", "locked", "owed", "daily_lock", "fee_amount")
_TIMES = ("ends_at", "effective_at")
_PRICES = {"floor", "feed_in", "max_rate"}


class Event(View):
    kind: str
    date: dt.date | None
    participant: Who | None
    summary: str
    """In words, following the participant's name if there is one."""
    fields: dict[str, Any]
    """The rest of the event, by kind."""
    block: int
    transaction: Hash
    position: int
    """Among the logs of its block."""


def events_page(
    snapshot: Snapshot, filters: Mapping[str, object], cursor: int, limit: int, tables: bool = True
) -> Page[Event]:
    describer, rows = Describer(snapshot, tables), snapshot.events(filters, cursor, limit + 1)
    return page_of(rows, limit, lambda row: row[0], lambda row: describer.describe(row[1]))


class Describer:
    """Without `tables` it leaves out the orders, trades and readings, which can be long."""

    def __init__(self, snapshot: Snapshot, tables: bool = True) -> None:
        self._snapshot, self._tables = snapshot, tables
        self._labels: dict[dt.date, Sequence[str]] = {}

    def describe(self, event: on.Event) -> Event:
        values = dict(vars(event))
        log, day = values.pop("log"), values.pop("day", None)
        if isinstance(event, on.SlotPosted):
            del values["posting"], values["signature"], values["relayer"]
        account = values.pop("participant", values.pop("account", None))
        fields: dict[str, Any] = {}
        count = ""
        for name, value in values.items():
            if name in _TABLES:
                count = counted(len(value), _TABLES[name])
            if self._tables or name not in _TABLES:
                fields |= self._fields(name, value, day)
        if isinstance(event, on.ReadingsCorrected):
            fields["owed"] = format_money(sum(event.changes.owed.tolist()))
        return Event(
            kind=type(event).__name__,
            date=day,
            participant=None if account is None else who(self._snapshot, account),
            summary=_sentence(event).format(count=count, **_for_reading(fields)),
            fields=fields,
            block=log.block,
            transaction=log.transaction,
            position=log.index,
        )

    def _fields(self, name: str, value: Any, day: dt.date) -> dict[str, Any]:
        match name:
            case "amount" | "locked" | "fee_returned" | "slot_charge":
                value = format_money(value)
            case "price" | "sharing_price" | "taken_gain" | "given_gain":
                value = None if value is None else format_price(value)
            case "wh":
                name, value = "kwh", format_kwh(value)
            case "slot":
                value = self._label(day, value)
            case "stage":
                value = value.name.lower()
            case "limit_watts":
                name, value = "limit_kw", format_kwh(value)
            case "first_day" | "last_day":
                value = (
                    f"{value // 10_000}-{value // 100 % 100:02}-{value % 100:02}" if value else None
                )
            case "reason" | "kind" if not isinstance(value, str):
                value = value.words
            case "ends_at" | "effective_at" | "time":
                value = moment(self._snapshot, value).isoformat() if value else None
            case "consent" | "acceptance" | "delegate":
                return self._signed(value)
            case "payment_reference" | "reference" | "relayer" if value in (
                on.NO_REFERENCE,
                ZERO_ADDRESS,
            ):
                value = None
            case "settings":
                value = value.decode(errors="replace")
            case "fee":
                fee = asdict(value) | {"amount": format_money(value.amount)}
                return {f"fee_{key}": part for key, part in fee.items()}
            case "registration":
                return {
                    "address": value.address,
                    "bus": None if value.bus == NO_BUS else value.bus,
                    "phase": PHASES[value.phase] if value.phase else None,
                    "limit_kw": format_kwh(value.limit_watts),
                    "sells": value.sells,
                    "signature": to_hex(value.signature),
                }
            case "terms":
                return self._terms(value)
            case "accounts":
                value = [self._row(name, row, day) for row in value]
            case _ if name in _TABLES:
                value = [self._row(name, row, day) for row in value.rows()]
        return {name: to_hex(value) if isinstance(value, bytes) else value}

    def _signed(self, value: Consent | Acceptance | Delegate | None) -> dict[str, Any]:
        if value is None:
            return {}
        if isinstance(value, Delegate):
            lock = format_money(value.daily_lock)
            return {"delegate": value.key, "daily_lock": lock, "last_day": value.last_day}
        expiry = moment(self._snapshot, value.expiry).isoformat()
        return asdict(value) | {"expiry": expiry, "signature": to_hex(value.signature)}

    def _row(self, table: str, row: tuple[int, ...], day: dt.date) -> dict[str, str]:
        if table == "orders":
            _, slot, side, wh, price = row
            order = {"slot": self._label(day, slot), "side": "sell" if side == SELL else "buy"}
            return order | {"kwh": format_kwh(wh), "price": format_limit(price)}
        if table == "trades":
            keys = ["buyer", "seller", "kwh", "buyer_pays", "seller_receives", "wheeling"]
            cells = [*map(self._name, row[1:3]), format_kwh(row[3]), *map(format_money, row[4:])]
        elif table == "members":
            keys = ["participant", "limit_kwh", "may_sell"]
            cells = [self._name(row[0]), format_kwh(row[1]), "yes" if row[2] else "no"]
        elif table == "accounts":
            keys = ["participant", "owed", "gain", "fee"]
            cells = [self._name(row[0]), *map(format_money, row[1:])]
        elif table == "changes":
            keys = ["slot", "import_kwh", "export_kwh", "old_net_kwh", "net_kwh", "owed"]
            cells = [self._label(day, row[1]), *map(format_kwh, row[2:6]), format_money(row[6])]
        else:
            keys = ["participant", "import_kwh", "export_kwh", "deviation_kwh", "owed"]
            cells = [self._name(row[0]), *map(format_kwh, row[2:5]), format_money(row[5])]
            keys += ["net_kwh", "shared_kwh", "shared_amount"]
            cells += [*map(format_kwh, row[6:8]), format_money(row[8])]
            if row[9:]:
                keys += ["estimated", "gain", "standing_charge"]
                cells += ["yes" if row[9] else "no", *map(format_money, row[11:])]
        return dict(zip(keys, cells, strict=True))

    def _terms(self, terms: Terms) -> dict[str, Any]:
        fields: dict[str, Any] = (
            asdict(terms) | {"rules": terms.rules.name}
            if terms.rules.free_rates
            else study_fields(terms)
        )
        del fields["day"]
        if fields.pop("standing_charge", None) is not None and terms.rules.restates:
            fields["standing_charge"] = format_money(terms.standing_charge)
        for key in ("start", "gate", "settle_by", "read_by"):
            fields[key] = moment(self._snapshot, fields[key]).isoformat()
        for key in fields.keys() & _PRICES:
            fields[key] = format_price(fields[key])
        fields["periods"] = [
            {"from": self._label(terms.day, period.pop("first_slot"))}
            | {key: format_price(price) for key, price in period.items()}
            for period in fields["periods"]
        ]
        return fields

    def _name(self, account: int) -> str:
        return who(self._snapshot, account).name

    def _label(self, day: dt.date, slot: int) -> str:
        if day not in self._labels:
            try:
                self._labels[day] = IndexedDay(self._snapshot, day).labels
            except NotFound:
                return f"slot {slot}"  # The chain is a moment ahead of the index.
        return self._labels[day][slot]


def _sentence(event: on.Event) -> str:
    match event:
        case on.SlotSettled(price=None):
            return "{slot} settled with no trade"
        case on.SlotMetered() if event.wh:
            return "{slot} was metered, with {count}, and {kwh} kWh was shared at {price}"
        case on.OfferAccepted():
            sentence = _SENTENCES[type(event)] if event.orders else "cancelled its offer"
            return sentence + ", through its delegate" * event.by_delegate
        case on.Registered(joins=False):
            return "registered again, with a connection limit of {limit_kw} kW"
        case on.Suspended(suspended=False):
            return "is no longer suspended"
        case on.Delegated() if event.delegate.key == ZERO_ADDRESS:
            return "revoked its delegate"
        case on.Billed() if event.amount < 0:
            return "was credited {amount} for the day's readings"
        case on.ReadingsCorrected() if sum(event.changes.owed.tolist()) < 0:
            return "had {count} corrected by the utility, taking {owed} off its debt"
        case on.ReachedBack(limit_watts=0):
            return "had its connection fee lowered to {fee_amount}"
        case on.ReachedBack(sells=True):
            return _SENTENCES[type(event)] + " and the right to sell"
        case on.Adjusted(participant=market.UTILITY):
            return "had a payment of {amount} reversed: {reason}"
        case on.Adjusted() if event.kind.is_credit:
            return "had {amount} taken off its debt ({kind}): {reason}"
        case on.StageChanged():
            return _SENTENCES[type(event)].format(stage=event.stage.words)
    return _SENTENCES[type(event)]


def _for_reading(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Amounts rounded and without a sign, which the sentence gives, and times in words."""
    shown = dict(fields)
    if "reason" in fields:
        shown["reason"] = printable(fields["reason"])
    for name in fields.keys() & _AMOUNTS:
        amount = abs(int(Decimal(fields[name]).scaleb(MONEY_PLACES)))
        rounded = rounded_money(amount)
        shown[name] = "less than 0.01" if amount and rounded == "0.00" else rounded
    for name in fields.keys() & _TIMES:
        if fields[name]:
            shown[name] = when(dt.datetime.fromisoformat(fields[name]))
    return shown
