"""A scenario through the real thing: wallets, deposits, signed offers, the oracle and meters."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from clearing.choices import Choice
from clearing.day import most_costs
from clearing.errors import InputError
from clearing.postings import fee_paid
from clearing.progress import Report, silent
from clearing.readings import settle_readings, utility_cost
from clearing.tables import Deviations, PostedReadings
from clearing.terms import Terms
from clearing.units import sum_by
from ledger.chains.chain import Chain
from ledger.errors import LedgerError
from ledger.folder import Ledger, create_ledger
from ledger.market.days import close_day, open_day
from ledger.market.events import OfferRejected
from ledger.market.market import UTILITY, Market
from ledger.market.members import all_totals, register
from ledger.market.money import collect, deposit, mint, token_balance
from ledger.market.offers import relay_offers, sign_offer
from ledger.market.postings import plan_posting, post
from ledger.market.readings import post_readings, sign_readings
from ledger.market.records import read_day
from ledger.market.refusals import Stage
from ledger.market.signatures import Registration, registration_data, sign
from ledger.market.values import Account
from oracle.days import settle_day
from oracle.settings.published import Published, create_market
from peerwatt.studies.run.conflicts import require_playable
from peerwatt.studies.run.keys import SimulationKeys
from peerwatt.studies.run.scenario import Member, Scenario

_HOURS_BEFORE_GATE = 6


def create_simulation(
    path: Path, scenario: Scenario, node: Chain | None = None, report: Report = silent
) -> None:
    """A ledger whose clock stands a few hours before the scenario's gate."""
    scenario.members({})
    gate = scenario.terms.gate
    if node is not None and node.now() >= gate:
        raise InputError(
            f"the node's clock is past the gate of {scenario.day}; give a later {Choice('date')}"
        )

    def deploy(chain: Chain) -> Market:
        report("Deploying the market")
        keys = SimulationKeys.create(path)
        for role in (keys.operator, keys.oracle, keys.utility):
            chain.provide_gas(role.address)
        roles = {"utility": keys.utility.address, "oracle": keys.oracle.address}
        return create_market(chain, keys.operator, scenario.published, **roles)

    start = gate - _HOURS_BEFORE_GATE * 3600
    create_ledger(path, deploy, simulated=True, genesis_time=start, node=node)


