"""The ways of geth, Besu, Nethermind and others, played by anvil behind a proxy.

The words are from those clients' source. None of them was run.
"""

import json
import subprocess
import sys

import eth_abi
import pytest

from ledger.chains import rpc
from ledger.chains.node import NodeChain
from ledger.errors import LedgerError, NodeUnreachable, Reverted
from ledger.folder import open_ledger
from ledger.hex import to_hex
from peerwatt import connect
from peerwatt.books.cache import Index
from peerwatt.server.explorer.views.chain import search, transaction_view
from tests.anvil import running_anvil
from tests.ledger.chains.test_node import HOLDER, OWNER, SEND, Rig
from tests.pilot import NODE_START, Pilot
from tests.processes import here
from tests.proxy import HangUp, error, proxied, result

NO_COIN = "too little of the chain's coin"


@pytest.fixture(scope="module")
def node():
    with running_anvil("--timestamp", NODE_START) as node:
        yield node


@pytest.fixture
def rig(node, monkeypatch):
    monkeypatch.setattr(rpc, "_RETRY_PAUSES", (0.001,) * 3)
    with proxied(node.url) as proxy:
        yield Rig(node, proxy)


@pytest.fixture(scope="module")
def metered(node, tmp_path_factory):
    """Sun sold Baan 2 kWh, and the last block holds their readings."""
    pilot = Pilot(tmp_path_factory.mktemp("metered"), here)
    pilot.at += ["--rpc", node.url]
    pilot.create(metered=True).admit("Sun", "--sells")
    pilot.admit("Baan", deposit=100)
    pilot.do("operator", "market", "open")
    pilot.offer("Sun", "12:00,sell,2,4")
    pilot.offer("Baan", "12:00,buy,2,4")
    pilot.settle(2)
    pilot.meter("2027-03-02", "Sun,12:00,0,2", "Baan,12:00,3,0")
    return pilot


@pytest.mark.parametrize(
    ("code", "message", "words"),
    [
        (-32004, "Upfront gas cost exceeds account balance", NO_COIN),
        (-32009, "Gas price below current base fee", "wants a higher fee"),
        (-32005, "Transaction gas limit exceeds block gas limit", None),
        (-32000, "Transaction fee cap exceeded", None),
        (-32000, "Transaction gas limit cap exceeded", None),
        (-32000, "Transaction size exceeds the maximum allowed size", None),
        (-32002, "Transaction pool not enabled", None),
        (-32010, "InsufficientFunds, Account balance: 0, cumulative cost: 21000", NO_COIN),
        (-32010, "gas limit reached", None),
        (-32000, "tx fee (1.20 ether) exceeds the configured cap (1.00 ether)", None),
        (-32000, "transaction gas price below minimum", "wants a higher fee"),
    ],
)
def test_a_definite_refusal_ends_the_sending_at_once(rig, code, message, words):
    rig.proxy.rules[SEND] = lambda *_: error(message, code)
    with pytest.raises(LedgerError) as refused:
        rig.mint(timeout=5)
    assert (words or message) in str(refused.value)
    assert "may have run" not in str(refused.value)
    assert "eth_getTransactionReceipt" not in rig.proxy.seen


def test_netherminds_revert_has_its_reason(rig):
    def reworded(params, forward):
        answer, said = error("VM execution error.", -32015), forward()["error"]["data"]
        answer["error"]["data"] = f"Reverted {said}"
        return answer

    rig.proxy.rules["eth_estimateGas"] = reworded
    with pytest.raises(Reverted, match="the key holds too few tokens"):
        rig.token().send(OWNER, "transfer", HOLDER, 5)


def test_a_besu_network_has_seals_in_its_blocks_and_no_pending_one(rig):
    def as_besu(params, forward):
        tag = "latest" if params[0] == "pending" else params[0]
        block = rig.node.rpc("eth_getBlockByNumber", tag, params[1])
        return result(block | {"extraData": "0x" + "ab" * 400})

    rig.proxy.rules["eth_getBlockByNumber"] = as_besu
    receipt, chain = rig.mint(), rig.token().chain
    assert chain.now() == chain.block(receipt.block).timestamp
    assert chain.web3(None).eth.get_block("latest")["hash"] == receipt.block_hash


def test_a_node_that_hides_its_pool_as_ethereumjs_does(rig):
    rules = rig.proxy.rules
    rules["eth_getTransactionByHash"] = lambda *_: result(None)
    rules["eth_getTransactionReceipt"] = lambda *_: error("Value not found in DB")

    def again(params, forward):
        del rules["eth_getTransactionReceipt"]
        rig.node.rpc("evm_setAutomine", True)
        rig.node.rpc("evm_mine")
        return error("this transaction is already in the TxPool")

    def first(params, forward):
        rules[SEND] = again
        return forward()

    rules[SEND] = first
    rig.node.rpc("evm_setAutomine", False)
    rig.mint()
    assert (rig.proxy.seen.count(SEND), rig.minted()) == (2, 1)


