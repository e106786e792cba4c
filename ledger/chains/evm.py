"""With `opcodes` and `storage`, all that touches the insides of py-evm. Not thread-safe.

A block holds at most one transaction, and follows from its parent, its time and that
transaction alone. Replaying those therefore gives the same hashes.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from itertools import islice
from typing import Any

import rlp
from eth._utils.address import generate_contract_address
from eth.db.backends.base import BaseAtomicDB
from eth.exceptions import HeaderNotFound, PyEVMError, TransactionNotFound
from eth.vm.forks import PragueVM
from eth.vm.forks.prague.state import PragueState
from eth_keys.exceptions import BadSignature
from eth_tester.backends.pyevm.main import get_default_genesis_params, setup_tester_chain
from eth_utils import ValidationError, keccak, to_canonical_address
from trie.exceptions import MissingTrieNode

from ledger.chains.chain import (
    TRANSACTION_GAS_CAP,
    Block,
    Log,
    Receipt,
    Topics,
    Transaction,
    checksummed,
    may_hold,
)
from ledger.chains.opcodes import Computation, pausing_computation
from ledger.chains.storage import Accounts
from ledger.chains.store import Store
from ledger.errors import BadTransaction, LedgerDamaged, Reverted

# No block passes half of its limit, so the base fee stays at 0 and no key needs ether.
_BLOCK_GAS_LIMIT = 2 * TRANSACTION_GAS_CAP
_NO_RANDOMNESS = bytes(32)
_KEPT_CALLS = 64
# An EIP-2930 or EIP-1559 transaction, and its receipt, start with their type.
_TYPED = (1, 2)
_stock: ContextVar[bool] = ContextVar("stock", default=False)


@contextmanager
def stock_evm(wanted: bool = True) -> Iterator[None]:
    """A chain opened within this runs on py-evm as it comes, with none of our shortcuts."""
    token = _stock.set(wanted)
    try:
        yield
    finally:
        _stock.reset(token)


class _Database(BaseAtomicDB):
    def __init__(self, store: Store) -> None:
        self._store = store

    def __getitem__(self, key: bytes) -> bytes:
        value = self._store.get(key)
        if value is None:
            raise KeyError(key)
        return value

    def __setitem__(self, key: bytes, value: bytes) -> None:
        self._store.put(key, value)

    def __delitem__(self, key: bytes) -> None:
        self._store.put(key, None)

    def _exists(self, key: bytes) -> bool:
        return self._store.get(key) is not None

    @contextmanager
    def atomic_batch(self) -> Iterator[Any]:
        # The store commits or discards a whole block, which covers every batch within it.
        yield self


class _VM(PragueVM):
    @classmethod
    def validate_header(cls, header: Any, parent_header: Any) -> None:
        # Blocks may share a second. Otherwise a burst of offers would push the clock past the gate.
        super().validate_header(header, parent_header.copy(timestamp=parent_header.timestamp - 1))


class _QuickState(PragueState):
    computation_class = Computation
    account_db_class = Accounts


class _QuickVM(_VM):
    _state_class = _QuickState


@cache
def _chain_class(chain_id: int, stock: bool) -> Any:
    forks = ((0, _VM if stock else _QuickVM),)
    _, chain = setup_tester_chain(vm_configuration=forks, genesis_state={}, num_accounts=1)
    return type(chain).configure(chain_id=chain_id)


class Evm:
    def __init__(
        self,
        store: Store,
        chain_id: int,
        genesis_time: int | None,
        simulated: bool,
        pause: Callable[[], None],
    ) -> None:
        """With `genesis_time` it starts a chain in an empty store.

        The first block's hash covers `simulated`, so that flag is part of the history.
        A read-only call runs `pause` as it goes, and others may use the chain meanwhile.
        """
        self._pausing = (
            PragueState.computation_class if _stock.get() else pausing_computation(pause)
        )
        self._store = store
        self._chain_id = chain_id
        # A block's hash covers all state, so what follows from one never goes stale.
        self._call_on = lru_cache(maxsize=_KEPT_CALLS)(self._call)
        self._header_after = lru_cache(maxsize=4)(self._next_header)
        self._encoded = lru_cache(maxsize=1)(self._read_encoded)
        self._hashes = lru_cache(maxsize=4)(lambda root: tuple(map(keccak, self._encoded(root))))
        chain_class = _chain_class(chain_id, _stock.get())
        with self._reading():
            if genesis_time is None:
                self._chain = chain_class(_Database(store))
            else:
                params = get_default_genesis_params() | {
                    "timestamp": genesis_time,
                    "gas_limit": _BLOCK_GAS_LIMIT,
                    "base_fee_per_gas": 0,
                    "extra_data": f"Peerwatt {chain_id}{' sim' * simulated}".encode(),
                }
                self._chain = chain_class.from_genesis(_Database(store), params, {})
                store.commit()

    def height(self) -> int:
        with self._reading():
            return int(self._chain.get_canonical_head().block_number)

    def head(self) -> Block:
        with self._reading():
            return self._block(self._chain.get_canonical_head())

    def block(self, number: int) -> Block | None:
        if not 0 <= number <= self.height():
            return None
        with self._reading():
            return self._block(self._header(number))

    def _block(self, header: Any) -> Block:
        return Block(
            number=header.block_number,
            hash=bytes(header.hash),
            parent_hash=header.parent_hash,
            state_root=header.state_root,
            timestamp=header.timestamp,
            gas_used=header.gas_used,
            gas_limit=header.gas_limit,
            transactions=self._hashes(header.transaction_root),
        )

    def height_of(self, block_hash: bytes) -> int | None:
        with self._reading():
            try:
                # Only a block has a score. Other records are kept by their hash too.
                self._chain.get_score(block_hash)
            except HeaderNotFound:
                return None
            return int(self._chain.get_block_header_by_hash(block_hash).block_number)

    def storage(self, address: str, slot: int, number: int) -> int:
        with self._reading():
            return int(self._vm(number).state.get_storage(to_canonical_address(address), slot))

    def raw_transactions(self, number: int) -> list[bytes]:
        with self._reading():
            return list(self._encoded(self._header(number).transaction_root))

    def transaction(self, transaction: bytes) -> Transaction | None:
        with self._reading():
            header = self._header_holding(transaction)
            return None if header is None else _described(self._transactions(header)[0], header)

    def receipt(self, transaction: bytes) -> Receipt | None:
        with self._reading():
            header = self._header_holding(transaction)
            return None if header is None else self._receipt(header, self._transactions(header)[0])

    def logs(self, number: int, address: str, topics: Topics) -> list[Log]:
        with self._reading():
            header = self._header(number)
            if not may_hold(header.bloom, address, topics):
                return []
            return [
                log
                for log in self._logs(header)
                if log.address == address
                and len(log.topics) >= len(topics)
                and all(
                    not any_of or has in any_of
                    for has, any_of in zip(log.topics, topics, strict=False)
                )
            ]

    def nonce(self, address: str) -> int:
        with self._reading():
            return int(self._vm(self.height()).state.get_nonce(to_canonical_address(address)))

    def code(self, address: str) -> bytes:
        with self._reading():
            return bytes(self._vm(self.height()).state.get_code(to_canonical_address(address)))

    def call(self, sender: str, to: str, data: bytes, block: bytes, timestamp: int) -> bytes:
        """Run a call on the state after the block with this hash, and keep none of its changes."""
        with self._reading():
            return self._call_on(block, timestamp, sender, to, data)

    def _call(self, block: bytes, timestamp: int, sender: str, to: str, data: bytes) -> bytes:
        vm = self._chain.get_vm(self._header_after(block, timestamp))
        vm.state.computation_class = self._pausing
        origin, target = to_canonical_address(sender), to_canonical_address(to)
        computation = vm.execute_bytecode(
            origin=origin,
            gas_price=0,
            gas=TRANSACTION_GAS_CAP,
            to=target,
            sender=origin,
            value=0,
            data=data,
            code=vm.state.get_code(target),
        )
        if computation.is_error:
            raise Reverted(computation.output)
        return bytes(computation.output)

    def decode(self, raw: bytes) -> Transaction:
        """A signed transaction that is not in a block, so its `block` is -1."""
        return _described(self._decoded(raw), None)

    def mine(self, raw: bytes | None, timestamp: int) -> Receipt | None:
        """Add a block and put it on disk. A transaction that fails leaves no block."""
        transactions = [] if raw is None else [self._decoded(raw)]
        try:
            with self._reading():
                receipt = self._mine(transactions, timestamp)
            self._store.commit()
        finally:
            self._store.discard()
        return receipt

    def _mine(self, transactions: list[Any], timestamp: int) -> Receipt | None:
        vm = self._vm(self.height(), timestamp)
        try:
            header, receipts, computations = vm.apply_all_transactions(
                transactions, vm.get_header()
            )
            for computation in computations:
                if computation.is_error:
                    raise Reverted(computation.output)
            filled = vm.set_block_transactions_and_withdrawals(
                vm.get_block(), header, transactions, receipts
            )
            block = vm.mine_block(filled).block
        except ValidationError as error:
            raise BadTransaction(f"the chain refused the transaction: {error}") from error
        self._chain.chaindb.persist_block(block)
        return self._receipt(block.header, transactions[0]) if transactions else None

    def _decoded(self, raw: bytes) -> Any:
        try:
            signed: Any = _VM.get_transaction_builder().decode(raw)
            signed.validate()
            signed.sender  # noqa: B018 - recovering it is what checks the signature
            encoded = signed.encode()
        except (
            rlp.RLPException,
            PyEVMError,
            ValidationError,
            BadSignature,
            ValueError,
            TypeError,
            IndexError,
        ) as error:
            raise BadTransaction(f"not a signed transaction: {str(error)[:200]}") from error
        if encoded != raw or raw[0] in (3, 4):
            raise BadTransaction("only plain legacy, EIP-2930 and EIP-1559 transactions are taken")
        # py-evm itself accepts a transaction signed for any chain.
        if signed.chain_id != self._chain_id:
            raise BadTransaction(
                f"wrong chain id: the transaction is signed for chain {signed.chain_id}, "
                f"and this is chain {self._chain_id}"
            )
        if signed.gas > TRANSACTION_GAS_CAP:
            raise BadTransaction(f"a transaction may use at most {TRANSACTION_GAS_CAP:,} gas")
        return signed

    def _vm(self, parent_number: int, timestamp: int | None = None) -> Any:
        return self._chain.get_vm(self._header_after(self._header(parent_number).hash, timestamp))

    def _next_header(self, block: bytes, timestamp: int | None) -> Any:
        parent = self._chain.get_block_header_by_hash(block)
        return self._chain.create_header_from_parent(parent).copy(
            timestamp=parent.timestamp if timestamp is None else timestamp, mix_hash=_NO_RANDOMNESS
        )

    def _header(self, number: int) -> Any:
        return self._chain.get_canonical_block_header_by_number(number)

    def _header_holding(self, transaction: bytes) -> Any:
        try:
            number, _ = self._chain.chaindb.get_transaction_index(transaction)
        except TransactionNotFound:
            return None
        return self._header(number)

    def _read_encoded(self, root: bytes) -> tuple[bytes, ...]:
        """A block's one transaction or receipt, if any, as it is kept."""
        database = self._chain.chaindb
        return tuple(islice(database._get_block_data_from_root_hash(database.db, root), 1))

    def _transactions(self, header: Any) -> Any:
        return self._chain.chaindb.get_block_transactions(header, _VM.get_transaction_builder())

    def _receipt(self, header: Any, signed: Any) -> Receipt:
        created = None
        if not signed.to:
            created = checksummed(generate_contract_address(signed.sender, signed.nonce))
        place = header.block_number, bytes(header.hash)
        return Receipt(signed.hash, *place, header.gas_used, created, self._logs(header))

    def _logs(self, header: Any) -> tuple[Log, ...]:
        """From the receipt's plain fields, since py-evm's objects take longer to build."""
        (transaction,) = self._hashes(header.transaction_root)
        (receipt,) = self._read_encoded(header.receipt_root)
        *_, logs = rlp.decode(receipt[1:] if receipt[0] in _TYPED else receipt)
        place = header.block_number, bytes(header.hash), transaction
        return tuple(
            Log(checksummed(address), tuple(topics), data, *place, index)
            for index, (address, topics, data) in enumerate(logs)
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        self._store.refresh()
        try:
            yield
        except (MissingTrieNode, PyEVMError, KeyError) as error:
            raise LedgerDamaged(
                f"the ledger is damaged: part of the chain is missing from {self._store.path}"
            ) from error


def _described(signed: Any, header: Any) -> Transaction:
    return Transaction(
        hash=signed.hash,
        block=-1 if header is None else header.block_number,
        sender=checksummed(signed.sender),
        to=checksummed(signed.to) if signed.to else None,
        nonce=signed.nonce,
        data=signed.data,
    )
