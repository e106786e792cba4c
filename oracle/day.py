"""The oracle's day: read the book from the chain, check the grid, clear, and post."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING

from clearing.day import DayResult, charge_pairs, pair_day
from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.tables import Orders
from clearing.terms import Terms
from clearing.units import Ints
from ledger.chains.chain import Signer
from ledger.formats.documents import Documents, digest_of
from ledger.market.market import Day, Market
from ledger.market.records import day_record
from ledger.market.refusals import Stage
from ledger.market.settling import close_day, load_offers, post_results, slot_results
from oracle.grid.results import GridCheck
from oracle.settings.publishing import Inputs, Published
from oracle.settings.settings import Settings
from oracle.wheeling.rates import Site, wheeling_rates

if TYPE_CHECKING:
    from oracle.grid.background import Background
    from oracle.grid.feeder import Feeder


@dataclass(frozen=True)
class Grid:
    feeder: "Feeder"
    background: "Background | None" = None

    @property
    def digest(self) -> bytes:
        return digest_of(self.feeder.document)


@dataclass(frozen=True)
class Plan:
    allowed_wh: Ints
    """What the grid check leaves of each order."""
    check: GridCheck | None
    result: DayResult


def plan_day(
    settings: Settings,
    terms: Terms,
    orders: Orders,
    grid: Grid | None,
    bus_of: Mapping[int, int],
    report: Report = silent,
) -> Plan:
    """Cap, clear and price a day. It touches no chain."""
    check = site = None
    if grid is not None:
        from oracle.grid.check import check_grid

        bus_of = {owner: bus_of[owner] for owner in set(orders.participant.tolist())}
        check = check_grid(
            grid.feeder, orders, bus_of, terms.slot_count, settings.limits, grid.background, report
        )
        orders = replace(orders, wh=check.allowed_wh)
        site = Site(grid.feeder, bus_of, orders, grid.background)
    prices, pairs = pair_day(orders, terms)
    trades = charge_pairs(pairs, wheeling_rates(settings, terms, pairs, site), terms)
    return Plan(orders.wh, check, DayResult(prices, trades))


def settle_day(
    market: Market,
    oracle: Signer,
    day: date,
    documents: Documents,
    grid: Grid | None = None,
    report: Report = silent,
) -> Day:
    """Do whatever is left of settling a day whose gate has closed. Returns where it stands.

    `grid` must hold the feeder that the operator published for the day, if there is one.
    """
    state = market.day(day)
    if state.stage in (Stage.OPEN, Stage.CLEARING):
        published = Published.read(market, state)
        _require_feeder(published, grid, day)
        record = day_record(market.day_events(state))
        bus_of = {account.id: account.bus for account in market.participants()} if grid else {}
        plan = plan_day(published.settings, state.terms, record.orders, grid, bus_of, report)
        # Published first, so that no settled slot ever names inputs that nobody has.
        inputs = _publish_inputs(documents, day, grid, plan)
        if state.stage == Stage.OPEN:
            load_offers(market, oracle, state, record.offers, report)
        results = slot_results(record, plan.allowed_wh, plan.result)
        post_results(market, oracle, market.day(day), inputs, results, report)
    return close_day(market, oracle, day, report)


def _require_feeder(published: Published, grid: Grid | None, day: date) -> None:
    if published.feeder == (grid.digest if grid else None):
        return
    if published.feeder is None:
        raise InputError(f"{day} opened with no feeder, so the oracle may not check one")
    raise InputError(f"{day} needs the feeder whose SHA-256 is {published.feeder.hex()}")


def _publish_inputs(documents: Documents, day: date, grid: Grid | None, plan: Plan) -> bytes:
    inputs = Inputs(
        day=day,
        feeder=documents.put(grid.feeder.document) if grid else None,
        background=grid.background.to_dict() if grid and grid.background else None,
        grid=plan.check.to_dict() if plan.check else None,
    )
    return documents.put(inputs.to_bytes())
