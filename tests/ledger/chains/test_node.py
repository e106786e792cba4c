"""What real nodes do to a client, played by anvil behind a proxy."""

import json
import socket
import threading
import time
from types import SimpleNamespace

import pytest

from ledger.chains import transactions
from ledger.chains.node import NodeChain
from ledger.errors import LedgerError, NodeRefused, NodeUnreachable, OutcomeUnknown, Reverted
from ledger.market.contract import Contract, deploy, token_artifact
from tests.anvil import running_anvil
from tests.paths import ROOT
from tests.pilot import signer
from tests.proxy import HangUp, error, proxied, result

OWNER, HOLDER = signer("operator"), signer("Baan").address
SEND = "eth_sendRawTransaction"


class Rig:
    def __init__(self, node, proxy):
        self.node, self.proxy = node, proxy
        chain = NodeChain(node.url)
        chain.provide_gas(OWNER.address)
        self.address = deploy(chain, OWNER, token_artifact(), "THB")

    def token(self, **options):
        return Contract(NodeChain(self.proxy.url, **options), token_artifact(), self.address)

    def mint(self, amount=1, **options):
        return self.token(**options).send(OWNER, "mint", HOLDER, amount)

    def minted(self, **options):
        return self.token(**options).call("balanceOf", HOLDER)

    def mine_on(self, method):
        """Blocks come as the client waits, so that no test depends on a timer."""

        def rule(params, forward):
            self.node.rpc("evm_mine")
            return forward()

        self.proxy.rules[method] = rule


@pytest.fixture
def rig(anvil):
    with proxied(anvil.url) as proxy:
        yield Rig(anvil, proxy)


@pytest.mark.parametrize("status", [200, 413])
def test_logs_come_whole_and_in_order_under_a_range_limit(rig, status):
    for amount in range(1, 8):
        rig.mint(amount)
        rig.node.rpc("anvil_mine", "0x4")

    def limited(params, forward):
        blocks = int(params[0]["toBlock"], 16) - int(params[0]["fromBlock"], 16) + 1
        return forward() if blocks <= 3 else (status, error("range too wide", -32005))

    rig.proxy.rules["eth_getLogs"] = limited
    logs = rig.token().chain.logs(rig.address, 2, 10**9)
    assert [int.from_bytes(log.data) for log in logs] == [1, 2, 3, 4, 5, 6, 7]


def test_a_node_that_serves_no_logs_is_an_error_and_not_an_empty_ledger(rig):
    rig.proxy.rules["eth_getLogs"] = lambda *_: error("history is pruned")
    with pytest.raises(NodeRefused, match="history is pruned"):
        list(rig.token().chain.logs(rig.address, 0, 9))


def test_a_dropped_transaction_is_sent_again(rig):
    rig.proxy.once(SEND, lambda *_: result("0x" + "00" * 32))
    rig.mint()
    assert rig.proxy.seen.count(SEND) >= 2
    assert rig.minted() == 1


def test_a_lost_answer_does_not_run_it_twice(rig):
    def lost(params, forward):
        forward()
        raise HangUp

    rig.proxy.once(SEND, lost)
    assert rig.mint().logs
    assert rig.minted() == 1


def test_an_outage_after_sending_says_that_it_may_have_run(rig):
    def then_down(params, forward):
        rig.proxy.down = True
        return forward()

    rig.proxy.once(SEND, then_down)
    with pytest.raises(NodeUnreachable, match=r"cannot reach the node.*may have run"):
        rig.mint(timeout=1)


def test_a_node_that_is_still_indexing_is_waited_for(rig):
    indexing = error("transaction indexing is in progress")
    rig.proxy.once("eth_getTransactionReceipt", lambda *_: indexing)
    assert rig.mint().logs


def test_a_stuck_transaction_is_replaced_at_a_higher_fee(rig):
    rig.node.rpc("evm_setAutomine", False)
    sent = []

    def dearer_blocks(params, forward):
        answer = forward()
        sent.append(rig.node.rpc("eth_getTransactionByHash", answer["result"]))
        if len(sent) == 2:
            rig.node.rpc("evm_mine")
        return answer

    rig.proxy.rules[SEND] = dearer_blocks
    receipt = rig.mint(timeout=12)
    first, second = (int(transaction["maxFeePerGas"], 16) for transaction in sent)
    assert second >= first * 1.25 and sent[0]["nonce"] == sent[1]["nonce"]
    assert "0x" + receipt.transaction.hex() == sent[1]["hash"]
    assert rig.minted() == 1


def test_after_a_time_out_the_next_command_replaces_what_was_left_pending(rig):
    rig.node.rpc("evm_setAutomine", False)
    with pytest.raises(NodeUnreachable, match=r"timed out: still pending.*0x\w{64}.* may have run"):
        rig.mint(5, timeout=3)
    rig.mine_on("eth_getTransactionReceipt")
    rig.mint(7)
    rig.node.rpc("evm_mine")
    assert rig.minted() == 7


