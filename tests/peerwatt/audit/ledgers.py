"""Small ledgers, built step by step with every role's key."""

from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta

from eth_account import Account
from eth_utils import keccak

from clearing.tables import ATO, BUY, SELL, Orders, Readings
from ledger.folder import create_ledger, open_ledger
from ledger.formats.offers import OfferReceipt, SignedOffer
from ledger.market import money
from ledger.market.days import close_day, load_offers, open_day, post_results, slot_results
from ledger.market.market import OPERATOR, ORACLE, UTILITY
from ledger.market.members import register
from ledger.market.offers import relay_offers, sign_offer
from ledger.market.readings import post_readings, sign_readings
from ledger.market.records import day_record
from ledger.market.signatures import Registration, registration_data, sign
from ledger.market.v1 import key_change_data
from oracle.days import settle_day
from oracle.plan import plan_day
from oracle.settings.published import Inputs, Published, create_market
from oracle.settings.settings import Settings

BAHT = 10**9
MONDAY = date(2031, 3, 3)
DAYS = [MONDAY + timedelta(days=count) for count in range(40)]
START = Settings().terms(MONDAY).gate - 3600
NOON = 48
ANN, BOB, SUN = 1, 2, 3


def key(name):
    return Account.from_key(keccak(text=name))


def buy(slot, wh, price=ATO):
    return 0, slot, BUY, wh, price


def sell(slot, wh, price=ATO):
    return 0, slot, SELL, wh, price


class Hands:
    def __init__(self, ledger, settings, grid=None):
        self.path, self.market, self.documents = ledger.path, ledger.market, ledger.documents
        self.chain, self.settings, self.grid = ledger.market.chain, settings, grid
        self.keys = {OPERATOR: key("operator"), UTILITY: key("utility"), ORACLE: key("oracle")}
        self.keys |= {account.id: key(account.name) for account in self.market.participants()}
        self._nonce = 0

    def join(self, name, sells=False, bus=0, limit_watts=400_000):
        known = next((one for one in self.market.participants() if one.name == name), None)
        signer = self.keys[known.id] if known else key(name)
        form = Registration(signer.address, name, bus, limit_watts, sells)
        form = self.market.completed(form, known)
        signature = sign(signer, registration_data(self.market.domain, form))
        register(self.market, self.keys[OPERATOR], [replace(form, signature=signature)])
        self.keys[known.id if known else self.market.participant_count()] = signer
        self.chain.provide_gas(signer.address)

    def deposit(self, amounts):
        operator = self.keys[OPERATOR]
        money.mint(self.market, operator, operator.address, sum(amounts.values()))
        money.deposit(self.market, operator, amounts)

    def change_key(self, account):
        old = self.keys[account]
        new = self.keys[account] = key(old.address)
        signature = sign(new, key_change_data(self.market.domain, old.address, new.address))
        self.market.send(old, "changeKey", new.address, signature)
        self.chain.provide_gas(new.address)

    def open(self, day):
        open_day(self.market, self.keys[OPERATOR], self.settings.terms(day))

    def offer(self, day, orders_of):
        """One batch. Returns the receipt of each offer that was accepted."""
        state, domain = self.market.day(day), self.market.domain
        terms = state.terms, state.terms_hash
        self._nonce += 1
        offers = [
            sign_offer(self.keys[owner], domain, *terms, Orders.from_rows(rows), self._nonce)
            for owner, rows in orders_of.items()
        ]
        outcomes = relay_offers(self.market, self.keys[OPERATOR], day, offers)
        return {
            event.participant: OfferReceipt.of(SignedOffer.of(domain, *terms, offer), event)
            for offer, event in zip(offers, outcomes, strict=True)
            if hasattr(event, "arrival")
        }

    def settle(self, day):
        self.chain.set_time(max(self.chain.now(), self.market.day(day).terms.gate))
        settle_day(self.market, self.keys[ORACLE], day, self.documents, self.grid)

    def settle_first_slot(self, day, inputs=None):
        """As an oracle that then stops. `inputs` takes the place of its document."""
        market, oracle = self.market, self.keys[ORACLE]
        self.chain.set_time(self.settings.terms(day).gate)
        state = market.day(day)
        record = day_record(market.day_events(state))
        plan = plan_day(self.settings, state.terms, record.orders, None, {})
        digest = self.documents.put(inputs or Inputs(day, None, None, None).to_bytes())
        load_offers(market, oracle, state, record.offers)
        results = slot_results(self.market, record, plan.allowed_wh, plan.result)
        post_results(market, oracle, market.day(day), digest, results[:1])

    def meter(self, day, rows):
        """Rows of participant, slot, Wh imported and Wh exported."""
        market, utility, state = self.market, self.keys[UTILITY], self.market.day(day)
        result = day_record(market.day_events(state)).result
        signed = sign_readings(utility, market, state, Readings.from_rows(rows))
        post_readings(market, utility, state, result, signed)
        close_day(market, utility, day)


@contextmanager
def new_market(path, grid=None, node=None, simulated=True, **keys):
    settings = Settings.from_dict(keys)

    def deploy(chain):
        for role in ("operator", "utility", "oracle"):
            chain.provide_gas(key(role).address)
        roles = {"utility": key("utility").address, "oracle": key("oracle").address}
        published = Published(settings, grid.digest if grid else None)
        return create_market(chain, key("operator"), published, **roles)

    create_ledger(path, deploy, simulated=simulated, genesis_time=START, node=node)
    with open_ledger(path, write=True, node=node) as ledger:
        yield Hands(ledger, settings, grid)


@contextmanager
def neighbours(path, grid=None, node=None, buses=(0, 0, 0), **keys):
    """Ann and Bob buy, and Sun sells. Monday is open."""
    with new_market(path, grid, node, **keys) as hands:
        for name, bus in zip(("Ann", "Bob", "Sun"), buses, strict=True):
            hands.join(name, sells=name == "Sun", bus=bus)
        hands.deposit({ANN: 100 * BAHT, BOB: 100 * BAHT})
        hands.open(MONDAY)
        yield hands


OFFERS = {
    ANN: [buy(NOON, 2_000, 5_000_000), buy(NOON + 1, 1_000)],
    BOB: [buy(NOON, 2_000, 4_000_000)],
    SUN: [sell(NOON, 3_000, 3_000_000), sell(NOON + 1, 1_000)],
}
"""At noon 3 kWh trade at 3.5: Ann buys 2 and Bob 1. At 12:15 Ann buys 1 at the reference price."""


def play_monday(hands):
    receipts = hands.offer(MONDAY, OFFERS)
    hands.settle(MONDAY)
    return receipts
