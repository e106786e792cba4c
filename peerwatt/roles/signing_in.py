"""Signing in to a served market when it asks, and again whenever the session has ended."""

import threading
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any

from requests import PreparedRequest, Response
from requests.auth import AuthBase

from clearing.errors import InputError
from ledger.chains.chain import Signer
from ledger.errors import LedgerError, NodeRefused
from ledger.formats.messages import sign_in_data, site_of
from ledger.hex import to_hex
from ledger.market.signing import Domain, sign
from peerwatt.roles.keys import Key

Keys = Sequence[Key | Signer]
_NO_KEY = (
    "this market is private: give the key of a member, a role or a named auditor, "
    "in --key FILE (from Python, `keystore`)"
)


class NotSignedIn(LedgerError):
    """None of the keys in hand may see what was asked for."""


class SigningIn(AuthBase):
    """It builds the message itself, for the site that it dialled, so no other server can use it."""

    def __init__(
        self, url: str, domain: Domain, keys: Keys, post: Callable[[str, dict[str, Any]], Any]
    ) -> None:
        """`post` sends JSON to a path, with no session, and returns the answer's."""
        self._site, self._domain, self._keys, self._post = site_of(url), domain, keys, post
        self._header: str | None = None
        self._lock = threading.Lock()

    def __call__(self, request: PreparedRequest) -> PreparedRequest:
        if self._header:
            request.headers["Authorization"] = self._header
        request.register_hook("response", self._again_if_asked)
        return request

    def _again_if_asked(self, response: Response, **options: Any) -> Response:
        is_own = site_of(response.url) == self._site
        if response.status_code != HTTPStatus.UNAUTHORIZED or not is_own:
            return response
        response.close()
        request = response.request.copy()
        with self._lock:
            if self._header is None or self._header == request.headers.get("Authorization"):
                self._header = f"Bearer {self._token()}"
            request.headers["Authorization"] = self._header
        return response.connection.send(request, **options)

    def _token(self) -> str:
        causes = []
        for key in self._keys:
            try:
                return self._token_of(key.signer if isinstance(key, Key) else key)
            except NodeRefused as refusal:
                if refusal.status != HTTPStatus.FORBIDDEN:
                    # Such as a challenge that a restart has voided.
                    raise LedgerError(f"cannot sign in just now: {refusal.reason}") from None
                causes.append(refusal.reason)
            except InputError as error:
                # Such as a wrong password, which must not pass for a fault in a node's answer.
                raise NotSignedIn(str(error)) from None
        raise NotSignedIn(f"cannot sign in: {'; '.join(causes)}" if causes else _NO_KEY)

    def _token_of(self, signer: Signer) -> str:
        try:
            challenge = str(self._post("sign-in/challenge", {"site": self._site})["challenge"])
            signature = sign(signer, sign_in_data(self._domain, self._site, challenge))
            answer = {"site": self._site, "challenge": challenge, "key": signer.address}
            return str(self._post("sign-in", answer | {"signature": to_hex(signature)})["token"])
        except (ValueError, TypeError, KeyError):
            raise NotSignedIn(f"{self._site} does not sign in as a Peerwatt server does") from None