class Player:
    """Every step looks at the chain first, so that a run can be repeated after a crash."""

    def __init__(self, ledger: Ledger, report: Report = silent) -> None:
        self.ledger = ledger
        self.market = ledger.market
        self.keys = SimulationKeys.read(ledger.path)
        self.report = report

    def play(self, scenario: Scenario) -> None:
        self.take_offers(scenario)
        # Nobody can join once the gate has closed, and only the readings can say who is to.
        if scenario.shares and scenario.readings is None and not self.market.participant_count():
            return
        self.settle(scenario)

    def take_offers(self, scenario: Scenario) -> None:
        """Everything up to the gate. Writes nothing unless the whole scenario can be played."""
        market, operator = self.market, self.keys.operator
        accounts = self._accounts()
        members = scenario.members(accounts)
        require_playable(self.ledger, scenario, accounts)

        is_new = market.find_day(scenario.day) is None
        if is_new:
            if Published.read(market) != scenario.published:
                scenario.published.publish(market, operator)
            if scenario.grid:
                self.ledger.documents.put(scenario.grid.feeder.document)
            market.chain.set_time(scenario.terms.gate - market.HORIZON)
        elif scenario.shares:
            members = [member for member in members if member.name not in accounts]
        # First, since a changed connection may hold only from the next day to open.
        self.register(members, accounts)
        if is_new:
            open_day(market, operator, scenario.terms)
        if market.chain.now() < scenario.terms.gate:
            self._offer(scenario)

    def settle(self, scenario: Scenario) -> None:
        market, oracle = self.market, self.keys.oracle
        market.chain.set_time(scenario.terms.gate)
        for day in market.active_days():
            if day < scenario.day:
                close_day(market, oracle, day, self.report)
        grid = scenario.grid and scenario.grid_for(self._accounts())
        state = settle_day(market, oracle, scenario.day, self.ledger.documents, grid, self.report)
        if scenario.readings is not None and (
            state.stage == Stage.METERING or market.rules.restates
        ):
            self._meter(scenario)

    def fund(self, shortfalls: Mapping[int, int]) -> None:
        """Deposit fresh test money for each account that is short."""
        amounts = {account: amount for account, amount in shortfalls.items() if amount > 0}
        if not amounts:
            return
        self.report("Depositing")
        market, operator = self.market, self.keys.operator
        missing = sum(amounts.values()) - token_balance(market, operator.address)
        if missing > 0:
            mint(market, operator, operator.address, missing)
        deposit(market, operator, amounts)

    def _accounts(self) -> dict[str, Account]:
        return {account.name: account for account in self.market.participants()}

    def register(self, members: list[Member], accounts: Mapping[str, Account]) -> None:
        """Register each member that is new, or whose account has other details."""
        signed = []
        for member in members:
            account = accounts.get(member.name)
            if account and member.is_registered_as(account):
                continue
            key = self.keys.participant(member.name)
            form = Registration(
                key.address, member.name, member.bus, member.limit_watts, member.sells
            )
            form = self.market.completed(replace(form, phase=member.phase), account)
            data = registration_data(self.market.domain, form)
            signed.append(replace(form, signature=sign(key, data)))
        register(self.market, self.keys.operator, signed, self.report)

    def _offer(self, scenario: Scenario) -> None:
        market, state = self.market, self.market.day(scenario.day)
        waiting = list(scenario.offers().items())[state.arrivals :]
        if not waiting:
            return
        accounts = self._accounts()
        self.fund(
            {
                accounts[name].id: _shortfall(
                    accounts[name], sum(most_costs(orders, state.terms).tolist())
                )
                for name, orders in waiting
            }
        )
        offers = []
        for done, (name, orders) in enumerate(waiting):
            self.report("Signing offers", done, len(waiting))
            key = self.keys.participant(name)
            offers.append(sign_offer(key, market.domain, state.terms, state.terms_hash, orders, 1))
        outcomes = relay_offers(market, self.keys.operator, scenario.day, offers, self.report)
        for (name, _), outcome in zip(waiting, outcomes, strict=True):
            if isinstance(outcome, OfferRejected):
                raise LedgerError(f"the offer of {name} was refused: {outcome.reason.words}")

    def _meter(self, scenario: Scenario) -> None:
        market, utility = self.market, self.keys.utility
        state, accounts = market.day(scenario.day), self._accounts()
        record, terms = read_day(market, state), state.terms
        readings = scenario.readings_by_id({name: account.id for name, account in accounts.items()})
        if market.rules.restates:
            plan = plan_posting(market, state, readings, range(terms.slot_count))
            if state.slots_read == 0:
                self._fund_readings(plan.after, terms, _fees_and_charges(market, plan.after))
            post(market, utility, plan, self.report)
        else:
            if state.slots_read == 0:
                rights = record.roll.by_participant()
                read = settle_readings(readings, record.result, terms, *rights).deviations
                self._fund_readings(read, terms, {})
            self.report("Signing readings")
            signed = sign_readings(utility, market, state, readings)
            post_readings(market, utility, state, record.result, signed, self.report)
        close_day(market, utility, scenario.day, self.report)
        if market.rules.restates and scenario.day == market.last_day():
            self._collect()

    def _fund_readings(self, read: Deviations, terms: Terms, more: Mapping[int, int]) -> None:
        """Everyone can pay for what its meter shows. An undelivered sale may leave a debt."""
        costs = (utility_cost(wh, read.slot, terms) for wh in (read.import_wh, -read.export_wh))
        most = np.add(*(np.maximum(cost, 0) for cost in costs))
        owed, bills = (Counter(sum_by(read.participant, each)) for each in (read.owed, most))
        owed.update(more)
        bills.update(more)
        needs = {
            account.id: _shortfall(account, min(owed[account.id], bills[account.id]))
            for account in self.market.participants()
            if owed[account.id] > 0
        }
        credits = -sum(amount for amount in owed.values() if amount < 0)
        self.fund(needs | {UTILITY: credits - self.market.account(UTILITY).free})

    def _collect(self) -> None:
        """Posting moves only debts. Those who owe go first, and help to pay the credits."""
        accounts = sorted(self.market.participants(), key=lambda account: account.debt < 0)
        utility_has_funds = self.market.account(UTILITY).free > 0
        due = [
            account.id
            for account in accounts
            if (account.debt > 0 and account.free) or (account.debt < 0 and utility_has_funds)
        ]
        collect(self.market, self.keys.utility, due)


def _fees_and_charges(market: Market, posted: PostedReadings) -> dict[int, int]:
    """What a day's first posting adds to each debt beside energy."""
    more, totals = sum_by(posted.participant, posted.standing_charge), all_totals(market)
    for owner, gain in sum_by(posted.participant, posted.gain).items():
        its = totals[owner]
        more[owner] += fee_paid(its.gain + gain, its.fee.amount, its.fee.share_bps) - its.fee_paid
    return more


def _shortfall(account: Account, cost: int) -> int:
    """What must be deposited for `cost` to be free, after any debt and any fee taken at once."""
    fee = account.fee_due if account.fee_from_deposit else 0
    return fee + (max(cost + max(account.debt, 0) - account.free, 0) if cost else 0)
