"""Whatever a node does at any request, money moves once, and the message is true."""

import re
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import count

import pytest

from clearing.units import format_money
from ledger.chains import rpc
from ledger.chains.node import NodeChain
from ledger.errors import NodeUnreachable
from ledger.market.versions import open_market
from peerwatt.roles.session.served import DoorClient
from tests.anvil import running_anvil
from tests.hardhat import running_hardhat
from tests.pilot import Pilot, signer
from tests.processes import here
from tests.proxy import HangUp, error, proxied

SEND = "eth_sendRawTransaction"
NODES = {"anvil": running_anvil, "hardhat": running_hardhat}


def hang_up():
    raise HangUp


PASSING = [hang_up, lambda: error("limit exceeded", -32005)]
UNKNOWN = [lambda: error("it is in the TxPool, or not found in DB")]
FAULTS = {"a lost answer, then a rate limit as HTTP 200": PASSING, "unknown words": UNKNOWN}


@pytest.fixture(scope="module")
def markets(tmp_path_factory):
    """By node or rules, each made when first needed. Sun sells Baan 2 kWh at 4."""

    @cache
    def market_on(kind):
        node = stack.enter_context(NODES.get(kind, running_anvil)())
        pilot = Pilot(tmp_path_factory.mktemp(kind), here)
        pilot.at += ["--rpc", node.url]
        rules = {"rules": kind} if kind == "community" else {}
        pilot.create(start="2090-01-01T09:00", connection_fee=0, **rules)
        pilot.admit("Sun", "--sells")
        pilot.admit("Baan", deposit=100)
        pilot.do("operator", "market", "issue", 50, "--to", "Baan")
        pilot.do("operator", "market", "open")
        if rules:
            pilot.fund("Sun", 5)
        pilot.offer("Sun", "12:00,sell,2,4")
        pilot.offer("Baan", "12:00,buy,2,4")
        return node, pilot

    with ExitStack() as stack:
        yield market_on


class Trial:
    def __init__(self, node, pilot):
        self.node, self.pilot = node, pilot
        self.market = open_market(NodeChain(node.url), pilot.address)

    def run(self, urls, who, *command):
        at = ["--ledger", self.pilot.ledger, "--rpc", ",".join(urls)]
        return self.pilot.peerwatt(*command, *self.pilot.key(who), *at)

    def free(self, who):
        return format_money(self.market.account_of(signer(who).address).free)

    def sent(self, who):
        return int(self.node.rpc("eth_getTransactionCount", signer(who).address, "latest"), 16)

    def pass_the_gate(self):
        """As a real clock does: time moves on, and no block is made."""
        self.node.rpc("evm_increaseTime", 10 * 3600)

    @contextmanager
    def undone(self):
        snapshot = self.node.rpc("evm_snapshot")
        try:
            yield
        finally:
            self.node.rpc("evm_revert", snapshot)


@pytest.fixture
def trial(request, markets, monkeypatch):
    monkeypatch.setattr(rpc, "_RETRY_PAUSES", (0.001,) * 3)
    monkeypatch.setattr(rpc, "_BUSY_PAUSE", 0.001)
    node, pilot = markets(getattr(request, "param", "anvil"))
    trial = Trial(node, pilot)
    with trial.undone():
        yield trial


@contextmanager
def failing(url, at, faults):
    """The node does the work of each request, but from number `at` the faults answer for it."""
    with proxied(url) as proxy:
        answer = proxy.answer

        def faulty(request):
            honest = answer(request)
            since = len(proxy.seen) - at
            return faults[since]() if 0 <= since < len(faults) else honest

        proxy.answer = faulty
        yield proxy


