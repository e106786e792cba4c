"""Whether to call a critical peak day, and at what rate, after K. Boonchuay's thesis.

The baseline has demand q0 at the calendar's rates r0, and demand answers a rate as in `curves`.

- A share a of the energy cut returns, spread evenly over a later window.
- The discount on the day's other slots is the sum of q0 * (r - r0) over the critical slots, divided
  by the sum of q0 over the others. It is revenue-neutral at baseline demand, and never negative.
- The best rate maximises the integral of r dq less the cost of generation, with the plants meeting
  demand plus losses. With no discount and no return it is the marginal cost at the demand that
  results.
- The day is worth calling when the baseline's marginal cost in the critical slots exceeds
  r0 + a * (marginal cost - r0 in the later window), or when the plants cannot meet the baseline.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR
from clearing.units import Bools, Floats
from oracle.tariff.curves import Demand, Supply

KWH_PER_MW_SLOT = 1000 / SLOTS_PER_HOUR
_SCAN_POINTS = 200
# The search runs up to this many times the dearest rate or plant.
_SEARCH_REACH = 20
# Outweighs any gain in welfare, so that the search leaves the plants' limits only if it must.
_PENALTY_OVER_PRICE = 1e4
_LIMIT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Response:
    """The day under one critical rate. Money is the change from the baseline day."""

    rate: float
    discount: float
    rates: Floats
    mw: Floats
    cut_kwh: float
    returned_kwh: float
    welfare: float
    revenue: float
    beyond_limits_mw: Floats
    """Output that the plants cannot make, or cannot turn down to."""

    @property
    def feasible(self) -> bool:
        return bool(self.beyond_limits_mw.max() <= _LIMIT_TOLERANCE * self.mw.max())


@dataclass(frozen=True, eq=False)
class PeakDay:
    """The baseline's demand and rates by slot, all above zero, and the scheme's rules."""

    mw: Floats
    rates: Floats
    critical: Bools
    later: Bools
    """The window in which load returns."""
    supply: Supply
    demand: Demand
    return_share: float = 0.0
    loss_share: float = 0.0
    discounted: bool = True

    def marginal_costs(self, mw: Floats) -> Floats:
        """Per kWh delivered, so with its losses."""
        return self.supply.marginal_cost(mw * (1 + self.loss_share)) * (1 + self.loss_share)

    def discount(self, rate: float) -> float:
        """What gives the critical rate's extra revenue back, were demand not to move."""
        others = self.mw[~self.critical].sum()
        extra = (self.mw * (rate - self.rates))[self.critical].sum()
        return max(float(extra / others), 0.0) if self.discounted and others else 0.0

    def respond(self, rate: float) -> Response:
        discount = self.discount(rate)
        rates = np.where(self.critical, rate, self.rates - discount)
        if rates.min() <= 0:
            raise InputError(f"a critical rate of {rate:g} leaves some slot with no rate above 0")
        mw = self.mw * self.demand.share(rates / self.rates)
        cut = max(float((self.mw - mw)[self.critical].sum()), 0.0)
        returned = self.later * (self.return_share * cut / max(self.later.sum(), 1))
        mw = mw + returned
        # Load that returns is worth the later window's baseline rate, as in the rule for calling.
        worth = self.rates * (self.mw * self.demand.worth(rates / self.rates) + returned)
        made, made_before = mw * (1 + self.loss_share), self.mw * (1 + self.loss_share)
        cost = self.supply.cost(made) - self.supply.cost(made_before)
        return Response(
            rate=rate,
            discount=discount,
            rates=rates,
            mw=mw,
            cut_kwh=cut * KWH_PER_MW_SLOT,
            returned_kwh=float(returned.sum()) * KWH_PER_MW_SLOT,
            welfare=float((worth - cost).sum()) * KWH_PER_MW_SLOT,
            revenue=float(mw @ rates - self.mw @ self.rates) * KWH_PER_MW_SLOT,
            beyond_limits_mw=abs(made - np.clip(made, self.supply.least_mw, self.supply.most_mw)),
        )

    def best(self) -> Response:
        """The rate of greatest welfare. Check `feasible`: there may be none within the limits."""
        dearest = max(self.rates.max(), self.supply.dearest)
        penalty = _PENALTY_OVER_PRICE * dearest * KWH_PER_MW_SLOT

        def loss(rate: float) -> float:
            response = self.respond(rate)
            return float(penalty * response.beyond_limits_mw.sum() - response.welfare)

        # Welfare has a kink wherever a plant starts, so a scan picks the hill for scipy to climb.
        highest = min(_SEARCH_REACH * dearest, self._rate_that_frees_a_slot() * 0.999)
        scan = np.geomspace(self.rates.min() / 1000, highest, _SCAN_POINTS)
        top = int(np.argmin([loss(rate) for rate in scan]))
        bounds = scan[max(top - 1, 0)], scan[min(top + 1, len(scan) - 1)]
        found = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-10})
        return self.respond(float(found.x))

    def call_test(self) -> tuple[float, float]:
        """The baseline's marginal cost in the critical slots, and what it must exceed."""
        costs = self.marginal_costs(self.mw)
        weights = self.mw * self.critical
        later_loss = float((costs - self.rates)[self.later].mean()) if self.later.any() else 0.0
        threshold = np.average(self.rates, weights=weights) + self.return_share * later_loss
        return float(np.average(costs, weights=weights)), float(threshold)

    def should_call(self) -> bool:
        cost, threshold = self.call_test()
        short = (self.mw[self.critical] * (1 + self.loss_share)).max() > self.supply.most_mw
        return bool(short or cost > threshold)

    def _rate_that_frees_a_slot(self) -> float:
        """The critical rate whose discount is as large as the lowest rate."""
        if not self.discounted or self.critical.all():
            return np.inf
        others, mw = ~self.critical, self.mw[self.critical]
        given_back = self.rates[others].min() * self.mw[others].sum()
        return float((given_back + mw @ self.rates[self.critical]) / mw.sum())
