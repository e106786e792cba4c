"""py-evm's storage, with each changed node of a trie hashed once a block and not once a write.

How a write reshapes the trie is left to the library's own code.
"""

from functools import lru_cache
from typing import Any

import rlp
from eth.db.account import AccountDB
from eth.db.batch import BatchDB
from eth.db.cache import CacheDB
from eth.db.journal import JournalDB
from eth.db.storage import AccountStorageDB, StorageLookup
from trie.constants import BLANK_NODE, BLANK_NODE_HASH
from trie.hexary import HexaryTrie

_BRANCH_SIZE = 17
# The first hexadecimal digit of a leaf's or an extension's path holds these flags.
_ODD_LENGTH, _LEAF = 1, 2

# Room for a trie's upper levels. More would speed 1,000 members by 4%, and fill with stale nodes.
_KEPT = 1024
# Nothing may change what this returns.
_decoded = lru_cache(maxsize=_KEPT)(rlp.decode)


def _path_of(node: Any) -> tuple[str, bool]:
    """A leaf's or an extension's path in hexadecimal digits, and whether it is a leaf."""
    flags = node[0][0] >> 4
    return node[0].hex()[1 if flags & _ODD_LENGTH else 2 :], bool(flags & _LEAF)


def _copied(node: Any) -> Any:
    return [_copied(part) if isinstance(part, list) else part for part in node]


class _Trie(HexaryTrie):
    """Its reads share their decoded nodes."""

    def get(self, key: bytes) -> bytes:
        if self.root_hash != BLANK_NODE_HASH:
            try:
                return self._read(key.hex())
            except KeyError:
                pass  # The library's own read says which node is missing.
        return bytes(super().get(key))

    def _read(self, path: str) -> bytes:
        node: Any = self.root_hash
        while node:
            if not isinstance(node, list):
                node = _decoded(self.db[node])
            if len(node) == _BRANCH_SIZE:
                node, path = node[int(path[0], 16)], path[1:]
                continue
            part, is_leaf = _path_of(node)
            if not path.startswith(part):
                break
            if is_leaf:
                return bytes(node[1])
            node, path = node[1], path[len(part) :]
        return b""


class _OpenTrie(HexaryTrie):
    """Until `seal`, a changed node stands whole in place of its hash, as a small one does."""

    def seal(self) -> None:
        if self.root_hash == BLANK_NODE or isinstance(self.root_hash, list):
            self.root_hash = self._set_raw_node(self._with_hashed_children(self.root_hash))

    def _with_hashed_children(self, node: Any) -> Any:
        for at, child in enumerate(node):
            if isinstance(child, list):
                node[at] = super()._persist_node(self._with_hashed_children(child))
        return node

    def get_node(self, node_hash: Any) -> Any:
        if isinstance(node_hash, list):
            return node_hash
        if node_hash in (BLANK_NODE, BLANK_NODE_HASH):
            return BLANK_NODE
        return _copied(_decoded(self.db[node_hash]))

    def _set(self, node: Any, trie_key: Any, value: bytes) -> Any:
        # Most writes change a slot that exists, and so reshape nothing.
        if len(node) == 2 and _path_of(node) == (bytes(trie_key).hex()[1::2], True):
            return [node[0], value]
        return super()._set(node, trie_key, value)

    def _persist_node(self, node: Any) -> Any:
        return node

    def _set_root_node(self, root_node: Any) -> None:
        self.root_hash = root_node

    def _raise_missing_node(self, exception: KeyError, key: bytes) -> None:
        # The error names the root by its hash, and the block is given up.
        self.root_hash = BLANK_NODE_HASH
        super()._raise_missing_node(exception, key)


class _Lookup(StorageLookup):
    _write_trie: Any

    def _get_read_trie(self) -> Any:
        if self._write_trie is None:
            return _Trie(self._db, self._starting_root_hash)
        return self._write_trie

    def _get_write_trie(self) -> Any:
        if self._write_trie is None:
            self._trie_nodes_batch = BatchDB(self._db, read_through_deletes=True)
            self._write_trie = _OpenTrie(self._trie_nodes_batch, self._starting_root_hash)
        return self._write_trie


class _Storage(AccountStorageDB):
    def __init__(self, db: Any, storage_root: Any, address: Any) -> None:
        super().__init__(db, storage_root, address)
        self._storage_lookup = _Lookup(db, storage_root, address)
        self._storage_cache = CacheDB(self._storage_lookup)
        self._locked_changes = JournalDB(self._storage_cache)
        self._journal_storage = JournalDB(self._locked_changes)

    def make_storage_root(self) -> None:
        """All of a block's writes reach the trie here."""
        super().make_storage_root()
        if isinstance(trie := self._storage_lookup._write_trie, _OpenTrie):
            trie.seal()


class Accounts(AccountDB):
    def __init__(self, db: Any, state_root: Any = BLANK_NODE_HASH) -> None:
        super().__init__(db, state_root)
        trie: Any = _Trie(self._batchtrie, state_root, prune=True)
        self._trie._db = trie

    def _get_address_store(self, address: Any) -> Any:
        if address not in self._account_stores:
            root = self._get_storage_root(address)
            self._account_stores[address] = _Storage(self._raw_store_db, root, address)
        return self._account_stores[address]