# Baan's 100 has 2 × (4 + 0.1) locked. Sun gets 2 × (4 − 0.1).
WORK = {
    "deposit": ("Baan", ["wallet", "deposit", 5], "Baan", "91.8", "96.8"),
    "withdrawal": ("Baan", ["wallet", "withdraw", 5], "Baan", "91.8", "86.8"),
    "settlement": ("oracle", ["oracle", "settle"], "Sun", "0", "7.8"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    ("trial", "work"),
    # Under the community rules a withdrawal is a signed action, which takes another path.
    [*(("anvil", work) for work in WORK), ("community", "withdrawal")],
    indirect=["trial"],
)
def test_a_fault_at_each_request_in_turn(trial, work, fault):
    who, command, whose, before, after = WORK[work]
    with trial.undone():
        trial.pass_the_gate()
        assert trial.run([trial.node.url], who, *command).status == 0
        sent_in_all = trial.sent(who)
    for at in count(1):
        with trial.undone(), failing(trial.node.url, at, FAULTS[fault]) as proxy:
            trial.pass_the_gate()
            sent = trial.sent(who)
            finished = trial.run([proxy.url], who, *command)
            if len(proxy.seen) < at:
                break
            place = f"request {at}, {proxy.seen[at - 1]}: {finished.err}"
            if finished.status:
                assert FAULTS[fault] is UNKNOWN and "TxPool" in finished.err, place
                assert ("did run, as transaction 0x" in finished.err) == (trial.sent(who) > sent)
                assert work == "settlement" or trial.free(whose) == before, place
                finished = trial.run([trial.node.url], who, *command)
            assert finished.status == 0 and finished.out, place
            assert (trial.free(whose), trial.sent(who)) == (after, sent_in_all), place
    assert at > 15


def test_a_node_that_dies_with_the_transaction_leaves_its_hash(trial):
    with proxied(trial.node.url) as proxy:

        def dies(params, forward):
            proxy.down = bool(forward())
            raise HangUp

        proxy.rules[SEND] = dies
        finished = trial.run([proxy.url], "Baan", "wallet", "withdraw", 5, "--timeout", 1)
    (name,) = re.findall(r"Transaction (0x\w{64}) may have run", finished.err)
    assert trial.node.rpc("eth_getTransactionReceipt", name)["status"] == "0x1"


def test_a_relayed_withdrawal_whose_answer_is_lost_may_have_run(community, monkeypatch):
    request = DoorClient.request

    def unanswered(door, method, path, **options):
        answer = request(door, method, path, **options)
        if path == "actions":
            raise NodeUnreachable("the connection failed")
        return answer

    monkeypatch.setattr(DoorClient, "request", unanswered)
    with community.served():
        refusal = community.refused("Baan", "wallet", "withdraw", 5, "--timeout", 3)
    assert "may have been carried out" in refusal
    assert community.balance("Baan")["free"] == "95"


def test_a_transaction_that_is_mined_and_fails_is_named(trial):
    with proxied(trial.node.url) as proxy:

        def overtaken(params, forward):
            estimate = forward()
            trial.market.withdraw(signer("Baan"), 90 * 10**9)
            return estimate

        proxy.once("eth_estimateGas", overtaken)
        finished = trial.run([proxy.url], "Baan", "wallet", "withdraw", 5)
    (name,) = re.findall(r"transaction (0x\w{64}) failed", finished.err)
    assert trial.node.rpc("eth_getTransactionReceipt", name)["status"] == "0x0"


@pytest.mark.parametrize(
    "dies_at", ["eth_chainId", "eth_getLogs", SEND, "eth_getTransactionReceipt"]
)
@pytest.mark.parametrize("trial", NODES, indirect=True)
def test_a_day_settles_on_demand_while_the_first_url_dies(trial, dies_at):
    early = trial.run([trial.node.url], "oracle", "oracle", "settle", "--date", "2090-01-02")
    assert "takes offers until" in early.err
    trial.pass_the_gate()
    with proxied(trial.node.url) as first:

        def dies(params, forward):
            first.down = bool(forward())
            raise HangUp

        first.rules[dies_at] = dies
        finished = trial.run([first.url, trial.node.url], "oracle", "oracle", "settle")
    assert finished.status == 0 and first.down, finished.err
    assert (trial.free("Sun"), trial.free("Baan")) == ("7.8", "91.8")
    assert trial.pilot.peerwatt("audit", trial.pilot.ledger, "--rpc", trial.node.url).status == 0


@pytest.mark.parametrize("trial", NODES, indirect=True)
def test_a_fee_above_the_ceiling_sends_nothing(trial):
    sent = trial.sent("Baan")
    refusal = trial.pilot.refused("Baan", "wallet", "withdraw", 5, "--max-fee", "0.001")
    assert "above --max-fee, 0.001 gwei, so the transaction was not sent" in refusal
    assert "must be from 0" in trial.pilot.refused("Baan", "wallet", "withdraw", 5, "--max-fee=nan")
    assert trial.sent("Baan") == sent
    assert "Withdrew 5.00" in trial.pilot.do("Baan", "wallet", "withdraw", 5, "--max-fee", 9).out
