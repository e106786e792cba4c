"""The worked cases of late readings and mistakes in docs/community.md, from the chain's events.

Figures are by hand: retail 5.7982, feed-in 1.68, wheeling 0.198 and a reference of 3.7391.
"""

from collections import Counter
from dataclasses import replace
from decimal import Decimal

import pytest

from clearing.errors import InputError, PeerwattError
from clearing.rules import COMMUNITY_2, COMMUNITY_3
from clearing.tables import ATO, BUY, SELL, MarkedReadings, Orders, Readings
from clearing.units import format_money, parse_money
from ledger.chains.node import NodeChain
from ledger.errors import Reverted
from ledger.formats.action import SignedAction
from ledger.market import actions, members
from ledger.market import events as on
from ledger.market.days import close_day, replace_rates
from ledger.market.market import UTILITY
from ledger.market.money import is_adjustment_used, recent_arrears, withdrawable
from ledger.market.postings import can_post, plan_posting, post
from ledger.market.refusals import AdjustmentKind, Stage
from ledger.market.signatures import FeeTerms
from tests.anvil import running_anvil
from tests.ledger.market.stand import GENESIS, HOUR, Stand, community_terms, embedded_chain

A, B, S = 1, 2, 3
NOON, DAY, FLOOR = 48, 24 * HOUR, 1_779_000
FEE, FUNDS = parse_money("8500"), parse_money("1000")
TERMS = community_terms(rules=COMMUNITY_3)
THREE_HOMES = {A: 3000, B: 1000, S: -2000}


def added_to_debt(plan, owner):
    before, after = (it.charged[it.participant == owner].sum() for it in (plan.before, plan.after))
    return after - before


def founded(chain, rules):
    stand = Stand(chain, fee=FeeTerms(FEE, share_bps=5_000), rules=rules)
    stand.register(2, 20_000, sells=False)
    stand.register(1, 20_000)
    stand.fund(dict.fromkeys([B, S, UTILITY], FUNDS))
    return stand


@pytest.fixture(scope="module")
def node():
    with running_anvil("--timestamp", GENESIS) as anvil:
        yield anvil, founded(NodeChain(anvil.url), COMMUNITY_3)


@pytest.fixture
def stand(node):
    anvil, stand = node
    before = anvil.rpc("evm_snapshot")
    stand.market = type(stand.market)(NodeChain(anvil.url), stand.market.address)
    yield stand
    anvil.rpc("evm_revert", before)


def nets(by_member, slots=(NOON,)):
    return Readings.from_rows(
        (who, slot, max(net, 0), max(-net, 0)) for slot in slots for who, net in by_member.items()
    )


def trade(stand, terms, *orders, slots=(NOON,)):
    stand.open(terms)
    offers = [
        (who, Orders.from_rows((who, slot, *rest) for slot in slots)) for who, *rest in orders
    ]
    stand.offer(terms, offers)
    stand.settle(terms)


def benefits(stand, terms=TERMS):
    outcomes = stand.record(terms).outcomes(terms)
    return [format_money(outcomes[who].benefit) for who in (A, B, S)]


def sellers_fee(stand):
    """Half of the gain in the events that stand, which the contract must have taken."""
    latest = {(e.day, e.slot): e.deviations for e in stand.market.events([on.SlotPosted])}
    fee = sum(int(read.gain[read.participant == S].sum()) for read in latest.values()) // 2
    assert stand.market.account(S).fee_due == FEE - fee
    return format_money(fee)


def changes(stand):
    """Each member's balance, less what it paid in."""
    paid = Counter()
    for event in stand.market.events([on.Deposited]):
        paid[event.account] += event.amount
    return [
        format_money(one.free + one.locked + one.held - one.debt - paid[one.id])
        for one in stand.market.participants()
    ]


