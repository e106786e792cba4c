"""The market as a whole."""

import datetime as dt

from ledger.market.market import ROLES
from oracle.tariff.earnings import earnings_so_far
from peerwatt.books.day import unsettled_days
from peerwatt.books.snapshot import Snapshot
from peerwatt.server.site import Site
from peerwatt.server.values import Basis, Hash, Kwh, Money, View, basis, moment


class UtilityEarnings(View):
    """What wheeling has earned the utility so far, by the costs in the market's settings."""

    revenue: Money
    cost: Money
    """The market's part of the feeder's cost, for the energy traded and shared."""
    revenue_at_wacc: Money
    """The revenue that would earn exactly the cost of capital."""
    yearly_revenue: Money
    roic: float | None
    """Return on invested capital, as a share. Null until something has traded."""
    wacc: float


class Market(View):
    name: str
    currency: str
    timezone: str
    chain_id: int
    address: str
    metered: bool
    """Whether meter readings settle what was really delivered."""
    shares: bool
    """Whether what the meters show is shared among neighbours, as under the community rules."""
    simulated: bool
    block: int
    """The last block in the index, which every answer is as of."""
    block_hash: Hash
    time: dt.datetime
    participants: int
    open_days: list[dt.date]
    """The days that take offers now."""
    days_settled: int
    trades: int
    kwh: Kwh
    shared_kwh: Kwh
    benefit: Money
    """What participants have gained over trading with the utility, before connection fees."""
    planned_benefit: Money
    """Of the trades alone, were they all delivered."""
    benefit_basis: Basis
    utility: UtilityEarnings | None
    """Null where the settings cannot be read."""
    faults: list[str]
    """Why anything here may be out of date or incomplete."""


def market_view(site: Site, snapshot: Snapshot) -> Market:
    settings, totals, now = snapshot.publication.settings, snapshot.totals, site.now(snapshot)
    wheeled_wh = totals.traded_wh + totals.shared_in_wh
    earnings = earnings_so_far(settings, totals.wheeling, wheeled_wh, totals.days)
    faults = [snapshot.publication.fault]
    if site.index.fault:
        faults.append(f"this may be out of date: {site.index.fault}")
    return Market(
        name=settings.name,
        currency=settings.currency,
        timezone=settings.timezone,
        chain_id=site.ledger.manifest.chain_id,
        address=site.ledger.market.address,
        metered=site.metered,
        shares=site.ledger.market.rules.shares,
        simulated=site.ledger.manifest.simulated,
        block=snapshot.block,
        block_hash=snapshot.block_hash,
        time=moment(snapshot, now),
        participants=len(snapshot.names) - len(ROLES),
        open_days=[day.date for day in unsettled_days(snapshot) if now < day.terms.gate],
        days_settled=totals.days,
        trades=totals.trades,
        kwh=totals.traded_wh,
        shared_kwh=totals.shared_in_wh,
        benefit=totals.benefit,
        planned_benefit=totals.planned_benefit,
        benefit_basis=basis(totals),
        utility=None
        if snapshot.publication.fault
        else UtilityEarnings(revenue=totals.wheeling, **vars(earnings)),
        faults=[fault for fault in faults if fault],
    )
