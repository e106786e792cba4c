"""What a community can choose between, and what each choice would have been worth to whom."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from clearing.offers import REFERENCE, Bidding
from clearing.postings import fee_paid, gains
from clearing.readings import day_fee, sharing_proceeds
from clearing.rules import RulesName
from clearing.slots import USUAL_SLOT_COUNT
from clearing.tables import Deviations
from clearing.units import MONEY_PLACES, sum_by
from peerwatt.studies.simulate.bids import BiddingPlan, Forecast
from peerwatt.studies.simulate.days import DayMarket, SimulatedDay
from peerwatt.studies.simulate.settlement import ideal, settle, utility_bills

Option = Literal["study", "community", "sharing", "ideal"]

YEAR_DAYS = 365
LEAST_DAYS_FOR_PAYBACK = 28
_MARKETS: dict[Option, tuple[RulesName, Forecast]] = {
    "study": ("study", "median"),
    "community": ("community", "median"),
    "sharing": ("community", "none"),
}
# Half of the smallest coin: below it, a bill does not differ as printed.
NOTICEABLE = 5 * 10 ** (MONEY_PLACES - 3)


@dataclass(eq=False)
class Worth:
    """What a market adds to doing without one, in which case any battery serves its own home."""

    total: int = 0
    wheeling: int = 0
    each: Counter[int] = field(default_factory=Counter)

    @property
    def losers(self) -> list[int]:
        return sorted(who for who, saving in self.each.items() if saving <= -NOTICEABLE)


class Decision:
    """Totals over the days added so far. Members are indices into the meter data's names."""

    def __init__(self, members: int, fee: int, seed: int) -> None:
        self.fee, self._bidding = fee, Bidding(seed, REFERENCE, REFERENCE)
        self.bills: Counter[int] = Counter()
        """With the utility alone, and no batteries."""
        self.battery_savings: Counter[int] = Counter()
        self.fees_paid: Counter[int] = Counter()
        """Under sharing alone."""
        self.total_gains: Counter[int] = Counter()
        """Under sharing alone, where the fee comes out of gain."""
        self.options: dict[Option, Worth] = defaultdict(Worth)
        self.days_unforecast = 0
        self.days_read = np.zeros(members)
        self.sells = np.zeros(members, dtype=bool)

    def add(self, day: SimulatedDay) -> None:
        terms, meters = day.market.terms, day.metered
        given = alone = metered = utility_bills(day.given.readings, terms)
        if meters is not day.given:
            alone, metered = (utility_bills(it.readings, terms) for it in (day.alone, meters))
        self.bills.update(given)
        self.battery_savings.update({who: given[who] - alone[who] for who in given})
        self.days_unforecast += not day.has_history
        self.days_read += meters.present.sum(axis=1) / USUAL_SLOT_COUNT
        self.sells |= (meters.net_wh < 0).any(axis=1)

        # A battery that follows the feeder raises its home's bill with the utility alone, and a
        # benefit is measured from that bill. Only what is left after the rise is a saving.
        moved = {who: alone[who] - metered[who] for who in given if alone[who] != metered[who]}

        def count(option: Option, each: dict[int, int], benefit: int, wheeling: int) -> None:
            worth = self.options[option]
            worth.total += benefit + sum(moved.values())
            worth.wheeling += wheeling
            worth.each.update(each)
            worth.each.update(moved)

        for option, (rules, forecast) in _MARKETS.items():
            if market := day.by_rules.get(rules):
                orders = BiddingPlan(self._bidding, forecast=forecast).orders(day, market.terms)
                settled = settle(orders, meters, market)
                count(option, settled.benefits, sum(settled.benefits.values()), settled.wheeling)
                if option == "sharing":
                    self._collect_fees(settled.read, market)
        best = ideal(meters, day.by_rules.get("community", day.market))
        each = dict(enumerate(map(round, best.benefits.tolist())))
        count("ideal", each, best.benefit, best.wheeling)

    @property
    def sellers(self) -> list[int]:
        return list(map(int, np.flatnonzero(self.sells)))

    def _collect_fees(self, read: Deviations, market: DayMarket) -> None:
        share_bps = market.settings.fee_share_bps
        if market.terms.rules.restates:
            self.total_gains.update(sum_by(read.participant, gains(read, market.terms)))
            for who, gain in self.total_gains.items():
                self.fees_paid[who] = fee_paid(gain, self.fee, share_bps)
            return
        owed = sum_by(read.participant, read.owed)
        for who, proceeds in sharing_proceeds(read).items():
            due = self.fee - self.fees_paid[who]
            self.fees_paid[who] += day_fee(share_bps, due, 0, proceeds, owed[who])

    def payback_years(self, option: Option) -> dict[int, float]:
        """For each who owes the fee and has enough readings. Infinite where it saves nothing."""
        each = self.options[option].each
        known = self.sells & (self.days_read >= LEAST_DAYS_FOR_PAYBACK) & (self.fee > 0)
        return {
            who: self.fee / each[who] * float(self.days_read[who]) / YEAR_DAYS
            if each[who] >= NOTICEABLE
            else math.inf
            for who in np.flatnonzero(known).tolist()
        }


def percent_of_bill(saving: int, bill: int) -> float | None:
    """None for a bill of 0 or less, of which a percentage means nothing."""
    return 100 * saving / bill if bill >= NOTICEABLE else None
