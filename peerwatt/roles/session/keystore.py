"""Keystores: using one, and writing a new one."""

import os
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path

from eth_account import Account as Keys

from clearing.errors import InputError
from ledger.chains.chain import Signer
from ledger.disk import write_file
from ledger.formats.keys import Keystore, encrypted
from peerwatt.files.text import read_bytes

MOST_KEY_BYTES = 100_000


class Key:
    """Reads its file on first use, and calls `password` only once something is to be signed."""

    def __init__(self, path: Path, password: Callable[[], str]) -> None:
        self.path = path
        self.password = cache(password)
        self._keystore: Keystore | None = None

    def read(self) -> Keystore:
        if self._keystore is None:
            content = read_bytes(self.path, MOST_KEY_BYTES)
            self._keystore = Keystore.from_bytes(content, str(self.path))
        return self._keystore

    @property
    def address(self) -> str:
        return self.read().address or self.signer.address

    @cached_property
    def signer(self) -> Signer:
        return self.read().unlock(self.password())


class HeldKey(Key):
    """One that is in no keystore, such as a simulation's."""

    def __init__(self, signer: Signer) -> None:
        super().__init__(Path("memory"), str)
        self.signer = signer

    @property
    def address(self) -> str:
        return self.signer.address


def write_keystore(path: Path, password: str, signer: Signer | None = None) -> str:
    """Of a new key, unless `signer` is given. Returns its address."""
    if not password:
        raise InputError("the password is empty")
    signer = signer or Keys.create()
    content = encrypted(signer, password)
    require_new(path)
    write_file(path, content, mode=0o600)
    return signer.address


def require_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and a keystore is never overwritten")