def test_a_missing_reading_is_supplied_and_then_the_sellers_is_restated(stand):
    stand.open(TERMS)
    stand.market.chain.set_time(TERMS.end)
    stand.post(TERMS, nets({A: 3000, S: -2000}))
    assert stand.record(TERMS).posted.shared_wh.tolist() == [2000, -2000]
    assert benefits(stand) == ["3.9202", "0", "3.9202"]

    stand.post(TERMS, nets(THREE_HOMES))
    assert (benefits(stand), sellers_fee(stand)) == (["2.94015", "0.98005", "3.9202"], "1.9601")
    assert changes(stand) == ["-14.45445", "-4.81815", "5.3201"]

    stand.post(TERMS, nets(THREE_HOMES | {S: 0}))
    assert (benefits(stand), sellers_fee(stand)) == (["0", "0", "0"], "0")
    assert changes(stand) == ["-17.3946", "-5.7982", "0"]


def test_traders_wait_for_their_readings_and_then_lose_their_wheeling(stand):
    trade(stand, TERMS, (S, SELL, 2000, ATO), (B, BUY, 2000, ATO))
    stand.market.chain.set_time(TERMS.end)
    stand.meter(TERMS, nets({A: 0}))
    assert stand.market.account(S).held == parse_money("7.2802")

    stand.meter(TERMS, nets({A: 0, B: 0, S: 0}))
    assert (changes(stand), sellers_fee(stand)) == (["0", "-0.396", "-0.396"], "0")
    assert [one.locked + one.held for one in stand.market.participants()] == [0, 0, 0]
    assert stand.market.active_days() == []


def test_selling_at_the_floor_does_not_avoid_the_fee(stand):
    trade(stand, TERMS, (S, SELL, 2001, FLOOR), (B, BUY, 2000, ATO))
    stand.meter(TERMS, nets({B: 2000, S: -2000}))
    assert stand.record(TERMS).result.prices == {NOON: FLOOR}
    assert (benefits(stand), sellers_fee(stand)) == (["0", "7.8404", "0"], "1.9601")


@pytest.mark.parametrize("days_open", [5, 3], ids=["the file is late", "the service was down"])
def test_days_are_billed_forty_days_on_as_if_they_had_been_read_daily(stand, days_open):
    days = [community_terms(later, rules=COMMUNITY_3) for later in range(5)]
    for terms in days[:days_open]:
        stand.open(terms)
    stand.market.chain.set_time(TERMS.start + 40 * DAY)
    for terms in days[days_open:]:
        stand.open(terms)
    for terms in days:
        stand.meter(terms, nets(THREE_HOMES))
        assert benefits(stand, terms) == ["2.94015", "0.98005", "3.9202"]
    assert changes(stand) == ["-72.27225", "-24.09075", "26.6005"]


@pytest.mark.parametrize(
    ("rules", "together"), [(COMMUNITY_2, "470.424"), (COMMUNITY_3, "-47.52")], ids=["v2", "v3"]
)
def test_two_who_trade_all_day_use_nothing_and_are_read_late(stand, rules, together):
    """120 kWh are traded. Each pays 0.099 on the trade, and again on undoing it."""
    if rules == COMMUNITY_2:
        stand = founded(stand.market.chain, rules)
    terms, all_day = replace(TERMS, rules=rules), range(96)
    trade(stand, terms, (S, SELL, 1250, ATO), (B, BUY, 1250, ATO), slots=all_day)
    stand.market.chain.set_time(terms.read_by + 1)
    assert close_day(stand.market, stand.keys.utility, terms.day).stage == Stage.CLOSED
    (stand.post if rules.restates else stand.correct)(terms, nets({B: 0, S: 0}, all_day))
    fee = format_money(FEE - stand.market.account(S).fee_due)
    assert sum(map(Decimal, [*changes(stand), fee])) == Decimal(together)
    assert changes(stand)[1:] == ["-23.76"] * 2 or not rules.restates


