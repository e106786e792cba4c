"""A ledger under the community rules in which every kind of event happens."""

from dataclasses import replace

from clearing.tables import Orders, Readings
from ledger.market import actions
from ledger.market.days import close_day, void_day
from ledger.market.layouts import day_number
from ledger.market.market import OPERATOR, ORACLE, UTILITY
from ledger.market.members import give_notice, register, suspend
from ledger.market.offers import sign_offer, submit_offer
from ledger.market.readings import correct_readings, post_readings, sign_readings
from ledger.market.records import day_record
from ledger.market.signatures import Delegate, Registration, digest_of_data, registration_data, sign
from tests.passkey import Passkey
from tests.peerwatt.audit.ledgers import ANN, BAHT, BOB, DAYS, NOON, SUN, buy, key, sell

PIA, WAL, LATE = 4, 5, 6
DAY = 86_400
SETTINGS = {"rules": "community", "connection_fee": "30"}
# Deploys code that answers every call with ERC-1271's word for a good signature.
_WALLET = bytes.fromhex("6010600a5f3960105ff3631626ba7e60e01b60005260206000f3")


class Wallet:
    def __init__(self, chain, payer):
        self.address = chain.send(payer, None, _WALLET).created


def signature_of(signer, data):
    if isinstance(signer, Passkey):
        return signer.sign(digest_of_data(data))
    return b"by the wallet's own rules" if isinstance(signer, Wallet) else sign(signer, data)


def enrol(hands, signer, name, watts=8_000, sells=False, fee=None, **place):
    market = hands.market
    form = replace(Registration(signer.address, name, 0, watts, sells), **place)
    form = market.completed(form, market.account_of(signer.address))
    if fee is not None:
        form = replace(form, fee=replace(form.fee, amount=fee))
    signature = signature_of(signer, registration_data(market.domain, form))
    register(market, hands.keys[OPERATOR], [replace(form, signature=signature)])
    hands.keys[market.account_of(signer.address).id] = signer


def relay(hands, account, action):
    market, signer = hands.market, hands.keys[account]
    consent = actions.next_consent(market, signer.address)
    signature = signature_of(signer, action.data(market.domain, consent))
    actions.relay(market, hands.keys[OPERATOR], action, replace(consent, signature=signature))


def delegate_offers(hands, member, day, rows, nonce):
    market, agent, address = hands.market, key("agent"), hands.keys[member].address
    allowed = Delegate(agent.address, 20 * BAHT, day_number(day))
    relay(hands, member, actions.Delegation(address, allowed))
    state = market.day(day)
    bound = market.domain, state.terms, state.terms_hash
    offer = sign_offer(agent, *bound, Orders.from_rows(rows), nonce, address)
    submit_offer(market, hands.keys[OPERATOR], day, offer)


def correct(hands, day, rows):
    state = hands.market.day(day)
    record = day_record(hands.market.day_events(state))
    correct_readings(hands.market, hands.keys[UTILITY], state, record, Readings.from_rows(rows))


def begin_recovery(hands, member, new):
    begin = actions.BeginRecovery(member, actions.accept(hands.market, new, member))
    relay(hands, UTILITY, begin)


def play_monday(hands):
    """Sun sells 3 kWh at noon, at 3.5: 2 to Ann, and 1 to Pia, whose delegate bids."""
    monday, operator = DAYS[0], hands.keys[OPERATOR]
    enrol(hands, key("Ann"), "Ann")
    enrol(hands, key("Bob"), "Bob")
    enrol(hands, key("Sun"), "Sun", watts=40_000, sells=True)
    enrol(hands, Passkey(), "Pia")
    enrol(hands, Wallet(hands.chain, operator), "Wal", sells=True, fee=BAHT)
    hands.deposit(dict.fromkeys((ANN, SUN, PIA, WAL), 50 * BAHT) | {BOB: BAHT})
    hands.open(monday)
    enrol(hands, key("Ann"), "Ann", watts=12_000, bus=4, phase=2)
    relay(hands, BOB, actions.Leave(key("Bob").address))
    give_notice(hands.market, operator, WAL)

    delegate_offers(hands, PIA, monday, [buy(NOON, 2_000, 3_500_000)], nonce=1)
    delegate_offers(hands, ANN, monday, [buy(NOON, 500)], nonce=2**62)
    hands.offer(monday, {ANN: [buy(NOON, 2_000, 5_000_000)], SUN: [sell(NOON, 3_000, 3_000_000)]})
    hands.settle(monday)
    enrol(hands, key("Late"), "Late")
    hands.chain.set_time(hands.market.day(monday).terms.start + DAY)
    hands.meter(
        monday,
        [
            # Sun delivers 1 kWh too little, which Wal has to spare. Pia's reading is missing.
            *[(ANN, NOON, 2_000, 0), (SUN, NOON, 0, 2_000), (WAL, NOON, 0, 1_000)],
            # Bob's is missing, so only 1 of Sun's 2 kWh is shared.
            *[(ANN, 60, 1_000, 0), (SUN, 60, 0, 2_000)],
            # Ann is 0.5 kWh beyond Monday's limit.
            (ANN, 80, 2_500, 0),
        ],
    )
    correct(hands, monday, [(BOB, 60, 400, 0)])
    correct(hands, monday, [(BOB, 60, 1_000, 0)])


def play_weeks(hands):
    """Then a day that nobody settles or reads, every move of a key, and a day half read."""
    play_monday(hands)
    market, chain, keys = hands.market, hands.chain, hands.keys
    wednesday, last = DAYS[2], DAYS[30]
    relay(hands, PIA, actions.Withdrawal(keys[PIA].address, keys[OPERATOR].address, BAHT))
    relay(hands, WAL, actions.Withdrawal(keys[WAL].address, keys[WAL].address, 2 * BAHT))
    chain.provide_gas(keys[SUN].address)
    unsigned = actions.next_consent(market, keys[SUN].address)
    own = actions.Withdrawal(keys[SUN].address, keys[SUN].address, 3 * BAHT)
    actions.relay(market, keys[SUN], own, unsigned)

    hands.open(wednesday)
    hands.offer(wednesday, {SUN: [sell(NOON, 1_000)]})
    suspend(market, keys[OPERATOR], SUN, True)
    chain.set_time(market.day(wednesday).terms.settle_by + 1)
    void_day(market, keys[OPERATOR], wednesday)
    market.send(keys[OPERATOR], "vacate", [BOB])
    enrol(hands, key("Bob"), "Bob")

    new = actions.accept(market, key("Ann 2"), ANN)
    relay(hands, ANN, actions.KeyChange(keys[ANN].address, new))
    keys[ANN], keys[ORACLE] = key("Ann 2"), key("oracle 2")
    market.replace_oracle(keys[OPERATOR], actions.accept(market, keys[ORACLE], ORACLE))
    chain.provide_gas(keys[ORACLE].address)
    begin_recovery(hands, BOB, key("Bob 2"))
    relay(hands, BOB, actions.StopRecovery(keys[BOB].address))
    begin_recovery(hands, BOB, key("Bob 2"))
    chain.set_time(chain.now() + 14 * DAY)
    actions.finish_recovery(market, keys[OPERATOR], BOB)
    close_day(market, keys[OPERATOR], wednesday)
    begin_recovery(hands, LATE, key("Late 2"))

    hands.open(last)
    hands.settle(last)
    state = market.day(last)
    chain.set_time(state.terms.start + DAY)
    signed = sign_readings(keys[UTILITY], market, state, Readings.from_rows([(BOB, 0, 700, 0)]))
    post_readings(market, keys[UTILITY], state, day_record([]).result, signed[:1])
