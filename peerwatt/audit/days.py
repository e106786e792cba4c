"""One day under audit, from its opening to its close."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Any

import numpy as np

from clearing.day import DayResult, most_costs
from clearing.errors import InputError
from clearing.metering import settle_readings
from clearing.slots import SLOT_SECONDS, SLOTS_PER_HOUR
from clearing.tables import ATO, SELL, Orders, Trades
from clearing.terms import Period, Terms
from clearing.units import format_kwh, format_money, format_price
from ledger.market.events import (
    DayEvent,
    DayOpened,
    DayVoided,
    OfferAccepted,
    OrderCapped,
    SlotMetered,
    SlotSettled,
    StageChanged,
)
from ledger.market.market import UTILITY
from ledger.market.refusals import Stage
from ledger.market.signing import (
    Domain,
    Offer,
    TypedData,
    offer_data,
    signer_of,
)
from ledger.market.versions import version_of
from oracle.settings.labels import slot_labels
from oracle.settings.publishing import Published
from peerwatt.audit.accounts import Accounts, Holder, Stakes
from peerwatt.audit.grid_inputs import Grids
from peerwatt.audit.scene import Scene
from peerwatt.audit.shelf import Shelf
from peerwatt.audit.slots import Caps, PostedDay, SettledSlot, check_slots

_YEAR_10000 = 253_402_300_800
_STAGE_OF: dict[type[DayEvent], Stage] = {
    OfferAccepted: Stage.OPEN,
    OrderCapped: Stage.CLEARING,
    SlotSettled: Stage.CLEARING,
    SlotMetered: Stage.METERING,
}


@dataclass(frozen=True)
class Desk:
    """What all days share."""

    domain: Domain
    accounts: Accounts
    shelf: Shelf
    grids: Grids
    remarks: Counter[str]
    """How many days each remark applies to."""
    real_clock: bool
    """False in a simulation, which reads meters ahead, and on a node, which may hold one."""


class DayAudit:
    def __init__(
        self, desk: Desk, scene: Scene, opened: DayOpened, published: Published | None
    ) -> None:
        self._desk, self._published = desk, published
        self._day, self._terms, self._terms_hash = opened.day, opened.terms, opened.terms_hash
        self.stage = Stage.OPEN
        self._voided = self._read_early = False
        self._arrivals = self._slots_read = 0
        self._nonces: Counter[int] = Counter()
        self._caps: list[tuple[int, int, int]] = []
        self._settled: dict[int, SettledSlot] = {}
        self._labels = tuple(slot_labels(published.settings if published else None, self._terms))
        desk.accounts.stakes[self._day] = Stakes()
        if published is not None:
            self._check_terms(scene, published)

    def follow(self, scene: Scene, event: DayEvent) -> None:
        scene = scene.at(labels=self._labels)
        stage = _STAGE_OF.get(type(event), self.stage)
        what = f"the day's stage at {type(event).__name__}"
        scene.compare("terms", what, stage.words, self.stage.words)
        match event:
            case OfferAccepted():
                self._offer(scene, event)
            case OrderCapped():
                self._caps.append((event.participant, event.slot, event.wh))
                scene.report.counts["caps"] += 1
            case SlotSettled():
                self._settle(scene, event)
            case SlotMetered():
                self._meter(scene, event)
            case DayVoided():
                _require_time(scene, "the day was voided", earliest=self._terms.settle_by + 1)
                self._voided = True
                self._desk.remarks["Voided after the settlement deadline"] += 1
            case StageChanged():
                self._enter(scene, event.stage)

    def finish(self, scene: Scene) -> None:
        """The ledger ends before this day does."""
        if self.stage == Stage.CLEARING:
            self._check_trading(scene.at(day=self._day, labels=self._labels), complete=False)
        self._desk.remarks[f"Still {self.stage.words}, and checked so far"] += 1

    def _check_terms(self, scene: Scene, published: Published) -> None:
        try:
            expected = published.settings.expected_terms(self._terms)
        except InputError as error:
            scene.find("terms", f"the published settings give no terms: {error}")
            return
        for field in fields(Terms):
            due, found = (getattr(terms, field.name) for terms in (expected, self._terms))
            scene.compare(
                "terms", f"the term {field.name}", due, found, _TERM_WORDS.get(field.name, str)
            )

    def _offer(self, scene: Scene, event: OfferAccepted) -> None:
        desk, terms = self._desk, self._terms
        holder = desk.accounts.holders[event.participant]
        offer = Offer(holder.key, event.nonce, event.orders)
        data = offer_data(desk.domain, terms, self._terms_hash, offer)
        require_signer(scene, "an offer", holder.key, data, event.signature)
        if event.nonce <= self._nonces[event.participant]:
            above = f"a nonce above {self._nonces[event.participant]}"
            scene.find("signatures", "an old offer was accepted again", above, str(event.nonce))
        self._nonces[event.participant] = event.nonce
        self._arrivals += 1
        scene.compare("clearing", "an offer's place in the queue", self._arrivals, event.arrival)
        _require_time(scene, "an offer was accepted", latest=terms.gate - 1)
        _check_orders(scene, event.orders, terms, holder)

        cost = sum(most_costs(event.orders, terms).tolist())
        scene.compare("funds", "the lock of an offer", cost, event.locked, format_money)
        desk.accounts.lock(scene, self._day, event.participant, event.locked)
        desk.shelf.put(self._day, event.participant, event.orders)
        scene.report.counts["offers"] += 1

    def _settle(self, scene: Scene, event: SlotSettled) -> None:
        _require_time(scene, "a slot was settled", self._terms.gate, self._terms.settle_by)
        if event.slot in self._settled:
            scene.find("clearing", "the slot was settled twice")
        self._settled[event.slot] = SettledSlot(
            event.log.block, event.price, event.wh, event.inputs
        )
        self._desk.shelf.put(self._day, event.slot, event.trades)
        self._desk.shelf.put(self._day, event.slot, Caps.from_rows(self._caps))
        self._caps = []
        self._desk.accounts.trade(scene, self._day, event.trades)
        scene.report.counts.update(slots=1, trades=len(event.trades))

    def _meter(self, scene: Scene, event: SlotMetered) -> None:
        desk, terms, read = self._desk, self._terms, event.deviations
        holders = desk.accounts.holders
        data = version_of(desk.domain).readings_data(
            desk.domain, self._day, self._terms_hash, event.slot, read, event.relayer
        )
        require_signer(scene, "the readings", holders[UTILITY].key, data, event.signature)
        scene.compare("clearing", "the number of the slot read", self._slots_read, event.slot)
        self._slots_read += 1
        _require_time(scene, "readings were taken", latest=terms.read_by)
        slot_ends = terms.start + (event.slot + 1) * SLOT_SECONDS
        if scene.timestamp < slot_ends and not self._read_early:
            self._read_early = True
            if desk.real_clock:
                _require_time(scene, "readings were taken", earliest=slot_ends)
            else:
                desk.remarks["With readings for slots that had not ended"] += 1

        result = DayResult({}, desk.shelf.get(self._day, Trades, event.slot))
        due = settle_readings(read, result, terms).deviations
        for row, due_row in zip(read.rows(), due.rows(), strict=True):
            participant, _, imported, exported = row[:4]
            found, expected = row[4:], due_row[4:]
            holder = holders[participant]
            holder.debt += found[1]
            limit, most = holder.limit_watts // SLOTS_PER_HOUR, max(imported, exported)
            if found == expected and most <= limit:
                continue
            place = scene.at(participant=participant)
            place.compare("clearing", "a deviation in kWh", expected[0], found[0], format_kwh)
            place.compare("clearing", "a deviation's charge", expected[1], found[1], format_money)
            if most > limit:
                values = f"at most {format_kwh(limit)} kWh", f"{format_kwh(most)} kWh"
                place.find("terms", "a reading is above the connection limit", *values)
        scene.report.counts["readings"] += len(read)

    def _enter(self, scene: Scene, stage: Stage) -> None:
        remarks = self._desk.remarks
        if stage <= self.stage:
            scene.find("terms", "the day went back a stage", found=stage.words)
        if self.stage <= Stage.CLEARING < stage:
            self._check_trading(scene, complete=not self._voided)
        if self.stage == Stage.METERING and self._slots_read < self._terms.slot_count:
            _require_time(scene, "readings were given up", earliest=self._terms.read_by + 1)
            remarks["Paid out with readings missing, so delivery is not verified"] += 1
        self.stage = stage
        if stage == Stage.CLOSED:
            self._desk.accounts.close(scene, self._day)
            self._desk.shelf.drop(self._day)

    def _check_trading(self, scene: Scene, complete: bool) -> None:
        shelf, holders = self._desk.shelf, self._desk.accounts.holders
        orders = shelf.get(self._day, Orders)
        booked = set(orders.slot.tolist())
        for slot in sorted(booked - self._settled.keys() if complete else ()):
            scene.at(slot=slot).find("clearing", "a slot with orders was never settled")
        day = PostedDay(
            self._published,
            self._terms,
            orders,
            shelf.get(self._day, Caps),
            self._settled,
            shelf.get(self._day, Trades),
            {owner: holders[owner].bus for owner in set(orders.participant.tolist())},
            {owner: holders[owner].phase for owner in set(orders.participant.tolist())},
        )
        if check_slots(scene, day, self._desk.grids):
            self._desk.remarks["With caps or rates that agree only within the tolerance"] += 1
        self._nonces, self._settled = Counter(), {}


def require_signer(scene: Scene, what: str, key: str, data: TypedData, signature: bytes) -> None:
    scene.compare("signatures", f"the signer of {what}", key, signer_of(data, signature))


def _check_orders(scene: Scene, orders: Orders, terms: Terms, holder: Holder) -> None:
    may_sell = holder.sells and not (
        holder.suspended or (holder.fee.from_deposit and holder.fee_due)
    )
    in_band = (terms.floors[orders.slot] <= orders.price) & (
        orders.price <= terms.caps[orders.slot]
    )
    faults = {
        "is repeated or outside the trading window": (orders.slot >= terms.window_end)
        | (np.diff(orders.slot, prepend=terms.window_start - 1) < 1),
        "is above the connection limit": orders.wh > holder.limit_watts // SLOTS_PER_HOUR,
        "is outside the price band": (orders.price != ATO) & ~in_band,
        "sells for one who may not": (orders.side == SELL) & (not may_sell),
    }
    for fault, rows in faults.items():
        for slot in orders.slot[rows].tolist():
            scene.at(slot=slot).find("terms", f"an order {fault}")


def _require_time(scene: Scene, what: str, earliest: int = 0, latest: int | None = None) -> None:
    now = scene.timestamp
    if now < earliest:
        scene.find("terms", f"{what} too early", f"from {_moment(earliest)}", _moment(now))
    elif latest is not None and now > latest:
        scene.find("terms", f"{what} too late", f"by {_moment(latest)}", _moment(now))


def _moment(timestamp: int) -> str:
    if timestamp >= _YEAR_10000:
        return f"Unix time {timestamp}"
    return f"{datetime.fromtimestamp(timestamp, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _period_words(periods: tuple[Period, ...]) -> str:
    return "; ".join(
        f"from slot {period.first_slot}: cap {format_price(period.cap)}, "
        f"reference {format_price(period.reference)}, retail {format_price(period.retail)}, "
        f"floor {format_price(period.floor)}, feed-in {format_price(period.feed_in)}"
        + f", wheeling on sharing {format_price(period.sharing_rate)}"
        * bool(period.sharing_rate)
        for period in periods
    )


_TERM_WORDS: dict[str, Callable[[Any], str]] = {
    **dict.fromkeys(("start", "gate", "settle_by", "read_by"), _moment),
    "max_rate": format_price,
    "periods": _period_words,
}