def test_another_transaction_in_its_place_is_reported(rig):
    def overtaken(params, forward):
        Contract(NodeChain(rig.node.url), token_artifact(), rig.address).send(
            OWNER, "mint", HOLDER, 9
        )
        return forward()

    rig.proxy.once(SEND, overtaken)
    with pytest.raises(LedgerError, match="took this one's place"):
        rig.mint()
    assert rig.minted() == 9


def test_a_late_receipt_is_not_taken_for_another_transaction(rig):
    rig.proxy.rules["eth_getTransactionReceipt"] = lambda *_: result(None)
    with pytest.raises(OutcomeUnknown, match=r"without a receipt.*0x\w{64} may have run"):
        rig.mint(timeout=3)
    assert rig.minted() == 1


def test_an_interruption_names_the_transaction(rig, monkeypatch):
    def interrupt(seconds):
        raise KeyboardInterrupt

    rig.node.rpc("evm_setAutomine", False)
    monkeypatch.setattr(
        transactions, "time", SimpleNamespace(monotonic=time.monotonic, sleep=interrupt)
    )
    with pytest.raises(KeyboardInterrupt, match=r"Transaction 0x\w{64} may have run"):
        rig.mint()


def test_no_raise_passes_the_ceiling(rig):
    rig.node.rpc("evm_setAutomine", False)
    ceiling, fees = 2 * int(rig.node.rpc("eth_gasPrice"), 16), []

    def record(params, forward):
        answer = forward()
        if "result" in answer:
            sent = rig.node.rpc("eth_getTransactionByHash", answer["result"])
            fees.append(int(sent["maxFeePerGas"], 16))
        return answer

    rig.proxy.rules[SEND] = record
    with pytest.raises(OutcomeUnknown):
        rig.mint(timeout=2, max_fee=ceiling)
    assert fees[0] < max(fees) <= ceiling


@pytest.mark.parametrize("refusal", [(401, "no"), error("limit exceeded", -32005)])
def test_a_node_that_will_not_send_is_passed_over(rig, refusal):
    rig.proxy.rules[SEND] = lambda *_: refusal
    chain = NodeChain(f"{rig.proxy.url},{rig.node.url}")
    Contract(chain, token_artifact(), rig.address).send(OWNER, "mint", HOLDER, 1)
    assert rig.minted() == 1


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("eth_chainId", "is on chain 0, not 31337"),
        ("eth_blockNumber", "is behind, at block 0 of 1"),
    ],
)
def test_a_node_on_another_chain_or_behind_does_not_take_over(rig, method, words):
    with proxied(rig.node.url) as second:
        second.rules[method] = lambda *_: result("0x0")
        chain = NodeChain(f"{rig.proxy.url},{second.url}", timeout=1)
        chain.head()
        rig.proxy.down = True
        with pytest.raises(NodeUnreachable, match=f"cannot reach .*; .*{words}"):
            chain.head()


def test_only_confirmed_blocks_are_read(rig):
    rig.node.rpc("anvil_mine", "0x2")
    block = rig.mint().block
    rig.node.rpc("evm_mine")
    careful = rig.token(confirmations=2).chain
    assert (rig.minted(confirmations=2), list(careful.logs(rig.address, block, block))) == (0, [])
    rig.node.rpc("evm_mine")
    assert (rig.minted(confirmations=2), careful.head().number) == (1, block)


def test_a_transaction_lost_in_a_reorganisation_is_sent_again(rig):
    before, orphaned = rig.node.rpc("evm_snapshot"), []

    def reorganise(params, forward):
        answer = forward()
        if answer["result"] and not orphaned:
            orphaned.append(answer["result"]["blockHash"])
            rig.node.rpc("evm_revert", before)
            rig.node.rpc("anvil_mine", "0x5")
        rig.node.rpc("evm_mine")
        return answer

    rig.proxy.rules["eth_getTransactionReceipt"] = reorganise
    receipt = rig.mint(confirmations=3)
    chain = NodeChain(rig.node.url)
    assert orphaned != ["0x" + receipt.block_hash.hex()]
    assert chain.block(receipt.block).hash == receipt.block_hash
    assert chain.head().number >= receipt.block + 3
    assert rig.minted() == 1


@pytest.mark.parametrize("mined", [False, True])
def test_a_revert_has_its_reason_whether_or_not_it_was_mined(rig, mined):
    if mined:
        rig.proxy.rules["eth_estimateGas"] = lambda *_: result(hex(100_000))
    with pytest.raises(Reverted, match="the key holds too few tokens"):
        rig.token().send(OWNER, "transfer", HOLDER, 5)
    assert (SEND in rig.proxy.seen) == mined


def test_a_key_without_ether_is_told_so(rig):
    with pytest.raises(LedgerError, match="too little of the chain's coin to pay for gas"):
        rig.token().send(signer("Baan"), "approve", OWNER.address, 1)


def test_a_chain_with_no_base_fee_gets_a_legacy_transaction(rig):
    def without_base_fee(params, forward):
        answer = forward()
        del answer["result"]["baseFeePerGas"]
        return answer

    rig.proxy.rules["eth_getBlockByNumber"] = without_base_fee
    sent = rig.node.rpc("eth_getTransactionByHash", "0x" + rig.mint().transaction.hex())
    assert sent["type"] == "0x0"


