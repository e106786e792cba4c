"""The invitations of a ledger folder. Only each link's hash is kept, and no export holds them."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Literal

from ledger.disk import write_file
from ledger.formats.action import SignedAcceptance
from ledger.formats.registration import Name, SignedRegistration
from ledger.formats.stored import Fields, Hash, Stored, Whole
from ledger.hex import to_hex

FILE, _LOCK = "invitations.json", ".invitations.lock"

Purpose = Literal["join", "recover"]


class Invitation(Fields):
    token_hash: Hash
    nickname: Name
    purpose: Purpose
    expires_at: Whole
    """By the chain's clock."""
    registration: SignedRegistration | None = None
    """What was signed through it, to join."""
    acceptance: SignedAcceptance | None = None
    """What a new key signed through it, to recover an account."""

    @property
    def key(self) -> str | None:
        """Whose it is, once it has been used."""
        if self.registration:
            return self.registration.message.participant
        return self.acceptance.message.newKey if self.acceptance else None


class Invitations(Stored):
    WHAT = "a list of invitations"

    invitations: list[Invitation]


def hash_of(token: str) -> str:
    return to_hex(sha256(token.encode(errors="replace")).digest())


def read_invitations(folder: Path) -> list[Invitation]:
    file = folder / FILE
    return list(_parsed(file.read_bytes(), str(file)).invitations) if file.exists() else []


@lru_cache(maxsize=1)
def _parsed(content: bytes, source: str) -> Invitations:
    """A full market's take a quarter of a second, and anyone can make the server read them."""
    return Invitations.from_bytes(content, source)


@contextmanager
def changing_invitations(folder: Path) -> Iterator[list[Invitation]]:
    """Change the list in place. The server and the operator's commands take turns."""
    with (folder / _LOCK).open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        before = read_invitations(folder)
        yield (after := list(before))
        if after != before:
            content = Invitations(format=1, invitations=after).to_bytes()
            write_file(folder / FILE, content, mode=0o600)
