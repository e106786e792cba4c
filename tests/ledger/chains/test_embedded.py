"""The traps of py-evm that the embedded chain works around."""

import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from eth_account import Account
from eth_utils import keccak

from ledger.chains.embedded import EmbeddedChain
from ledger.errors import BadTransaction, LedgerDamaged, LedgerError, Reverted
from ledger.market.contract import Contract, artifact, deploy, token_artifact
from ledger.market.refusals import explain

CHAIN_ID, START = 4242, 1_000_000


def opened(path, genesis_time=None, simulated=True):
    chain = EmbeddedChain(
        path, CHAIN_ID, simulated=simulated, write=True, genesis_time=genesis_time
    )
    return closing(chain)


@pytest.fixture
def owner():
    return Account.create()


@pytest.fixture
def token(tmp_path, owner):
    with opened(tmp_path / "chain", START) as chain:
        yield Contract(chain, token_artifact(), deploy(chain, owner, token_artifact(), "THB"))


def test_state_outlives_the_process_and_history_stays_readable(token, owner, tmp_path):
    token.send(owner, "mint", owner.address, 5)
    with opened(tmp_path / "chain") as chain:
        assert Contract(chain, token_artifact(), token.address).call("totalSupply") == 5
        assert Contract(chain, token_artifact(), token.address, block=1).call("totalSupply") == 0


def test_a_reader_that_stays_open_sees_new_blocks_and_new_damage(token, owner, tmp_path):
    with opened(tmp_path / "chain") as chain:
        reader = Contract(chain, token_artifact(), token.address)
        assert reader.call("totalSupply") == 0
        token.send(owner, "mint", owner.address, 5)
        assert reader.call("totalSupply") == 5
        with closing(sqlite3.connect(tmp_path / "chain")) as database, database:
            database.execute("UPDATE store SET checksum = 0 WHERE length(value) < 1000")
        with pytest.raises(LedgerDamaged, match="altered"):
            reader.call("totalSupply")


def test_a_call_is_answered_anew_for_another_sender_or_time(tmp_path, owner, monkeypatch):
    # Deploys 13 bytes, which return CALLER and TIMESTAMP.
    code = bytes.fromhex("6c" + "335f524260205260405ff30000" + "5f52600d6013f3")
    with opened(tmp_path / "live", int(time.time()), simulated=False) as chain:
        address = chain.send(owner, None, code).created
        for sender, now in [(address, 2**33), (owner.address, 2**33), (address, 2**33 + 1)]:
            monkeypatch.setattr(chain, "now", lambda now=now: now)
            answer = chain.call(address, b"", sender=sender)
            assert answer == int(sender, 16).to_bytes(32) + now.to_bytes(32)


def test_a_replay_gives_the_same_hashes(token, owner, tmp_path):
    token.chain.set_time(START + 99)
    token.send(owner, "mint", owner.address, 5)
    with opened(tmp_path / "replay", START) as replay:
        for number in (1, 2, 3):
            raw = next(iter(token.chain.raw_transactions(number)), None)
            replay.mine(raw, token.chain.block(number).timestamp)
        assert replay.head() == token.chain.head()


def test_a_failed_transaction_is_named_and_leaves_no_block(token, owner):
    with pytest.raises(Reverted, match="only the test token's owner"):
        token.send(Account.create(), "mint", owner.address, 5)
    assert token.chain.head().number == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"chainId": 1}, "wrong chain id"), ({"gas": 2**24 + 1}, "at most"), ({"nonce": 0}, "nonce")],
)
def test_transactions_that_must_not_run(token, owner, change, cause):
    fields = {"chainId": CHAIN_ID, "nonce": 1, "gas": 99_000, "gasPrice": 0, "to": token.address}
    with pytest.raises(BadTransaction, match=cause):
        token.chain.send_raw(bytes(owner.sign_transaction(fields | change).raw_transaction))


@pytest.mark.parametrize("raw", [b"", b"\x02", b"\x02\xc0", b"\xc0", b"\x7f\xc0", b"\xff" * 9])
def test_bytes_that_are_no_transaction(token, raw):
    with pytest.raises(BadTransaction):
        token.chain.send_raw(raw)


def test_threads_lose_nothing_and_do_not_move_the_clock(token, owner):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: token.send(owner, "mint", owner.address, 1), range(12)))
    assert token.call("totalSupply") == 12
    assert token.chain.now() == START


def test_time_never_goes_back(token):
    with pytest.raises(BadTransaction):
        token.chain.mine(None, START - 1)


def test_a_real_clock_cannot_be_set(tmp_path):
    with opened(tmp_path / "live", START, simulated=False) as chain:
        assert chain.now() > START
        with pytest.raises(LedgerError, match="real clock"):
            chain.set_time(2**33)


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE store SET value = value || x'00' WHERE length(value) > 1500",
        "DELETE FROM store WHERE length(value) > 1500",
        "DELETE FROM store",
        "DROP TABLE store",
    ],
)
def test_damage_is_named(token, tmp_path, damage):
    with closing(sqlite3.connect(tmp_path / "chain")) as database, database:
        database.execute(damage)
    with pytest.raises(LedgerDamaged):
        token.call("totalSupply")
    with pytest.raises(LedgerDamaged), opened(tmp_path / "chain") as chain:
        Contract(chain, token_artifact(), token.address).call("totalSupply")


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_every_error_of_the_market_has_words(version):
    internal = {"ReentrancyGuardReentrantCall", "CheckpointUnorderedInsertion"}
    for entry in artifact("Market", version).abi:
        if entry["type"] == "error" and entry["name"] not in internal:
            assert entry["name"] not in explain(entry["name"], (1,) * len(entry["inputs"]))


@pytest.mark.parametrize(
    "kind",
    [
        {"gasPrice": 0},
        {"gasPrice": 0, "accessList": []},
        {"maxFeePerGas": 0, "maxPriorityFeePerGas": 0},
    ],
    ids=["legacy", "EIP-2930", "EIP-1559"],
)
def test_each_kind_of_transaction_gives_its_logs(token, owner, kind):
    fields = {"chainId": CHAIN_ID, "nonce": 1, "gas": 99_000, "to": token.address}
    signed = owner.sign_transaction(
        fields | kind | {"data": token.encode("mint", token.address, 5)}
    )
    (log,) = token.chain.send_raw(bytes(signed.raw_transaction)).logs
    transfer = keccak(b"Transfer(address,address,uint256)")
    assert log.topics == (transfer, bytes(32), int(token.address, 16).to_bytes(32))
    assert (log.address, log.data, log.transaction) == (
        token.address,
        (5).to_bytes(32),
        signed.hash,
    )
    assert list(token.chain.logs(token.address, log.block, log.block, [[transfer]])) == [log]
