"""A market with every key to hand, driven through `ledger` with no oracle and no files."""

from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from clearing.day import DayResult, charge_pairs, pair_day
from clearing.rules import COMMUNITY_2, STUDY
from clearing.terms import Period, Terms
from clearing.units import MAX_PRICE
from ledger.chains.embedded import EmbeddedChain
from ledger.market import actions, members
from ledger.market.days import (
    close_day,
    load_offers,
    open_day,
    post_results,
    publish_settings,
    slot_results,
)
from ledger.market.events import NO_REFERENCE, OfferAccepted
from ledger.market.layouts import day_number
from ledger.market.money import adjust, deploy_test_token, deposit, mint
from ledger.market.offers import relay_offers, sign_offer
from ledger.market.postings import plan_posting, post
from ledger.market.readings import correct_readings, post_readings, sign_readings
from ledger.market.records import read_day
from ledger.market.refusals import Stage
from ledger.market.signatures import FeeTerms, Registration, registration_data, sign
from ledger.market.values import Charter
from ledger.market.versions import deploy_market
from peerwatt.studies.run.keys import SimulationKeys

HOUR = 3600
START = 1_800_057_600
GENESIS = START - 12 * HOUR
NO_FEE = FeeTerms()


def usual_period(first_slot):
    return Period(first_slot, 5_798_200, 3_739_100, 5_798_200, floor=1_680_000, feed_in=1_680_000)


def terms_of(later=0, **changes):
    """The default prices, `later` days after the first day."""
    start = START + later * 24 * HOUR
    usual = Terms(
        day=date(2027, 1, 16) + timedelta(days=later),
        start=start,
        gate=start - 6 * HOUR,
        settle_by=start,
        read_by=start + 72 * HOUR,
        slot_count=96,
        clock_change=96,
        window_start=0,
        window_end=96,
        max_rate=1_000_001,
        buyer_share_bps=5_000,
        pricing="uniform",
        periods=(usual_period(0),),
    )
    return replace(usual, **changes)


def community_terms(later=0, **changes):
    """The default community prices: a band of 1.779 to 5.6992, with wheeling of 0.198."""
    period = Period(0, 5_699_200, 3_739_100, 5_798_200, 1_779_000, 1_680_000, 198_000)
    usual = {"rules": COMMUNITY_2, "max_rate": 198_000, "periods": (period,)}
    return terms_of(later, **usual | changes)


@contextmanager
def embedded_chain(folder):
    chain = EmbeddedChain(folder / "chain", 7, simulated=True, write=True, genesis_time=GENESIS)
    with closing(chain):
        yield chain


class Stand:
    def __init__(self, chain, *, metered=True, fee=NO_FEE, rules=STUDY):
        self.keys = keys = SimulationKeys(bytes(32))
        for role in (keys.operator, keys.oracle, keys.utility):
            chain.provide_gas(role.address)
        token = deploy_test_token(chain, keys.operator, "THB")
        roles = (keys.utility.address, keys.oracle.address)
        charter = Charter(token, *roles, metered, retail_ceiling=MAX_PRICE)
        self.market = deploy_market(chain, keys.operator, charter, rules)
        publish_settings(self.market, keys.operator, b"{}", fee)
        self.signers = {}

    def register(self, count, limit_watts=None, sells=True, padding="x"):
        """Numbered on from the last, with names of the greatest length and the highest limit."""
        limit_watts = limit_watts or 2 ** (24 if self.market.rules.shares else 32) - 1
        usual = self.market.completed(Registration("", "", 1, limit_watts, sells), None)
        forms = []
        for owner in range(len(self.signers) + 1, len(self.signers) + count + 1):
            signer = self.signers[owner] = self.keys.participant(str(owner))
            form = replace(usual, address=signer.address, name=f"{owner:{padding}>64}")
            signature = sign(signer, registration_data(self.market.domain, form))
            forms.append(replace(form, signature=signature))
        members.register(self.market, self.keys.operator, forms)

    def fund(self, amounts):
        operator = self.keys.operator
        mint(self.market, operator, operator.address, sum(amounts.values()))
        deposit(self.market, operator, amounts)

    def open(self, terms):
        open_day(self.market, self.keys.operator, terms)

    def offer(self, terms, offers):
        """`offers` are (owner, `Orders`) in order of arrival."""
        market, state = self.market, self.market.day(terms.day)
        signed = [
            sign_offer(self.signers[owner], market.domain, terms, state.terms_hash, orders, nonce)
            for nonce, (owner, orders) in enumerate(offers, state.arrivals + 1)
        ]
        outcomes = relay_offers(market, self.keys.operator, terms.day, signed)
        assert [type(outcome) for outcome in outcomes] == [OfferAccepted] * len(offers)

    def record(self, terms):
        return read_day(self.market, self.market.day(terms.day))

    def settle(self, terms, allow=None, rate=None, slots=None):
        """Post what the numpy code finds, and return it. With `slots`, stop after that many.

        `allow(owner, slot, wh)` caps an order, and `rate(slot, buyer, seller)` prices a trade.
        """
        market, oracle, record = self.market, self.keys.oracle, self.record(terms)
        orders = record.orders
        if allow:
            allowed = [allow(owner, slot, wh) for owner, slot, _, wh, _ in orders.rows()]
            orders = replace(orders, wh=np.array(allowed, dtype=np.int64))
        prices, pairs = pair_day(orders, terms)
        rates = [rate(*row[:3]) if rate else terms.max_rate for row in pairs.rows()]
        result = DayResult(prices, charge_pairs(pairs, np.array(rates, dtype=np.int64), terms))

        market.chain.set_time(terms.gate)
        if market.day(terms.day).stage == Stage.OPEN:
            load_offers(market, oracle, market.day(terms.day), record.offers)
        posted = slot_results(self.market, record, orders.wh, result)[:slots]
        post_results(market, oracle, market.day(terms.day), bytes(32), posted)
        close_day(market, oracle, terms.day)
        return result

    def meter(self, terms, readings):
        market, utility = self.market, self.keys.utility
        state, result = market.day(terms.day), self.record(terms).result
        if market.rules.restates:
            self.post(terms, readings, range(terms.slot_count))
        else:
            signed = sign_readings(utility, market, state, readings)
            post_readings(market, utility, state, result, signed)
        close_day(market, utility, terms.day)

    def correct(self, terms, readings):
        state = self.market.day(terms.day)
        return correct_readings(self.market, self.keys.utility, state, self.record(terms), readings)

    def post(self, terms, readings, slots=None):
        """What the chain then holds must be what the plan showed."""
        plan = plan_posting(self.market, self.market.day(terms.day), readings, slots)
        post(self.market, self.keys.utility, plan)
        assert self.record(terms).posted == plan.after
        return plan

    def signed_reach(self, owner, first, last, limit_watts, sells=False, fee=None):
        signer, market = self.signers[owner], self.market
        if fee is None:
            first_fee = sells and not market.account(owner).fee_agreed
            fee = market.fee_terms() if first_fee else members.totals(market, owner).fee
        days = (day_number(day) if day else 0 for day in (first, last))
        reach = actions.ReachBack(signer.address, *days, limit_watts, sells, fee)
        return reach, actions.agree(market, signer, reach)

    def reach_back(self, *arguments, **options):
        signed = self.signed_reach(*arguments, **options)
        members.reach_back(self.market, self.keys.operator, [signed])

    def adjust(self, owner, kind, amount, reason="a mistake", reference=NO_REFERENCE):
        adjustment = actions.Adjustment(owner, kind, amount, reference, reason)
        return adjust(self.market, self.keys.operator, self.keys.utility, adjustment)
