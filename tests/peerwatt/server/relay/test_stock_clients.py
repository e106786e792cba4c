"""web3.py and ethers, as they come, against a served ledger."""

import ast
import json
import runpy
import shutil
import sys

import pytest
import requests
from web3 import Web3
from web3.exceptions import BlockNotFound, Web3RPCError
from web3.middleware import SignAndSendRawMiddlewareBuilder

from ledger.folder import open_ledger
from peerwatt.server.relay import rpc
from peerwatt.server.relay.policy import Relay
from tests.ethers import with_ethers
from tests.paths import ROOT
from tests.pilot import signer
from tests.processes import serving

SCRIPT = ROOT / "examples" / "web3_member.py"
NANO = 10**9


@pytest.fixture(scope="module")
def api(_founded, tmp_path_factory):
    folder = shutil.copytree(_founded, tmp_path_factory.mktemp("stock") / "ledger")
    with serving(folder) as server:
        yield f"{server.url}/api/v1"


@pytest.fixture
def market(api):
    """As Baan."""
    w3 = Web3(Web3.HTTPProvider(f"{api}/rpc"))
    w3.middleware_onion.inject(SignAndSendRawMiddlewareBuilder.build(signer("Baan")), layer=0)
    w3.eth.default_account = signer("Baan").address
    return w3.eth.contract(**requests.get(f"{api}/abi", timeout=60).json()["market"])


def test_web3_connects_sends_and_reads(market):
    w3 = market.w3
    assert w3.is_connected() and w3.eth.accounts == [] and not w3.eth.syncing
    receipt = w3.eth.wait_for_transaction_receipt(market.functions.withdraw(NANO).transact())
    (event,) = market.events.Withdrawn().get_logs(block_hash=receipt.blockHash)
    assert (event.args.amount, event.transactionHash) == (NANO, receipt.transactionHash)
    block = w3.eth.get_block(receipt.blockHash, full_transactions=True)
    assert (block.number, block.transactions[0].gas) == (receipt.blockNumber, 2**24)
    fees = w3.eth.fee_history(3, "latest", [10, 90])
    assert (fees.oldestBlock, fees.baseFeePerGas) == (block.number - 2, [0] * 4)
    assert (fees.reward, fees.gasUsedRatio[2]) == ([[0, 0]] * 3, receipt.gasUsed / 2**25)
    # The state's root is also the hash of a stored record, and is no block.
    for name in (bytes(32), block.stateRoot):
        with pytest.raises(BlockNotFound):
            w3.eth.get_block(name)


def test_web3_reads_storage_as_of_a_block(market):
    """OpenZeppelin's ERC-20 keeps its balances in a mapping at slot 0."""
    w3, token = market.w3, market.functions.token().call()
    slot = int.from_bytes(w3.solidity_keccak(["uint256"] * 2, [int(w3.eth.default_account, 16), 0]))
    before = w3.eth.block_number
    market.functions.withdraw(7).transact()
    then, now = (
        int.from_bytes(w3.eth.get_storage_at(token, slot, at)) for at in (before, "latest")
    )
    assert now - then == 7


def test_web3_gets_events_as_they_come(market):
    eth = market.w3.eth
    events, blocks = market.events.Withdrawn.create_filter(from_block=0), eth.filter("latest")
    earlier = len(events.get_all_entries())
    for amount in (1, 2):
        market.functions.withdraw(amount).transact()
    assert [event.args.amount for event in events.get_new_entries()] == [1, 2]
    assert (events.get_new_entries(), len(events.get_all_entries())) == ([], earlier + 2)
    assert blocks.get_new_entries()[1:] == [eth.get_block("latest").hash]
    assert eth.uninstall_filter(events.filter_id)
    with pytest.raises(Web3RPCError, match="filter not found"):
        events.get_new_entries()


def test_what_is_refused_on_purpose_says_why(market):
    with pytest.raises(Web3RPCError, match="only the view functions"):
        market.functions.withdraw(1).call()
    with pytest.raises(Web3RPCError, match=r"execution reverted: .*free"):
        market.functions.withdraw(10**6 * NANO).transact()
    with pytest.raises(Web3RPCError, match="give one address"):
        market.w3.eth.get_logs({})
    with pytest.raises(Web3RPCError, match="the method eth_getProof does not exist"):
        market.w3.eth.get_proof(market.address, [])


