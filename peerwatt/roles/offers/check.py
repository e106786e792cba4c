"""The one check of an offer before it is signed. Each front end words the reasons that it gives."""

import time
from dataclasses import dataclass
from enum import Enum, auto

from clearing.day import most_costs
from clearing.offers import misfits
from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import SELL, Orders
from clearing.terms import Terms
from clearing.units import Bools
from ledger.market.market import Market
from ledger.market.money import net_funds
from ledger.market.values import Account, Connection, Stake

_LAST_NONCE = 2**64 - 1


class Reason(Enum):
    """Why the contract would refuse an offer, or some of its orders."""

    NOT_A_MEMBER = auto()
    SLOT_TAKES_NO_ORDER = auto()
    OUTSIDE_BAND = auto()
    ABOVE_LIMIT = auto()
    NO_RIGHT_TO_SELL = auto()
    SUSPENDED = auto()
    FEE_UNPAID = auto()
    UNDERFUNDED = auto()
    NO_NONCE_LEFT = auto()


@dataclass(frozen=True, eq=False)
class OfferCheck:
    account: Account
    orders: Orders
    stake: Stake
    limit_watts: int
    """On that day, when the account's latest connection may not hold yet."""
    last_nonce: int
    shortfall: int
    """What must be deposited first."""
    reasons: dict[Reason, Bools | None]
    """In the order of `Reason`, each with the orders at fault, or None where the whole offer is."""

    @property
    def limit_wh(self) -> int:
        return self.limit_watts // SLOTS_PER_HOUR

    def first_slot(self, reason: Reason) -> int:
        bad = self.reasons[reason]
        assert bad is not None
        return int(self.orders.slot[bad].min())


def check_offer(
    market: Market, account: Account, terms: Terms, orders: Orders, by_delegate: bool = False
) -> OfferCheck:
    """It asks the chain itself, since a deposit or an offer may have been sent a moment ago."""
    stake = market.stake(terms.day, account.id)
    connection = market.connection(terms.day, account.id)
    cost, available = most_cost(orders, terms), available_funds(market, account, stake)
    shortfall = cost - available if cost > max(available, 0) else 0
    last_nonce = stake.nonce_to_pass(by_delegate)
    reasons: dict[Reason, Bools | None] = {}
    if connection is None:
        reasons[Reason.NOT_A_MEMBER] = None
    else:
        reasons |= _orders_at_fault(account, connection, terms, orders)
    if shortfall:
        reasons[Reason.UNDERFUNDED] = None
    if last_nonce == _LAST_NONCE:
        reasons[Reason.NO_NONCE_LEFT] = None
    limit_watts = connection.limit_watts if connection else 0
    return OfferCheck(account, orders, stake, limit_watts, last_nonce, shortfall, reasons)


def most_cost(orders: Orders, terms: Terms) -> int:
    """What the offer locks."""
    return int(sum(most_costs(orders, terms).tolist()))


def undelivered_cost(orders: Orders, terms: Terms) -> int:
    """What readings would charge, were it all sold and none delivered."""
    sales = orders.take(orders.side == SELL)
    return int(sum((sales.wh * terms.retail_rates[sales.slot]).tolist()))


def available_funds(market: Market, account: Account, stake: Stake) -> int:
    """An offer frees what the one before it had locked."""
    return net_funds(market, account) + stake.locked


def next_nonce(last: int) -> int:
    """By the clock, so that an earlier draft can never replace this one, from any machine."""
    return max(time.time_ns() // 10**6, last + 1)


def _orders_at_fault(
    account: Account, connection: Connection, terms: Terms, orders: Orders
) -> dict[Reason, Bools]:
    unfit, selling = misfits(orders.slot, orders.price, terms), orders.side == SELL
    at_fault = {
        Reason.SLOT_TAKES_NO_ORDER: unfit.closed | unfit.outside_window,
        Reason.OUTSIDE_BAND: unfit.outside_band,
        Reason.ABOVE_LIMIT: orders.wh > connection.limit_wh,
        Reason.NO_RIGHT_TO_SELL: selling & (not connection.sells),
        Reason.SUSPENDED: selling & account.suspended,
        Reason.FEE_UNPAID: selling & (account.fee_from_deposit and account.fee_due > 0),
    }
    return {reason: bad for reason, bad in at_fault.items() if bad.any()}
