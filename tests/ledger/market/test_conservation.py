"""No block makes or loses a unit of money, and each connection fee is collected once."""

from collections import Counter

import pytest

from clearing.tables import Readings
from ledger.market.days import void_day
from ledger.market.events import (
    CreditPaid,
    DebtPaid,
    Deposited,
    FeeCollected,
    SlotSettled,
    Withdrawn,
)
from ledger.market.market import OPERATOR, ROLES, UTILITY
from ledger.market.money import token_balance
from ledger.market.signatures import FeeTerms
from tests.ledger.market.random_days import PEOPLE, random_day
from tests.ledger.market.stand import Stand, embedded_chain, terms_of

FEE = 10**9 + 1
FUNDS = 10**12


def play_two_days(stand):
    """One is metered; the other is voided half way. Then everyone takes what it can."""
    market = stand.market
    stand.register(len(PEOPLE))
    stand.fund(dict.fromkeys(PEOPLE, FUNDS))
    first = terms_of(0, window_end=26, pricing="pay-as-bid")
    second = terms_of(1, window_end=13, buyer_share_bps=3_333)
    days = [random_day(seed, terms, 5_000) for seed, terms in enumerate([first, second])]
    for day, terms in zip(days, [first, second], strict=True):
        stand.open(terms)
        stand.offer(terms, day.tables())

    stand.settle(first, days[0].allow, days[0].rate)
    stand.meter(first, Readings.from_rows(days[0].readings))
    stand.settle(second, days[1].allow, days[1].rate, slots=6)
    market.chain.set_time(second.read_by + 1)
    void_day(market, stand.keys.utility, second.day)

    stand.fund(dict.fromkeys([*PEOPLE, UTILITY], FUNDS))
    signers = stand.signers | {UTILITY: stand.keys.utility}
    for owner, signer in signers.items():
        market.withdraw(signer, market.account(owner).free)
    market.withdraw(stand.keys.operator, market.account(OPERATOR).free)


@pytest.mark.parametrize("from_deposit", [False, True])
def test_money_is_conserved_after_every_block(tmp_path, monkeypatch, from_deposit):
    # Small transactions, so that blocks end in the middle of every stage.
    monkeypatch.setattr("ledger.market.batches.TRANSACTION_GAS_CAP", 1_000_000)
    with embedded_chain(tmp_path) as chain:
        stand = Stand(chain, metered=True, fee=FeeTerms(FEE, from_deposit, 5_000))
        play_two_days(stand)

        inside, fees, blocks_with = 0, Counter(), Counter()
        for block in range(stand.market.created_at, chain.head().number + 1):
            market = stand.market.at(block)
            events = list(market.events(first=block))
            blocks_with.update(set(map(type, events)))
            for event in events:
                match event:
                    case Deposited():
                        inside += event.amount
                    case Withdrawn():
                        inside -= event.amount
                    case FeeCollected():
                        fees[event.participant] += event.amount
            people = market.participants()
            accounts = people + [market.account(role) for role in ROLES]
            owned = sum(account.free + account.locked + account.held for account in accounts)
            assert owned == inside == token_balance(market, market.address), block
            assert all(fees[account.id] + account.fee_due == FEE for account in people), block

    assert inside == 0
    assert FEE in fees.values()
    assert blocks_with[SlotSettled] > 2
    assert blocks_with[DebtPaid] and blocks_with[CreditPaid]
