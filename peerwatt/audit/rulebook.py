"""What all sets of rules share: a day under audit, and what the auditor asks of the rules.

`auditor.RULEBOOKS` has one rulebook for each set.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable

import numpy as np

from clearing.day import DayResult, most_costs
from clearing.readings import settle_readings, unread_trades
from clearing.slots import SLOT_SECONDS, SLOTS_PER_HOUR
from clearing.tables import Orders, Readings, Trades
from clearing.units import Bools, Ints, format_kwh, format_money, format_price
from ledger.market import events as on
from ledger.market.market import UTILITY
from ledger.market.refusals import Stage
from ledger.market.signatures import FeeTerms, Offer, offer_data
from ledger.market.values import Account, Connection
from oracle.settings.published import Published, slot_labels
from peerwatt.audit.accounts import Accounts, compare_money
from peerwatt.audit.context import Context
from peerwatt.audit.location import Location
from peerwatt.audit.slots import Caps, PostedDay, SettledSlot, check_slots
from peerwatt.audit.terms import check_orders, check_terms
from peerwatt.wording import counted, slot_spans

_DYNAMIC = "With retail and feed-in rates that came by day, which are the operator's word"
_UNREAD = "Paid out with readings missing, so delivery is not verified"
_STAGE_OF: dict[type[on.DayEvent], Stage] = {
    on.OfferAccepted: Stage.OPEN,
    on.OrderCapped: Stage.CLEARING,
    on.SlotSettled: Stage.CLEARING,
    on.RollTaken: Stage.UNLOCKING,
    on.SlotMetered: Stage.METERING,
    on.ReadingsPosted: Stage.METERING,
    on.RatesReplaced: Stage.METERING,
    on.Billed: Stage.PAYING,
}
SETTLED_COLUMNS: dict[str, tuple[str, Callable[[int], str]]] = {
    "net_wh": ("a net in kWh", format_kwh),
    "deviation_wh": ("a deviation in kWh", format_kwh),
    "shared_wh": ("the energy shared in kWh", format_kwh),
    "shared_amount": ("the amount for shared energy", format_money),
    "owed": ("a deviation's charge", format_money),
}


class DayAudit(ABC):
    def __init__(
        self,
        context: Context,
        accounts: Accounts,
        opened: on.DayOpened,
        published: Published | None,
    ) -> None:
        self._context, self._accounts = context, accounts
        self._day, self._terms, self._terms_hash = opened.day, opened.terms, opened.terms_hash
        self._published = published
        self.stage = Stage.OPEN
        self._voided = self._read_early = False
        self._arrivals = 0
        self._nonces: Counter[int] = Counter()
        self._caps: list[tuple[int, int, int]] = []
        self._settled: dict[int, SettledSlot] = {}
        self._prices: dict[int, int | None] = {}
        self._labels = tuple(slot_labels(published.settings if published else None, self._terms))

    def follow(self, here: Location, event: on.DayEvent) -> None:
        here = here.at(labels=self._labels)
        stage = _STAGE_OF.get(type(event), self.stage)
        what = f"the day's stage at {type(event).__name__}"
        here.compare("terms", what, stage.words, self.stage.words)
        self._follow(here, event)

    def finish(self, here: Location) -> None:
        """The ledger ends before this day does."""
        if self.stage == Stage.CLEARING:
            self._check_trading(here.at(day=self._day, labels=self._labels), complete=False)
        self._context.remarks[f"Still {self.stage.words}, and checked so far"] += 1

    @abstractmethod
    def _connection(self, participant: int) -> Connection:
        """The connection that holds for this day."""

    @abstractmethod
    def _signer(self, here: Location, event: on.OfferAccepted) -> str:
        """The key that must have signed the offer. Checks that this key may offer."""

    def _latest_opening(self) -> int:
        return self._terms.gate - 1

    def _follow(self, here: Location, event: on.DayEvent) -> None:
        match event:
            case on.DayOpened():
                self._open(here)
            case on.OfferAccepted():
                self._offer(here, event)
            case on.OrderCapped():
                self._caps.append((event.participant, event.slot, event.wh))
                here.report.counts["caps"] += 1
            case on.SlotSettled():
                self._settle(here, event)
            case on.DayVoided():
                here.require_time("the day was voided", earliest=self._terms.settle_by + 1)
                self._voided = True
                self._context.remarks["Voided after the settlement deadline"] += 1
            case on.StageChanged():
                self._enter(here, event.stage)

    def _open(self, here: Location) -> None:
        gate, horizon = self._terms.gate, self._context.contract.HORIZON
        here.require_time("the day was opened", gate - horizon, self._latest_opening())
        self._accounts.open(self._day)
        if self._published is not None:
            check_terms(here, self._terms, self._published.settings)
            if self._published.settings.dynamic_rates:
                self._context.remarks[_DYNAMIC] += 1

    def _offer(self, here: Location, event: on.OfferAccepted) -> None:
        terms, holder = self._terms, self._accounts.holders[event.participant]
        offer = Offer(holder.key, event.nonce, event.orders)
        data = offer_data(self._context.domain, terms, self._terms_hash, offer)
        signer = self._signer(here, event)
        self._context.signatures.require(here, "an offer", signer, data, event.signature)
        if event.nonce <= self._nonces[event.participant]:
            above = f"a nonce above {self._nonces[event.participant]}"
            here.fail("signatures", "an old offer was accepted again", above, str(event.nonce))
        self._nonces[event.participant] = event.nonce
        self._arrivals += 1
        here.compare("clearing", "an offer's place in the queue", self._arrivals, event.arrival)
        here.require_time("an offer was accepted", latest=terms.gate - 1)
        connection = self._connection(event.participant)
        if not connection.limit_watts:
            here.fail("terms", "an offer was accepted from one who is no member that day")
        fee_unpaid = holder.fee is not None and holder.fee.from_deposit and holder.fee_due > 0
        may_sell = connection.sells and not (holder.suspended or fee_unpaid)
        check_orders(here, event.orders, terms, connection.limit_watts // SLOTS_PER_HOUR, may_sell)

        cost = sum(most_costs(event.orders, terms).tolist())
        compare_money(here, "the lock of an offer", cost, event.locked)
        self._accounts.lock(here, self._day, event.participant, event.locked)
        self._context.tables.put(self._day, event.participant, event.orders)
        here.report.counts["offers"] += 1

    def _settle(self, here: Location, event: on.SlotSettled) -> None:
        here.require_time("a slot was settled", self._terms.gate, self._terms.settle_by)
        if event.slot in self._settled:
            here.fail("clearing", "the slot was settled twice")
        self._settled[event.slot] = SettledSlot(
            event.log.block, event.price, event.wh, event.inputs
        )
        self._prices[event.slot] = event.price
        self._context.tables.put(self._day, event.slot, event.trades)
        self._context.tables.put(self._day, event.slot, Caps.from_rows(self._caps))
        self._caps = []
        self._accounts.trade(here, self._day, event.trades)
        here.report.counts.update(slots=1, trades=len(event.trades))

    def _require_ended(self, here: Location, slot: int) -> None:
        slot_ends = self._terms.start + (slot + 1) * SLOT_SECONDS
        if here.timestamp < slot_ends and not self._read_early:
            self._read_early = True
            if self._context.real_clock:
                here.require_time("readings were taken", earliest=slot_ends)
            else:
                self._context.remarks["With readings for slots that had not ended"] += 1

    def _enter(self, here: Location, stage: Stage) -> None:
        if stage <= self.stage:
            here.fail("terms", "the day went back a stage", found=stage.words)
        if self.stage <= Stage.CLEARING < stage:
            self._check_trading(here, complete=not self._voided)
        self.stage = stage

    def _check_trading(self, here: Location, complete: bool) -> None:
        tables = self._context.tables
        orders = tables.get(self._day, Orders)
        booked = set(orders.slot.tolist())
        for slot in sorted(booked - self._settled.keys() if complete else ()):
            here.at(slot=slot).fail("clearing", "a slot with orders was never settled")
        places = {owner: self._connection(owner) for owner in set(orders.participant.tolist())}
        day = PostedDay(
            self._published,
            self._terms,
            orders,
            tables.get(self._day, Caps),
            self._settled,
            tables.get(self._day, Trades),
            {owner: connection.bus for owner, connection in places.items()},
            {owner: connection.phase for owner, connection in places.items()},
        )
        if check_slots(here, day, self._context.grids):
            self._context.remarks["With caps or rates that agree only within the tolerance"] += 1
        self._nonces, self._settled = Counter(), {}
        tables.drop(self._day, Orders)


class ReadOnceDay(DayAudit):
    """Its slots are read once each and in order, and then it closes."""

    _slots_read = 0

    @abstractmethod
    def _take_readings(self, here: Location, event: on.SlotMetered) -> None: ...

    @abstractmethod
    def _close(self, here: Location) -> None:
        """Its trades and readings are still in the table store."""

    def _follow(self, here: Location, event: on.DayEvent) -> None:
        super()._follow(here, event)
        if isinstance(event, on.SlotMetered):
            self._meter(here, event)

    def _enter(self, here: Location, stage: Stage) -> None:
        if self.stage == Stage.METERING and self._slots_read < self._terms.slot_count:
            here.require_time("readings were given up", earliest=self._terms.read_by + 1)
            self._context.remarks[_UNREAD] += 1
        super()._enter(here, stage)
        if stage == Stage.CLOSED:
            self._accounts.close(here, self._day)
            self._close(here)

    def _meter(self, here: Location, event: on.SlotMetered) -> None:
        context, terms, read = self._context, self._terms, event.deviations
        data = context.contract.readings_data(
            context.domain, self._day, self._terms_hash, event.slot, read, event.relayer
        )
        utility = self._accounts.holders[UTILITY].key
        self._context.signatures.require(here, "the readings", utility, data, event.signature)
        here.compare("clearing", "the number of the slot read", self._slots_read, event.slot)
        self._slots_read += 1
        if (np.diff(read.participant) < 1).any():
            here.fail("clearing", "the slot's readings are repeated or out of order")
        here.require_time("readings were taken", latest=terms.read_by)
        self._require_ended(here, event.slot)
        self._take_readings(here, event)
        context.tables.put(self._day, event.slot, Readings(*read.columns()[:4]))
        here.report.counts["readings"] += len(read)

    def _settle_again(
        self,
        here: Location,
        event: on.SlotMetered,
        limits_wh: Ints | None = None,
        may_sell: Bools | None = None,
    ) -> None:
        result = DayResult(self._prices, self._context.tables.get(self._day, Trades, event.slot))
        due = settle_readings(event.deviations, result, self._terms, limits_wh, may_sell)
        for column, (what, show) in SETTLED_COLUMNS.items():
            expected, found = getattr(due.deviations, column), getattr(event.deviations, column)
            here.compare_rows(what, expected, found, show, participant=event.deviations.participant)
        price, wh = due.prices.get(event.slot), int(due.deviations.shared_wh.clip(min=0).sum())
        here.compare("clearing", "the sharing price", price, event.price, format_price)
        here.compare("clearing", "the volume shared in kWh", wh, event.wh, format_kwh)


def warn_of_unread_trades(here: Location, trades: Trades, read: Readings) -> None:
    """Of trades that no reading stands behind. `here` names the day, and has its labels."""
    assert here.day is not None
    for trader, slots in unread_trades(trades, read).items():
        here.report.totals_of(here.day).unread_trades += len(slots)
        here.at(participant=trader).warn(
            "clearing",
            f"delivery is not verified in {counted(len(slots), 'traded slot')} with no reading: "
            + slot_spans(slots, here.labels),
        )


class Rulebook(ABC):
    accounts: Accounts
    OWN_EVENTS: tuple[type[on.Event], ...] = ()
    """Events about a day that only `follow` hears, and the day itself does not."""

    def follow(self, here: Location, event: on.Event) -> None:
        """Hears every event first, while the keys and the days stand as they did before."""
        self.accounts.follow(here, event)

    @abstractmethod
    def register(self, here: Location, event: on.Registered, published_fee: FeeTerms) -> None: ...

    @abstractmethod
    def open(
        self, here: Location, opened: on.DayOpened, published: Published | None
    ) -> DayAudit: ...

    @abstractmethod
    def end_block(self, here: Location) -> None: ...

    @abstractmethod
    def finish(self, here: Location) -> None: ...

    @abstractmethod
    def check_account(self, here: Location, account: Account) -> None:
        """Compare an account at the last block, in all but its key and its balances."""
