"""What a key signs to sign in: good once, for five minutes, and only from this process."""

import secrets
import threading
import time
from hashlib import sha256

from itsdangerous import BadSignature, TimestampSigner

from peerwatt.server.auth.audience import SignInNeeded

SECONDS = 300


class Challenges:
    """Only those that were answered are remembered, so asking for many crowds nobody out."""

    def __init__(self) -> None:
        # A restart forgets which were used, and with this secret it voids them all.
        self._signer = TimestampSigner(secrets.token_bytes(32), digest_method=sha256)
        self._used: dict[bytes, float] = {}
        self._lock = threading.Lock()

    def make(self) -> str:
        return self._signer.sign(secrets.token_urlsafe(16)).decode()

    def require_fresh(self, challenge: str) -> bytes:
        try:
            nonce = self._signer.unsign(challenge, max_age=SECONDS)
        except BadSignature:
            raise SignInNeeded("that sign-in has expired; try again") from None
        if nonce in self._used:
            raise SignInNeeded("that sign-in has been used; try again")
        return nonce

    def spend(self, challenge: str) -> None:
        with self._lock:
            nonce, now = self.require_fresh(challenge), time.time()
            self._used = {used: at for used, at in self._used.items() if at > now - 2 * SECONDS}
            self._used[nonce] = now
