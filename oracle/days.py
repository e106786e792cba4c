"""The oracle's day: read the book from the chain, check the grid, clear, and post."""

from datetime import date

from clearing.errors import InputError
from clearing.progress import Report, silent
from ledger.chains.chain import Signer
from ledger.formats.documents import Documents
from ledger.market.days import close_day, load_offers, post_results, slot_results
from ledger.market.market import Market
from ledger.market.records import day_record
from ledger.market.refusals import Stage
from ledger.market.values import Day
from oracle.plan import Grid, plan_day
from oracle.settings.published import Inputs, Published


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
        connections = market.connections(state) if grid and record.offers else {}
        bus_of = {owner: connection.bus for owner, connection in connections.items()}
        phase_of = {owner: connection.phase for owner, connection in connections.items()}
        plan = plan_day(
            published.settings, state.terms, record.orders, grid, bus_of, report, phase_of=phase_of
        )
        # Published first, so that no settled slot ever names inputs that nobody has.
        worked_from = Inputs(
            day=day,
            feeder=documents.put(grid.feeder.document) if grid else None,
            background=grid.background.to_dict() if grid and grid.background else None,
            grid=plan.check.to_dict() if plan.check else None,
            phases=plan.check.phase_of if plan.check else {},
        )
        inputs = documents.put(worked_from.to_bytes())
        if state.stage == Stage.OPEN:
            load_offers(market, oracle, state, record.offers, report)
        results = slot_results(market, record, plan.allowed_wh, plan.result)
        post_results(market, oracle, market.day(day), inputs, results, report)
    return close_day(market, oracle, day, report)


def _require_feeder(published: Published, grid: Grid | None, day: date) -> None:
    if published.feeder == (grid.digest if grid else None):
        return
    if published.feeder is None:
        raise InputError(f"{day} opened with no feeder, so the oracle may not check one")
    raise InputError(f"{day} needs the feeder whose SHA-256 is {published.feeder.hex()}")
