"""The embedded chain: py-evm on disk, with its own clock, one caller at a time."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from datetime import date
from pathlib import Path

from clearing.errors import InputError
from ledger.chains.chain import (
    TRANSACTION_GAS_CAP,
    ZERO_ADDRESS,
    Block,
    Log,
    Receipt,
    Signer,
    Topics,
    Transaction,
)
from ledger.chains.evm import Evm
from ledger.chains.pauses import give_way
from ledger.chains.store import Store
from ledger.disk import write_file
from ledger.errors import DateInDoubt, LedgerError

LONGEST_PAUSE_DAYS = 31
_DAY = 86_400


class EmbeddedChain:
    """A `Chain`. To read while another thread writes, open the file a second time.

    A simulated clock stands still at the latest block until `set_time` moves it.
    """

    def __init__(
        self,
        path: Path,
        chain_id: int,
        *,
        simulated: bool,
        write: bool,
        genesis_time: int | None = None,
        durable: bool = True,
    ) -> None:
        """With `genesis_time` it creates the file. A throwaway chain need not be `durable`."""
        self.chain_id = chain_id
        self._simulated = simulated
        self._confirmation = path.with_name(".date-confirmed")
        self._lock = threading.RLock()
        self._store = Store(path, write=write, create=genesis_time is not None, durable=durable)
        try:
            self._evm = Evm(self._store, chain_id, genesis_time, simulated, self._pause)
        except BaseException:
            self._store.close()
            raise

    def head(self) -> Block:
        with self._reading():
            return self._evm.head()

    def now(self) -> int:
        return max(self.head().timestamp, 0 if self._simulated else int(time.time()))

    def idle_seconds(self) -> int:
        """The seconds from the last block to a real clock, negative where that is behind."""
        return 0 if self._simulated else int(time.time()) - self.head().timestamp

    def require_date(self, days: int = LONGEST_PAUSE_DAYS) -> None:
        """After a pause of more than `days`, someone must have confirmed the date within a day."""
        if (idle := self.idle_seconds()) <= days * _DAY:
            return
        now = self.now()
        with suppress(FileNotFoundError, ValueError):
            if abs(now - int(self._confirmation.read_bytes())) < _DAY:
                return
        raise DateInDoubt(date.fromtimestamp(now), date.fromtimestamp(now - idle))

    def confirm_date(self, today: date) -> None:
        """It is noted beside the chain, so a reader can confirm it for the one writer."""
        now = int(time.time())
        # A server's time zone may not be the person's.
        if abs((today - (shown := date.fromtimestamp(now))).days) > 1:
            raise InputError(
                "this computer's clock says %(shown)s, not %(day)s; set it right",
                shown=shown,
                day=today,
            )
        write_file(self._confirmation, b"%d\n" % now)

    def block(self, number: int) -> Block | None:
        with self._reading():
            return self._evm.block(number)

    def height_of(self, block_hash: bytes) -> int | None:
        with self._reading():
            return self._evm.height_of(block_hash)

    def storage(self, address: str, slot: int, block: int) -> int:
        with self._reading():
            return self._evm.storage(address, slot, self._existing(block).number)

    def raw_transactions(self, number: int) -> list[bytes]:
        """The signed bytes of a block's transactions; there is at most one."""
        with self._reading():
            return self._evm.raw_transactions(number)

    def transaction(self, transaction: bytes, block: int | None = None) -> Transaction | None:
        with self._reading():
            return self._evm.transaction(transaction)

    def receipt(self, transaction: bytes, block: int | None = None) -> Receipt | None:
        with self._reading():
            return self._evm.receipt(transaction)

    def code(self, address: str) -> bytes:
        with self._reading():
            return self._evm.code(address)

    def nonce(self, address: str) -> int:
        with self._reading():
            return self._evm.nonce(address)

    def decode(self, raw: bytes) -> Transaction:
        """Who signed these bytes and what they ask for. Raises `BadTransaction`."""
        return self._evm.decode(raw)

    def logs(self, address: str, first: int, last: int, topics: Topics = ()) -> Iterator[Log]:
        with self._reading():
            last = min(last, self._evm.height())
        for number in range(first, last + 1):
            with self._reading():
                logs = self._evm.logs(number, address, topics)
            yield from logs

    def call(
        self, to: str, data: bytes, block: int | None = None, sender: str = ZERO_ADDRESS
    ) -> bytes:
        now = self.now() if block is None else None
        with self._reading():
            after = self._evm.head() if block is None else self._existing(block)
            return self._evm.call(sender, to, data, after.hash, now or after.timestamp)

    def send(self, signer: Signer, to: str | None, data: bytes) -> Receipt:
        with self._lock:
            signed = signer.sign_transaction(
                {
                    "chainId": self.chain_id,
                    "nonce": self.nonce(signer.address),
                    "gas": TRANSACTION_GAS_CAP,
                    "maxFeePerGas": 0,
                    "maxPriorityFeePerGas": 0,
                    "to": bytes.fromhex((to or "").removeprefix("0x")),
                    "data": data,
                }
            )
            return self.send_raw(bytes(signed.raw_transaction))

    def send_raw(self, raw: bytes) -> Receipt:
        with self._lock:
            now = self.now()
            self.require_date()
            receipt = self.mine(raw, now)
        assert receipt is not None
        return receipt

    def mine(self, raw: bytes | None, timestamp: int) -> Receipt | None:
        """Add one block at a given time, as a replay does."""
        with self._lock:
            return self._evm.mine(raw, timestamp)

    def set_time(self, timestamp: int) -> None:
        if not self._simulated:
            raise LedgerError("this ledger follows the real clock, which cannot be set")
        with self._lock:
            if timestamp > self.now():
                self.mine(None, timestamp)

    def provide_gas(self, address: str) -> None:
        """Gas is free here."""

    def close(self) -> None:
        with self._lock:
            self._store.close()

    def _existing(self, number: int) -> Block:
        if (block := self._evm.block(number)) is None:
            raise LedgerError(f"there is no block {number}")
        return block

    def _reading(self) -> AbstractContextManager[object]:
        give_way()
        return self._lock

    def _pause(self) -> None:
        """State is stored by its hash, so a call's view of it outlasts any write."""
        self._lock.release()
        try:
            give_way()
        finally:
            self._lock.acquire()
