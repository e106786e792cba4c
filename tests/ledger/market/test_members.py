"""Every signed message of contract v2, as Python makes it and the contract takes it."""

from dataclasses import replace

import pytest

from clearing.errors import PeerwattError
from clearing.rules import COMMUNITY_2
from clearing.tables import BUY, Orders, Readings
from ledger.errors import Reverted
from ledger.market import actions, passkeys
from ledger.market.events import Withdrawn
from ledger.market.layouts import day_number
from ledger.market.market import OPERATOR, ORACLE
from ledger.market.members import register
from ledger.market.money import deposit, is_reference_used, mint, token_balance
from ledger.market.offers import sign_offer, submit_offer
from ledger.market.signatures import (
    Delegate,
    Registration,
    digest_of_data,
    is_signed_by,
    registration_data,
    sign,
)
from ledger.market.values import Connection
from tests.ledger.market.stand import Stand, community_terms, embedded_chain
from tests.passkey import Passkey

DAY = 86_400


@pytest.fixture
def stand(tmp_path):
    with embedded_chain(tmp_path) as chain:
        stand = Stand(chain, rules=COMMUNITY_2)
        stand.register(2, limit_watts=8000)
        stand.fund({1: 10**11})
        yield stand


def test_a_passkey_joins_and_is_paid_out_with_no_key_of_its_own(stand):
    market, operator, passkey = stand.market, stand.keys.operator, Passkey()
    form = market.completed(Registration(passkey.address, "มะลิ" * 16, 3, 5000, True, phase=2), None)
    data = registration_data(market.domain, form)
    signature = passkey.sign(digest_of_data(data))
    assert is_signed_by(passkey.address, data, signature)
    assert not passkeys.verify(bytes(32), signature)
    register(market, operator, [replace(form, signature=signature)])
    assert (market.account(3).name, market.account(3).phase) == ("มะลิ" * 16, 2)

    stand.fund({3: 500})
    payout = actions.Withdrawal(passkey.address, operator.address, 200)
    consent = actions.next_consent(market, passkey.address)
    signature = passkey.sign(digest_of_data(payout.data(market.domain, consent)))
    consent = replace(consent, signature=signature)
    actions.relay(market, stand.keys.oracle, payout, consent)
    assert (market.account(3).free, token_balance(market, operator.address)) == (300, 200)
    assert [event.to for event in market.events([Withdrawn])] == [operator.address]
    with pytest.raises(Reverted, match="used or overtaken"):
        actions.relay(market, stand.keys.oracle, payout, consent)


def test_changes_and_leaving_wait_for_the_days_that_are_open(stand):
    market, one, two = stand.market, stand.signers[1], stand.signers[2]
    first, second = community_terms(0), community_terms(1)
    stand.open(first)
    account = market.account(1)
    form = market.completed(
        Registration(one.address, account.name, 7, 400, False, phase=3), account
    )
    signature = sign(one, registration_data(market.domain, form))
    register(market, stand.keys.operator, [replace(form, signature=signature)])
    actions.act(market, two, actions.Leave(two.address))
    stand.open(second)
    before = Connection(1, 0, 8000, True)
    assert market.connections(market.day(first.day)) == {1: before, 2: before}
    assert market.connections(market.day(second.day)) == {1: Connection(7, 3, 400, False)}
    assert market.account(2).membership.ends_at == second.start


def test_a_delegate_offers_until_the_member_speaks(stand):
    market, member, agent = stand.market, stand.signers[1], stand.keys.participant("agent")
    stand.open(terms := community_terms())
    allowed = Delegate(agent.address, 10**10, day_number(terms.day))
    actions.act(market, member, actions.Delegation(member.address, allowed))
    assert market.account(1).membership.delegate == allowed

    def offer(signer, nonce):
        bound = market.domain, terms, market.day(terms.day).terms_hash
        orders = Orders.from_rows([(1, 48, BUY, 1000, 3_000_000)])
        signed = sign_offer(signer, *bound, orders, nonce, member.address)
        return submit_offer(market, stand.keys.operator, terms.day, signed)

    assert offer(agent, 2**62).by_delegate
    assert not offer(member, 1).by_delegate
    with pytest.raises(Reverted, match="its own offer"):
        offer(agent, 2)


def test_keys_move_by_change_by_recovery_and_for_the_oracle(stand):
    market, keys = stand.market, stand.keys
    changed, recovered, oracle = map(keys.participant, ["changed", "recovered", "oracle"])
    market.change_key(stand.signers[1], changed)
    market.replace_oracle(keys.operator, actions.accept(market, oracle, ORACLE))
    begin = actions.BeginRecovery(1, actions.accept(market, recovered, 1))
    actions.relay(market, keys.operator, begin, actions.agree(market, keys.utility, begin))
    actions.act(market, changed, actions.StopRecovery(changed.address))
    assert market.account(1).membership.recovery is None
    actions.relay(market, keys.operator, begin, actions.agree(market, keys.utility, begin))
    market.chain.set_time(market.chain.now() + 14 * DAY)
    actions.finish_recovery(market, keys.operator, 1)
    assert (market.account(1).key, market.account(ORACLE).key) == (
        recovered.address,
        oracle.address,
    )
    assert "RecoveryStopped" in {type(event).__name__ for event in market.events()}


def test_corrections_are_charged_at_the_utilitys_rates(stand):
    stand.open(terms := community_terms())
    stand.settle(terms)
    stand.meter(terms, Readings.from_rows([(1, 48, 1000, 0)]))
    # The second member's reading was missing, and is 1 kWh beyond its limit.
    done = stand.correct(terms, Readings.from_rows([(1, 48, 0, 500), (2, 48, 3000, 0)]))
    assert [event.changes.owed.tolist() for event in done] == [[-6_638_200_000], [11_596_400_000]]
    (again,) = stand.correct(terms, Readings.from_rows([(1, 48, 0, 1500)]))
    assert (again.revision, again.changes.owed.tolist()) == (2, [-1_680_000_000])
    assert len(stand.market.corrections(stand.market.day(terms.day))) == 3


def test_a_reference_is_good_once(stand):
    market, operator, reference = stand.market, stand.keys.operator, b"\1" * 32
    mint(market, operator, operator.address, 10)
    deposit(market, operator, {2: 5}, reference)
    assert is_reference_used(market, OPERATOR, reference)
    with pytest.raises(Reverted, match="recorded already"):
        deposit(market, operator, {1: 5}, reference)


def test_the_studys_contract_says_what_it_cannot_do(tmp_path):
    with embedded_chain(tmp_path) as chain:
        stand = Stand(chain)
        with pytest.raises(PeerwattError, match="study's rules, under which nobody can leave"):
            actions.act(stand.market, stand.keys.operator, actions.Leave(""))
