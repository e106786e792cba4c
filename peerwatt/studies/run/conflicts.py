"""Whether a ledger can take a scenario: as a new day, or as the rest of one that it has begun."""

from collections.abc import Iterator, Mapping

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from ledger.folder import Ledger
from ledger.market.layouts import pack_orders, pack_readings
from ledger.market.market import Market
from ledger.market.records import read_day
from ledger.market.refusals import Stage
from ledger.market.values import Account, Day
from oracle.settings.published import Inputs, Published
from peerwatt.files.text import quoted
from peerwatt.studies.run.scenario import Scenario


def require_playable(ledger: Ledger, scenario: Scenario, accounts: Mapping[str, Account]) -> None:
    market = ledger.market
    if scenario.readings is not None and not market.metered:
        raise InputError(
            f"the market in {ledger.path} was created without meters; start a new ledger with "
            f"{Choice('meters')}, or with metered = true in its market file"
        )
    scenario.published.require_fits(
        market, f"; pass the {Choice('market')} file of the first run, and its {Choice('rules')}"
    )
    state = market.find_day(scenario.day)
    if state is None:
        _require_next(market, scenario)
        return
    if difference := next(_differences(ledger, scenario, state, accounts), None):
        raise InputError(
            f"the ledger in {ledger.path} has {scenario.day} already, with {difference}; "
            f"give a later {Choice('date')}, or a new {Choice('ledger')}"
        )


def _require_next(market: Market, scenario: Scenario) -> None:
    last = market.last_day()
    if last is not None and scenario.day < last:
        raise InputError(f"the ledger has reached {last}; days can only be added after it")
    for day in market.active_days():
        if scenario.shares and not market.participant_count():
            raise InputError(
                f"{day} has no members yet; run that day again with {Choice('meters')} first"
            )
        if market.day(day).stage in (Stage.OPEN, Stage.CLEARING):
            raise InputError(f"{day} is not settled yet; run that day again to finish it first")
    if market.chain.now() >= scenario.terms.gate:
        raise InputError(
            f"the chain's clock is past the gate of {scenario.day}; give a later {Choice('date')}"
        )


def _differences(
    ledger: Ledger, scenario: Scenario, state: Day, accounts: Mapping[str, Account]
) -> Iterator[str]:
    """What the ledger's day has that the scenario has not. Only the first can be relied on."""
    market = ledger.market
    record = read_day(market, state)
    published = Published.read(market, state)
    if published.feeder != scenario.published.feeder:
        yield "another feeder" if published.feeder else "no feeder"
    before, given = published.settings.to_dict(), scenario.settings.to_dict()
    if keys := sorted(key for key in before | given if before.get(key) != given.get(key)):
        yield f"other settings ({', '.join(keys)})"
    grid = scenario.grid_for(accounts)
    background = grid and grid.background
    for digest in {settled.inputs for settled in record.settled.values()}:
        document = ledger.documents.get(digest)
        inputs = Inputs.from_bytes(document) if document else None
        if inputs and inputs.background != (background.to_dict() if background else None):
            yield "another background load"
        if inputs and grid and not scenario.rules.by_phase and inputs.phases != grid.phase_of:
            yield "other phases"
    if state.terms != scenario.terms:
        yield "other rates"

    # Under the community rules an open day keeps its members' connections.
    fixed = market.connections(state) if scenario.shares else {}
    for row in scenario.participants or []:
        if row.name in accounts and (held := fixed.get(accounts[row.name].id)):
            stated = row.bus, row.phase, row.limit_watts or held.limit_watts
            if stated != (held.bus, held.phase, held.limit_watts):
                yield f"another bus, phase or limit for {quoted(row.name)}"

    names = {account.id: name for name, account in accounts.items()}
    accepted = [(names[owner], pack_orders(offer.orders)) for owner, offer in record.offers.items()]
    wanted = [(name, pack_orders(orders)) for name, orders in scenario.offers().items()]
    if market.chain.now() < state.terms.gate:
        wanted = wanted[: len(accepted)]
    if accepted != wanted:
        yield "other orders"

    if scenario.readings is None or state.stage == Stage.OPEN:
        return
    members = record.roll.participant if record.restates else range(1, state.participants + 1)
    for name in scenario.readings.names:
        if name not in accounts or accounts[name].id not in members:
            yield f"no participant {quoted(name)}, who can no longer join that day"
    is_cut_short = state.stage > Stage.METERING and state.slots_read < state.terms.slot_count
    if is_cut_short and not record.restates:
        yield "its deadline for readings passed"
    readings = scenario.readings_by_id({name: account.id for name, account in accounts.items()})
    readings = readings.take(np.argsort(readings.participant))
    for slot, metered in record.metered.items():
        in_slot = readings.take(readings.slot == slot)
        if record.restates:  # a reading that was missing may still be supplied
            in_slot = in_slot.take(np.isin(in_slot.participant, metered.deviations.participant))
        if pack_readings(metered.deviations) != pack_readings(in_slot):
            yield "other readings"