def test_a_mistyped_payment_is_taken_back(stand):
    stand.fund({A: parse_money("618")})
    stand.adjust(A, AdjustmentKind.PAYMENT_REVERSED, parse_money("556.20"), "61.80, not 618.00")
    (adjusted,) = stand.market.events([on.Adjusted])
    assert (format_money(adjusted.owed), adjusted.reason) == ("556.2", "61.80, not 618.00")
    assert format_money(withdrawable(stand.market, stand.market.account(A))) == "61.8"
    with pytest.raises(Reverted, match=r"only 61\.8 is free"):
        stand.market.withdraw(stand.signers[A], parse_money("618"))


def refusal(step, *arguments, **options):
    with pytest.raises(Reverted) as refused:
        step(*arguments, **options)
    assert "refused the call" not in str(refused.value)
    return refused.value.name


def test_only_slots_that_differ_are_sent_and_a_plan_is_good_once(stand):
    market, terms = stand.market, replace(TERMS, standing_charge=parse_money("0.96"))
    stand.open(terms)
    assert not can_post(market.day(terms.day), terms.gate - 1)
    assert refusal(stand.post, terms, nets(THREE_HOMES)) == "WrongStage"
    market.chain.set_time(terms.end)
    first = stand.post(terms, nets(THREE_HOMES, [1, 2, 3]))
    assert (first.slots, format_money(added_to_debt(first, B))) == ([1, 2, 3], "14.48445")
    assert refusal(post, market, stand.keys.utility, first) == "WrongRevision"
    assert not stand.post(terms, nets(THREE_HOMES, [3, 2, 1]))

    marked = MarkedReadings.of(nets(THREE_HOMES, [1, 2]))
    marked.estimated[-1] = 1
    assert stand.post(terms, marked).slots == [2, 3]
    assert stand.record(terms).posted.estimated.tolist() == [0, 0, 0, 0, 0, 1]
    with pytest.raises(InputError, match="slot 2 is not among those"):
        stand.post(terms, marked, slots=[1])

    replace_rates(market, stand.keys.operator, TERMS)
    again = stand.post(TERMS, None)
    assert (again.slots, format_money(added_to_debt(again, B))) == ([1, 2, 3], "-0.02")
    market.chain.set_time(terms.end + 366 * DAY + 1)
    assert not can_post(market.day(terms.day), market.chain.now())
    assert refusal(stand.post, TERMS, nets({A: 1})) == "DeadlinePassed"


def test_rates_stay_on_a_day_that_has_a_trade_or_may_get_one(stand):
    market, operator = stand.market, stand.keys.operator
    stand.open(TERMS)
    assert refusal(replace_rates, market, operator, TERMS) == "WrongStage"
    traded = community_terms(1, rules=COMMUNITY_3)
    trade(stand, traded, (S, SELL, 2000, ATO), (B, BUY, 2000, ATO))
    assert refusal(replace_rates, market, operator, traded) == "DayHasTrades"


def test_an_unlisted_seller_reaches_back_and_a_listed_one_has_its_fee_lowered(stand):
    market, operator = stand.market, stand.keys.operator
    stand.open(TERMS)
    market.chain.set_time(TERMS.end)
    stand.post(TERMS, nets({A: 4000, B: -2000, S: -2000}))
    assert benefits(stand) == ["3.9202", "0", "3.9202"]

    reach, consent = stand.signed_reach(B, TERMS.day, TERMS.day, 20_000, sells=True)
    signed = SignedAction.from_bytes(
        SignedAction.of(market.domain, reach, consent).to_bytes(), "it"
    )
    assert (signed.action, signed.consent) == (reach, consent)
    assert refusal(actions.relay, market, stand.keys.utility, reach, consent) == "NotOperator"
    actions.relay(market, operator, reach, consent)
    assert refusal(actions.relay, market, operator, reach, consent) == "WrongNonce"
    assert stand.post(TERMS, None).slots == [NOON]
    assert benefits(stand) == ["7.8404", "3.9202", "3.9202"]

    stand.reach_back(S, None, None, 0, fee=FeeTerms(parse_money("0.96"), share_bps=5_000))
    first, second = market.events([on.ReachedBack])
    assert (first.participant, first.first_day, first.sells) == (B, 20270116, True)
    assert (format_money(second.fee_returned), market.account(S).fee_due) == ("1.0001", 0)
    assert members.totals(market, S).fee_paid == parse_money("0.96")


