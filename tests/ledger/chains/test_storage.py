"""Hashing once a block changes nothing: py-evm as it comes stores the same records."""

import random

import pytest
from eth.db.account import AccountDB
from eth.db.atomic import AtomicDB
from eth.db.storage import StorageLookup
from eth.vm.interrupt import MissingAccountTrieNode, MissingStorageTrieNode

from ledger.chains.storage import Accounts

CONTRACT = bytes(range(20))


def crowded(_, key):
    """Real keys are hashes, which seldom share enough digits to make extensions or small nodes."""
    return bytes(14) + b"".join(bytes([int.from_bytes(key) >> at & 1, 0, 0]) for at in range(6))


@pytest.mark.parametrize("crowd", [False, True])
def test_random_blocks(monkeypatch, crowd):
    if crowd:
        monkeypatch.setattr(StorageLookup, "_decode_key", crowded)
    draw, held = random.Random(crowd), dict.fromkeys(range(64), 0)
    stock, ours = AtomicDB(), AtomicDB()
    root = AccountDB(stock).state_root
    for block in range(60):
        slots = draw.sample(range(64), 64 if block % 20 == 19 else draw.choice([1, 2, 5, 30]))
        values = [0] if block % 20 == 19 else [0, 0, 1, draw.getrandbits(256)]
        writes = {slot: draw.choice(values) for slot in slots}
        held |= writes
        both = AccountDB(stock, root), Accounts(ours, root)
        for accounts in both:
            accounts.set_nonce(CONTRACT, 1)
            if block == 30:
                accounts.delete_storage(CONTRACT)
                held = dict.fromkeys(held, 0) | writes
            for slot, value in writes.items():
                accounts.set_storage(CONTRACT, slot, value)
            accounts.persist()
        root = both[0].state_root
        assert (both[1].state_root, ours.wrapped_db.kv_store) == (root, stock.wrapped_db.kv_store)
        reader = Accounts(ours, root)
        assert {slot: reader.get_storage(CONTRACT, slot) for slot in held} == held


def test_a_missing_node_is_never_an_empty_slot():
    database = AtomicDB()
    accounts = Accounts(database)
    for slot, value in enumerate((111, 222)):
        accounts.set_storage(CONTRACT, slot, value)
    accounts.persist()
    records = database.wrapped_db.kv_store
    (leaf,) = (key for key, record in records.items() if record.endswith(b"\x82\x81\xde"))
    del records[leaf]
    damaged = Accounts(database, accounts.state_root)
    with pytest.raises(MissingStorageTrieNode):
        damaged.get_storage(CONTRACT, 1)
    # Clearing its neighbour folds the branch above them, which reads it too.
    damaged.set_storage(CONTRACT, 2, 5)
    damaged.set_storage(CONTRACT, 0, 0)
    damaged.set_storage(CONTRACT, 2, 0)
    with pytest.raises(MissingStorageTrieNode):
        damaged.persist()


def test_accounts_read_as_py_evm_wrote_them_and_a_missing_node_is_never_an_empty_one():
    database, draw = AtomicDB(), random.Random(0)
    nonces = {draw.randbytes(20): nonce for nonce in range(100)}
    stock = AccountDB(database)
    for address, nonce in list(nonces.items())[1:]:
        stock.set_nonce(address, nonce)
    stock.persist()
    reader = Accounts(database, stock.state_root)
    assert {address: reader.get_nonce(address) for address in nonces} == nonces
    del database.wrapped_db.kv_store[stock.state_root]
    with pytest.raises(MissingAccountTrieNode):
        Accounts(database, stock.state_root).get_nonce(CONTRACT)