def test_filters_are_bounded_and_lose_nothing(pilot, monkeypatch):
    monkeypatch.setattr(rpc, "MOST_FILTERS", 2)
    monkeypatch.setattr(rpc, "MOST_LOG_BYTES", 1)
    with open_ledger(pilot.ledger, write=True) as ledger:
        server = rpc.RpcServer(ledger.market.chain, Relay(ledger))

        def ask(method, *params):
            return server.answer(json.dumps({"method": method, "params": params}))

        made = [ask("eth_newFilter", {"address": pilot.address})["result"] for _ in range(3)]
        for amount in (1, 2, 3):
            ledger.market.withdraw(signer("Baan"), amount)
        assert "filter not found" in ask("eth_getFilterChanges", made[0])["error"]["message"]
        polls = [ask("eth_getFilterChanges", made[1])["result"] for _ in range(4)]
    assert [[int(log["data"], 16) for log in poll] for poll in polls] == [[1], [2], [3], []]


def test_ethers_listens_reads_in_parallel_and_sends(api):
    script = """
        import { Contract, JsonRpcProvider, Wallet } from "ethers";
        const { address, abi } = (await (await fetch(`${process.env.API}/abi`)).json()).market;
        const provider = new JsonRpcProvider(`${process.env.API}/rpc`);
        provider.pollingInterval = 50;
        const market = new Contract(address, abi, new Wallet(process.env.PRIVATE_KEY, provider));

        const filtering = new Promise((resolve) => provider.on("debug", ({ payload }) => {
            if (JSON.stringify(payload ?? "").includes("eth_getFilterChanges")) resolve();
        }));
        const heard = new Promise((resolve) => market.on("Withdrawn", (...all) => resolve(all)));
        await filtering;
        const receipt = await (await market.withdraw(5e9)).wait();
        const [, amount, { log }] = await heard;

        const keys = [...Array(25).keys()].map((n) => `0x${String(n + 1).padStart(40, "0")}`);
        console.log(JSON.stringify({
            heard: [String(amount), (await log.getBlock()).hash == receipt.blockHash],
            found: (await market.queryFilter("Withdrawn", receipt.blockNumber)).length,
            sent: (await provider.getBlock(receipt.blockNumber, true)).prefetchedTransactions[0].to,
            read: (await Promise.all(keys.map((key) => market.idOf(key)))).join(""),
            tried: await market.withdraw.staticCall(1).catch((error) => error.info.error.message),
        }));
        process.exit();
    """
    assert with_ethers(script, API=api) == {
        "heard": ["5000000000", True],
        "found": 1,
        "sent": requests.get(f"{api}/door", timeout=60).json()["domain"]["verifyingContract"],
        "read": "0" * 25,
        "tried": "only the view functions of the market and its token can be called",
    }


def test_a_visitor_to_a_private_market_connects_and_reads_no_more(community):
    with community.served() as server:
        w3 = Web3(Web3.HTTPProvider(f"{server.url}/api/v1/rpc"))
        head = w3.eth.get_block("latest")
        assert w3.is_connected() and w3.eth.get_block(head.hash) == head
        for read in (
            lambda: w3.eth.get_block(head.hash, full_transactions=True),
            lambda: w3.eth.get_storage_at(community.address, 0),
            lambda: w3.eth.filter({"address": community.address}),
            lambda: w3.eth.get_logs({"address": community.address, "blockHash": head.hash}),
        ):
            with pytest.raises(requests.HTTPError, match="401"):
                read()


def test_the_example_imports_nothing_but_web3():
    nodes = list(ast.walk(ast.parse(SCRIPT.read_text())))
    names = [it.module for it in nodes if isinstance(it, ast.ImportFrom)]
    names += [name.name for it in nodes if isinstance(it, ast.Import) for name in it.names]
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"web3"}


@pytest.mark.parametrize("rules", ["study", "community"])
def test_the_example_joins_pays_offers_and_reads_its_wheeling(blank, rules, monkeypatch, capsys):
    def step(*words):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", [str(SCRIPT), *words])
        runpy.run_path(str(SCRIPT), run_name="__main__")
        return json.loads(capsys.readouterr().out)

    pilot = blank.create(rules=rules, buyer_share_percent=75)
    pilot.admit("Sun", "--sells", deposit=10)
    with pilot.served() as server:
        monkeypatch.setenv("LEDGER_URL", server.url)
        monkeypatch.setenv("PRIVATE_KEY", signer("Mali").key.hex())
        monkeypatch.setenv("OPERATOR_KEY", signer("operator").key.hex())
        assert step("join", "Mali") == 2
        pilot.do("operator", "market", "issue", 20, "--to", "Mali")
        pilot.do("operator", "market", "open")
        step("deposit", "20")
        step("offer", "2027-03-02", "12:00", "buy", "2000", "4")
        pilot.offer("Sun", "12:00,sell,2,4")
        pilot.clock("2027-03-01T18:00")
        pilot.do("oracle", "oracle", "settle")
        # 2 kWh at 0.2 in wheeling, three quarters of it the buyer's.
        split = {"buyer": 0.3, "seller": 0.1}
        assert step("trades", "2027-03-02") == [{"slot": 48, "wh": 2000, "wheeling": split}]