def test_an_adjustment_is_bounded_and_its_reference_works_once(stand):
    market, reference = stand.market, b"\1" * 32
    goodwill = actions.Adjustment(A, AdjustmentKind.GOODWILL, 2**70, reference, "น้ำท่วม <b>")
    consent = actions.agree(market, stand.keys.utility, goodwill)
    file = SignedAction.of(market.domain, goodwill, consent).to_bytes()
    assert SignedAction.from_bytes(file, "it").action == goodwill
    actions.relay(market, stand.keys.operator, goodwill, consent)
    assert is_adjustment_used(market, reference) and market.account(A).debt == -(2**70)
    assert refusal(stand.adjust, A, goodwill.kind, 1, reference=reference) == "ReferenceUsed"
    assert refusal(stand.adjust, A, goodwill.kind, 1, reason="") == "BadReason"
    with pytest.raises(Reverted, match=r"at most 1000$"):
        stand.adjust(B, AdjustmentKind.PAYMENT_REVERSED, FUNDS + 1)


def test_a_held_key_is_noted_until_it_changes(stand):
    members.note_held_keys(stand.market, stand.keys.operator, [A, S])
    stand.market.chain.provide_gas(stand.signers[A].address)
    stand.market.change_key(stand.signers[A], stand.keys.participant("her own"))
    assert members.held_keys(stand.market) == {S}


def test_a_debt_from_before_the_first_day_is_no_arrears(stand):
    stand.market.chain.provide_gas(stand.signers[S].address)
    stand.market.withdraw(stand.signers[S], FUNDS)
    stand.adjust(S, AdjustmentKind.PAYMENT_REVERSED, FUNDS)
    assert (stand.market.account(S).debt, stand.market.last_day()) == (FUNDS, None)
    assert recent_arrears(stand.market) == []


def test_a_seller_whose_debt_grows_from_day_to_day_is_in_arrears(stand):
    """It sells and then imports, so its proceeds never cover what it owes."""
    for later in range(2):
        assert recent_arrears(stand.market) == []
        terms = community_terms(later, rules=COMMUNITY_3)
        stand.open(terms)
        orders = {S: SELL, B: BUY}.items()
        stand.offer(terms, [(o, Orders.from_rows([(o, NOON, side, 1, ATO)])) for o, side in orders])
    for later in range(2):
        stand.settle(terms := community_terms(later, rules=COMMUNITY_3))
        stand.meter(terms, nets({B: 0, S: 5000}, range(96)))
    assert [(it.account.id, it.days) for it in recent_arrears(stand.market)] == [(S, 2)]


def test_the_earlier_contract_says_what_it_cannot_do(stand):
    stand = founded(stand.market.chain, COMMUNITY_2)
    stand.open(TERMS)
    for wish in (
        lambda: plan_posting(stand.market, stand.market.day(TERMS.day), None),
        lambda: replace_rates(stand.market, stand.keys.operator, TERMS),
        lambda: stand.reach_back(A, TERMS.day, TERMS.day, 4, fee=FeeTerms()),
        lambda: stand.adjust(A, AdjustmentKind.GOODWILL, 1),
    ):
        with pytest.raises(PeerwattError, match="earlier community rules, under which nobody can"):
            wish()


@pytest.mark.parametrize("on_a_node", [True, False])
def test_a_batch_that_runs_out_of_gas_is_halved(tmp_path, monkeypatch, stand, on_a_node):
    with embedded_chain(tmp_path) as chain:
        stand = stand if on_a_node else founded(chain, COMMUNITY_3)
        stand.market.chain.set_time(TERMS.end)
        stand.open(TERMS)
        for module in ("node", "embedded"):
            monkeypatch.setattr(f"ledger.chains.{module}.TRANSACTION_GAS_CAP", 1_000_000)
        stand.post(TERMS, nets(THREE_HOMES, range(96)))
        assert stand.market.day(TERMS.day).postings.revision > 1
