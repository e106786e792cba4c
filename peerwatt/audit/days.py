"""One day under audit, from its opening to its close, as far as both sets of rules agree."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable

import numpy as np

from clearing.day import DayResult, most_costs
from clearing.metering import settle_readings
from clearing.slots import SLOT_SECONDS, SLOTS_PER_HOUR
from clearing.tables import Deviations, Orders, Readings, Trades
from clearing.units import Bools, Ints, format_kwh, format_money, format_price
from ledger.market.events import (
    Billed,
    DayEvent,
    DayOpened,
    DayVoided,
    OfferAccepted,
    OrderCapped,
    RollTaken,
    SlotMetered,
    SlotSettled,
    StageChanged,
)
from ledger.market.market import UTILITY
from ledger.market.refusals import Stage
from ledger.market.signing import Offer, offer_data
from ledger.market.values import Connection
from ledger.market.versions import version_of
from oracle.settings.labels import slot_labels
from oracle.settings.publishing import Published
from peerwatt.audit.accounts import Accounts
from peerwatt.audit.day_terms import check_orders, check_terms
from peerwatt.audit.desk import Desk
from peerwatt.audit.scene import Scene
from peerwatt.audit.signatures import Signatures
from peerwatt.audit.slots import Caps, PostedDay, SettledSlot, check_slots

_DYNAMIC = "With retail and feed-in rates that came by day, which are the operator's word"
_STAGE_OF: dict[type[DayEvent], Stage] = {
    OfferAccepted: Stage.OPEN,
    OrderCapped: Stage.CLEARING,
    SlotSettled: Stage.CLEARING,
    RollTaken: Stage.UNLOCKING,
    SlotMetered: Stage.METERING,
    Billed: Stage.PAYING,
}
_SETTLED: dict[str, tuple[str, Callable[[int], str]]] = {
    "net_wh": ("a net in kWh", format_kwh),
    "deviation_wh": ("a deviation in kWh", format_kwh),
    "shared_wh": ("the energy shared in kWh", format_kwh),
    "shared_amount": ("the amount for shared energy", format_money),
    "owed": ("a deviation's charge", format_money),
}


class DayAudit(ABC):
    def __init__(
        self,
        desk: Desk,
        accounts: Accounts,
        signatures: Signatures,
        opened: DayOpened,
        published: Published | None,
    ) -> None:
        self._desk, self._accounts, self._signatures = desk, accounts, signatures
        self._day, self._terms, self._terms_hash = opened.day, opened.terms, opened.terms_hash
        self._published = published
        self.stage = Stage.OPEN
        self._voided = self._read_early = False
        self._arrivals = self._slots_read = 0
        self._nonces: Counter[int] = Counter()
        self._caps: list[tuple[int, int, int]] = []
        self._settled: dict[int, SettledSlot] = {}
        self._prices: dict[int, int | None] = {}
        self._labels = tuple(slot_labels(published.settings if published else None, self._terms))

    def follow(self, scene: Scene, event: DayEvent) -> None:
        scene = scene.at(labels=self._labels)
        stage = _STAGE_OF.get(type(event), self.stage)
        what = f"the day's stage at {type(event).__name__}"
        scene.compare("terms", what, stage.words, self.stage.words)
        self._follow(scene, event)

    def finish(self, scene: Scene) -> None:
        """The ledger ends before this day does."""
        if self.stage == Stage.CLEARING:
            self._check_trading(scene.at(day=self._day, labels=self._labels), complete=False)
        self._desk.remarks[f"Still {self.stage.words}, and checked so far"] += 1

    @abstractmethod
    def _connection(self, participant: int) -> Connection:
        """The one that holds for this day."""

    @abstractmethod
    def _signer(self, scene: Scene, event: OfferAccepted) -> str:
        """The key that must have signed the offer, given that it may."""

    @abstractmethod
    def _take_readings(self, scene: Scene, event: SlotMetered) -> None: ...

    @abstractmethod
    def _close(self, scene: Scene) -> None:
        """Its trades and readings are still on the shelf."""

    def _follow(self, scene: Scene, event: DayEvent) -> None:
        match event:
            case DayOpened():
                self._open(scene)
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
                scene.require_time("the day was voided", earliest=self._terms.settle_by + 1)
                self._voided = True
                self._desk.remarks["Voided after the settlement deadline"] += 1
            case StageChanged():
                self._enter(scene, event.stage)

    def _open(self, scene: Scene) -> None:
        gate, horizon = self._terms.gate, version_of(self._desk.domain).HORIZON
        scene.require_time("the day was opened", gate - horizon, gate - 1)
        self._accounts.open(self._day)
        if self._published is not None:
            check_terms(scene, self._terms, self._published.settings)
            if self._published.settings.dynamic_rates:
                self._desk.remarks[_DYNAMIC] += 1

    def _offer(self, scene: Scene, event: OfferAccepted) -> None:
        terms, holder = self._terms, self._accounts.holders[event.participant]
        offer = Offer(holder.key, event.nonce, event.orders)
        data = offer_data(self._desk.domain, terms, self._terms_hash, offer)
        signer = self._signer(scene, event)
        self._signatures.require(scene, "an offer", signer, data, event.signature)
        if event.nonce <= self._nonces[event.participant]:
            above = f"a nonce above {self._nonces[event.participant]}"
            scene.find("signatures", "an old offer was accepted again", above, str(event.nonce))
        self._nonces[event.participant] = event.nonce
        self._arrivals += 1
        scene.compare("clearing", "an offer's place in the queue", self._arrivals, event.arrival)
        scene.require_time("an offer was accepted", latest=terms.gate - 1)
        connection = self._connection(event.participant)
        if not connection.limit_watts:
            scene.find("terms", "an offer was accepted from one who is no member that day")
        fee_unpaid = holder.fee is not None and holder.fee.from_deposit and holder.fee_due > 0
        may_sell = connection.sells and not (holder.suspended or fee_unpaid)
        check_orders(scene, event.orders, terms, connection.limit_watts // SLOTS_PER_HOUR, may_sell)

        cost = sum(most_costs(event.orders, terms).tolist())
        scene.compare("funds", "the lock of an offer", cost, event.locked, format_money)
        self._accounts.lock(scene, self._day, event.participant, event.locked)
        self._desk.shelf.put(self._day, event.participant, event.orders)
        scene.report.counts["offers"] += 1

    def _settle(self, scene: Scene, event: SlotSettled) -> None:
        scene.require_time("a slot was settled", self._terms.gate, self._terms.settle_by)
        if event.slot in self._settled:
            scene.find("clearing", "the slot was settled twice")
        self._settled[event.slot] = SettledSlot(
            event.log.block, event.price, event.wh, event.inputs
        )
        self._prices[event.slot] = event.price
        self._desk.shelf.put(self._day, event.slot, event.trades)
        self._desk.shelf.put(self._day, event.slot, Caps.from_rows(self._caps))
        self._caps = []
        self._accounts.trade(scene, self._day, event.trades)
        scene.report.counts.update(slots=1, trades=len(event.trades))

    def _meter(self, scene: Scene, event: SlotMetered) -> None:
        desk, terms, read = self._desk, self._terms, event.deviations
        data = version_of(desk.domain).readings_data(
            desk.domain, self._day, self._terms_hash, event.slot, read, event.relayer
        )
        utility = self._accounts.holders[UTILITY].key
        self._signatures.require(scene, "the readings", utility, data, event.signature)
        scene.compare("clearing", "the number of the slot read", self._slots_read, event.slot)
        self._slots_read += 1
        if (np.diff(read.participant) < 1).any():
            scene.find("clearing", "the slot's readings are repeated or out of order")
        scene.require_time("readings were taken", latest=terms.read_by)
        slot_ends = terms.start + (event.slot + 1) * SLOT_SECONDS
        if scene.timestamp < slot_ends and not self._read_early:
            self._read_early = True
            if desk.real_clock:
                scene.require_time("readings were taken", earliest=slot_ends)
            else:
                desk.remarks["With readings for slots that had not ended"] += 1
        self._take_readings(scene, event)
        desk.shelf.put(self._day, event.slot, Readings(*read.columns()[:4]))
        scene.report.counts["readings"] += len(read)

    def _settle_again(
        self,
        scene: Scene,
        event: SlotMetered,
        limits_wh: Ints | None = None,
        may_sell: Bools | None = None,
    ) -> None:
        result = DayResult(self._prices, self._desk.shelf.get(self._day, Trades, event.slot))
        due = settle_readings(event.deviations, result, self._terms, limits_wh, may_sell)
        _compare_deviations(scene, due.deviations, event.deviations)
        price, wh = due.prices.get(event.slot), int(due.deviations.shared_wh.clip(min=0).sum())
        scene.compare("clearing", "the sharing price", price, event.price, format_price)
        scene.compare("clearing", "the volume shared in kWh", wh, event.wh, format_kwh)

    def _enter(self, scene: Scene, stage: Stage) -> None:
        if stage <= self.stage:
            scene.find("terms", "the day went back a stage", found=stage.words)
        if self.stage <= Stage.CLEARING < stage:
            self._check_trading(scene, complete=not self._voided)
        if self.stage == Stage.METERING and self._slots_read < self._terms.slot_count:
            scene.require_time("readings were given up", earliest=self._terms.read_by + 1)
            self._desk.remarks["Paid out with readings missing, so delivery is not verified"] += 1
        self.stage = stage
        if stage == Stage.CLOSED:
            self._accounts.close(scene, self._day)
            self._close(scene)

    def _check_trading(self, scene: Scene, complete: bool) -> None:
        shelf = self._desk.shelf
        orders = shelf.get(self._day, Orders)
        booked = set(orders.slot.tolist())
        for slot in sorted(booked - self._settled.keys() if complete else ()):
            scene.at(slot=slot).find("clearing", "a slot with orders was never settled")
        places = {owner: self._connection(owner) for owner in set(orders.participant.tolist())}
        day = PostedDay(
            self._published,
            self._terms,
            orders,
            shelf.get(self._day, Caps),
            self._settled,
            shelf.get(self._day, Trades),
            {owner: connection.bus for owner, connection in places.items()},
            {owner: connection.phase for owner, connection in places.items()},
        )
        if check_slots(scene, day, self._desk.grids):
            self._desk.remarks["With caps or rates that agree only within the tolerance"] += 1
        self._nonces, self._settled = Counter(), {}
        shelf.drop(self._day, Orders)


def _compare_deviations(scene: Scene, due: Deviations, posted: Deviations) -> None:
    for column, (what, show) in _SETTLED.items():
        expected, found = getattr(due, column), getattr(posted, column)
        for row in np.flatnonzero(expected != found):
            place = scene.at(participant=int(posted.participant[row]))
            place.compare("clearing", what, int(expected[row]), int(found[row]), show)