def test_a_chain_with_free_gas_needs_no_ether():
    flags = ["--base-fee", 0, "--gas-price", 0, "--disable-min-priority-fee"]
    with running_anvil(*flags) as node:
        chain = NodeChain(node.url)
        assert chain.code(deploy(chain, OWNER, token_artifact(), "THB"))


@pytest.mark.parametrize("status", [429, 502])
def test_a_busy_node_is_asked_again(rig, status):
    rig.proxy.once("eth_call", lambda *_: (status, "later"))
    assert rig.minted() == 0


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("<html>", "does not answer in JSON-RPC"),
        ([], "does not answer in JSON-RPC"),
        (result({"number": 1}), "an answer that no EVM node gives"),
        ((401, "no"), "HTTP 401"),
    ],
)
def test_a_strange_answer_is_named(rig, answer, message):
    rig.proxy.rules["eth_getBlockByNumber"] = lambda *_: answer
    with pytest.raises(LedgerError, match=message):
        rig.token().chain.head()


@pytest.mark.parametrize(("bypassed", "seen"), [("", ["eth_chainId"]), ("127.0.0.1", [])])
def test_the_proxy_that_the_environment_names_is_used(rig, monkeypatch, bypassed, seen):
    monkeypatch.setenv("http_proxy", rig.proxy.url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, bypassed)
    assert NodeChain(rig.node.url).chain_id == 31337
    assert rig.proxy.seen == seen


def test_a_silent_node_times_out(rig):
    over = threading.Event()
    rig.proxy.rules["eth_chainId"] = lambda *_: result(over.wait(60))
    with pytest.raises(NodeUnreachable, match="timed out: no answer in 1 seconds"):
        rig.token(timeout=1)
    over.set()


def test_a_simulation_says_that_it_needs_a_development_node(rig):
    for method in ("evm_mine", "hardhat_setBalance"):
        rig.proxy.rules[method] = lambda *_: error("Method not found", -32601)
    chain = rig.token().chain
    with pytest.raises(LedgerError, match=r"needs a development node.*set its clock"):
        chain.set_time(chain.now() + 100)
    with pytest.raises(LedgerError, match=r"needs a development node.*hand out ether"):
        chain.provide_gas(HOLDER)


@pytest.mark.parametrize("flag", ["--rpc", "--ledger"])
def test_an_unreachable_node_is_named_without_its_api_key(peerwatt, flag):
    # Bound and never listening, so the port is ours and refuses.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}"
        url = f"http://me:SECRET@{place}/v3/SECRET"
        shown = peerwatt("market", "show", flag, url, "--address", HOLDER)
    assert shown.status == 2
    assert "cannot reach" in shown.err and f"http://{place}: connection refused" in shown.err
    assert "SECRET" not in shown.err


def test_a_wrong_chain_or_address_is_named(rig, pilot):
    pilot.at = ["--rpc", rig.node.url, "--address", pilot.address]
    assert "wrong chain id: expected chain 5, and the node at" in pilot.refused(
        None, "market", "show", "--chain-id", 5
    )
    assert "chain 31337 has no contract at" in pilot.refused(None, "market", "show")
    pilot.at = ["--rpc", rig.node.url, "--address", rig.address]
    assert "is not a Peerwatt market" in pilot.refused(None, "market", "show")
    pilot.at = ["--ledger", rig.node.url]
    assert "a node's URL goes in --rpc" in pilot.refused(None, "market", "show")


def test_a_folder_refuses_a_node_on_another_chain(blank, anvil):
    NodeChain(anvil.url).provide_gas(OWNER.address)
    blank.create("--rpc", anvil.url, start=None)
    assert "real clock" in blank.refused(
        "operator", "market", "clock", "2100-01-01", "--rpc", anvil.url
    )
    with running_anvil("--chain-id", 5) as other:
        assert "wrong chain id" in blank.refused(None, "market", "show", "--rpc", other.url)


def test_a_market_in_a_token_of_its_own_choosing(blank, rig):
    blank.at += ["--rpc", rig.node.url]
    pilot = blank.create("--token", rig.address, start="2090-01-01T09:00")
    pilot.admit("Baan")
    rig.mint(7 * 10**9)
    pilot.do("Baan", "wallet", "deposit", 5)
    assert (pilot.show()["token"], rig.minted()) == (rig.address, 2 * 10**9)

    code = rig.node.rpc("eth_getCode", pilot.address, "latest")
    rig.node.rpc("anvil_setCode", pilot.address, code + "00")
    assert "money is not safe" in pilot.refused("Baan", "wallet", "deposit", 1)


def test_a_run_on_a_node_clears_as_with_no_chain(peerwatt, anvil, tmp_path):
    orders = [ROOT / "examples" / "orders.csv", "--json"]
    ran = peerwatt("run", *orders, "--ledger", tmp_path / "ledger", "--rpc", anvil.url)
    assert json.loads(ran.out)["slots"] == json.loads(peerwatt("clear", *orders).out)["slots"]