def test_web3_never_repeats_a_sending(rig):
    def lost(params, forward):
        raise HangUp

    rig.proxy.rules[SEND] = lost
    with pytest.raises(NodeUnreachable):
        rig.token().chain.web3(OWNER).eth.send_transaction({"to": HOLDER, "value": 1})
    assert rig.proxy.seen.count(SEND) == 1


def test_no_revert_makes_web3_fetch_a_url(rig, monkeypatch):
    from web3.exceptions import OffchainLookup

    monkeypatch.setattr("web3.eth.eth.handle_offchain_lookup", lambda *_, **__: pytest.fail())
    types = ["address", "string[]", "bytes", "bytes4", "bytes"]
    lookup = eth_abi.encode(types, [rig.address, [rig.proxy.url], b"", bytes(4), b""])
    answer = error("execution reverted", 3)
    answer["error"]["data"] = "0x556f1830" + lookup.hex()
    rig.proxy.rules["eth_call"] = lambda *_: answer
    with pytest.raises(Reverted):
        rig.minted()
    with pytest.raises(OffchainLookup):
        rig.token().chain.web3(None).eth.call({"to": rig.address})


def lagging(node, blocks, unknown):
    """As a node that lacks the newest blocks, which it admits the first `unknown` times."""
    height, refusals = int(node.rpc("eth_blockNumber"), 16) - blocks, iter(range(unknown))

    def rule(params, forward):
        if "blockHash" in params[0]:
            return forward() if next(refusals, None) is None else error("unknown block")
        return result([it for it in forward()["result"] if int(it["blockNumber"], 16) <= height])

    return rule


@pytest.mark.parametrize("lag", [2, 6, 64])
def test_logs_that_a_lagging_node_leaves_out_are_fetched_by_block(rig, lag):
    first = rig.mint(1).block
    for amount in (2, 3, 4):
        rig.mint(amount)
    rig.node.rpc("anvil_mine", hex(max(lag - 4, 1)))
    rig.proxy.rules["eth_getLogs"] = lagging(rig.node, lag, unknown=2)
    logs = rig.token().chain.logs(rig.address, first, 10**9)
    assert [int.from_bytes(log.data) for log in logs] == [1, 2, 3, 4]


def test_a_node_that_stays_behind_is_an_error_and_not_fewer_logs(rig):
    block = rig.mint().block
    rig.proxy.rules["eth_getLogs"] = lagging(rig.node, 2, unknown=99)
    with pytest.raises(NodeUnreachable, match=f"has not reached block {block}; .*unknown block"):
        list(rig.token().chain.logs(rig.address, block, block))


def test_a_head_that_goes_back_does_not_shorten_the_logs(rig):
    block, chain = rig.mint().block, rig.token().chain
    chain.head()
    older = rig.node.rpc("eth_getBlockByNumber", hex(block - 1), False)
    rig.proxy.rules["eth_getBlockByNumber"] = lambda params, forward: (
        result(older) if params[0] == "latest" else forward()
    )
    assert chain.head().number == block - 1
    assert len(list(chain.logs(rig.address, block, block))) == 1


def test_the_books_have_every_reading_though_a_reply_lags(node, metered):
    with proxied(node.url) as proxy, connect(rpc=proxy.url, address=metered.address) as market:
        proxy.rules["eth_getLogs"] = lagging(node, 3, unknown=0)
        read = market.readings("2027-03-02")
    assert dict(zip(read.participant, read.import_kwh, strict=True)) == {"Sun": 0, "Baan": 3}
    assert (read.estimated.tolist(), read.standing_charge.sum()) == ([False, False], 0)


@pytest.mark.parametrize("answer", [result(None), error("transaction indexing is in progress")])
def test_a_node_that_has_forgotten_old_transactions(node, metered, peerwatt, tmp_path, answer):
    with proxied(node.url) as proxy:
        for method in ("eth_getTransactionByHash", "eth_getTransactionReceipt"):
            proxy.rules[method] = lambda *_: answer
        audit = peerwatt("audit", metered.ledger, "--rpc", proxy.url, "--json")
        assert (audit.status, json.loads(audit.out)["counts"]["readings"]) == (0, 2)
        with open_ledger(metered.ledger, node=NodeChain(proxy.url)) as ledger:
            index, market = Index(tmp_path / "index", ledger.market), ledger.market
            index.catch_up()
            name = to_hex(market.chain.block(market.created_at).transactions[0])
            with index.snapshot() as snapshot:
                assert transaction_view(snapshot, market, name).sender == OWNER.address
                assert [match.kind for match in search(snapshot, market, name)] == ["transaction"]
            index.close()


def test_web3_is_imported_only_for_a_node(pilot):
    script = f"""
import sys
from peerwatt import main
import peerwatt.server.app
assert main(["audit", {str(pilot.ledger)!r}]) == 0
assert main(["market", "show", "--ledger", {str(pilot.ledger)!r}]) == 0
assert "web3" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
