"""A served ledger, as a wallet or the oracle sees it, and signing in where it is private."""

import json
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from typing import Any, BinaryIO

from pydantic import ValidationError
from requests import PreparedRequest, Response
from requests.auth import AuthBase

from clearing.choices import Choice
from clearing.errors import InputError
from ledger.chains.chain import FIRST_EMBEDDED_CHAIN_ID, Signer
from ledger.chains.node import NodeChain
from ledger.chains.rpc import Endpoint
from ledger.errors import LedgerDamaged, LedgerError, NodeRefused, NodeUnreachable, OutcomeUnknown
from ledger.formats.action import ActionReceipt, SignedAction
from ledger.formats.documents import Documents, digest_of
from ledger.formats.export import require_size
from ledger.formats.messages import (
    PREFIX,
    SIGNATURE_HEADER,
    About,
    clock_data,
    document_data,
    sign_in_data,
    site_of,
)
from ledger.formats.offers import OfferReceipt, SignedOffer
from ledger.hex import to_hex
from ledger.market.signatures import Domain, sign
from ledger.market.versions import open_market
from peerwatt.roles.session.keystore import Key

_PAUSE_SECONDS = 1
_PART_BYTES = 2**20
_WHAT = "the served ledger"

Keys = Sequence[Key | Signer]


class DoorClient:
    def __init__(
        self, url: str, timeout: float, node: NodeChain | None = None, keys: Keys = ()
    ) -> None:
        """A market on a node is read from `node`. `keys` sign in, if the server asks."""
        self._auth: _SignIn | None = None
        self._endpoint = Endpoint(url.rstrip("/") + PREFIX, timeout, _WHAT)
        try:
            about = About.model_validate_json(self.request("GET", "door") or b"")
        except (ValidationError, NodeRefused):
            raise LedgerError(
                f"{self._endpoint.name} is not a Peerwatt ledger that takes messages; "
                f"a node's URL goes in {Choice('rpc')}"
            ) from None
        self.embedded, self.simulated = about.embedded, about.simulated
        self.private = about.private
        if about.private:
            self._auth = _SignIn(url, about.domain.value, keys, self._post_as_visitor)
        self.relays = about.embedded or about.relays
        """Whether it takes signed messages to the market."""
        address, chain_id = about.domain.verifyingContract, about.domain.chainId
        if not about.embedded:
            if node is None:
                rpc = Choice("rpc", "URL")
                relayed = f", or {rpc} beside {Choice('ledger')} for the server to pay the gas"
                raise LedgerError(
                    f"the market is on a node: give {rpc} and {Choice('address', address)}"
                    + relayed * about.relays
                )
            if node.chain_id != chain_id:
                raise LedgerError(
                    f"wrong chain id: the served market is on chain {chain_id}, "
                    f"and the node on chain {node.chain_id}"
                )
        elif node is not None:
            raise LedgerError(f"a served ledger on the embedded chain takes no {Choice('rpc')}")
        # Otherwise a server could have a key sign transactions that are good on a public chain.
        elif chain_id < FIRST_EMBEDDED_CHAIN_ID:
            raise LedgerError(f"wrong chain id: no embedded chain has the id {chain_id}")
        url = f"{self._endpoint.url}/rpc"
        chain = node or NodeChain(
            url, chain_id=chain_id, timeout=timeout, what=_WHAT, auth=self._auth, may_lag=False
        )
        self.market = open_market(chain, address)

    def submit(self, offer: SignedOffer) -> OfferReceipt:
        answer = self.request("POST", "offers", json=offer.to_dict())
        receipt = OfferReceipt.from_bytes(answer or b"", "the answer")
        if receipt.offer != offer:
            raise LedgerError(f"{self._endpoint.name} gave a receipt for another offer")
        return receipt

    def act(self, action: SignedAction) -> ActionReceipt:
        answer = self._follow("actions", action.to_dict())
        try:
            return ActionReceipt.model_validate_json(answer or b"")
        except ValidationError:
            raise LedgerError(
                f"{self._endpoint.name} gave no receipt; `wallet balance` shows whether it is done"
            ) from None

    def only_accounts(self) -> list[int] | None:
        """Those that the key which signs in may read, or None for all."""
        found: list[int] | None = json.loads(self.request("GET", "session") or "{}").get(
            "only_accounts"
        )
        return found

    def finish_recovery(self, participant: int) -> None:
        self.request("POST", f"recoveries/{participant}/finish", json={})

    def set_time(self, operator: Signer, time: int) -> None:
        signature = sign(operator, clock_data(self.market.domain, time))
        self.request("POST", "clock", json={"time": time, "signature": to_hex(signature)})

    def documents(self, signer: Signer | None = None) -> Documents:
        return _ServedDocuments(self, signer)

    def download_export(self, file: BinaryIO) -> None:
        endpoint = self._endpoint

        def once() -> None:
            response = endpoint.send("GET", "/export", auth=self._auth, stream=True)
            file.seek(0)
            file.truncate()
            for part in response.iter_content(_PART_BYTES):
                file.write(part)
                require_size(file.tell(), endpoint.name)

        endpoint.attempt(once)

    def _post_as_visitor(self, path: str, message: dict[str, Any]) -> Any:
        endpoint = self._endpoint
        return endpoint.attempt(lambda: endpoint.send("POST", f"/{path}", json=message).json())

    def _follow(self, path: str, message: dict[str, Any]) -> bytes | None:
        """The same message is carried out once. A new one, signed after a lost answer, is not."""
        deadline = time.monotonic() + self._endpoint.timeout
        while True:
            try:
                return self.request("POST", path, json=message)
            except NodeUnreachable as error:
                if time.monotonic() + _PAUSE_SECONDS >= deadline:
                    raise OutcomeUnknown(
                        f"{error}. It may have been carried out, so look at `wallet balance` "
                        "before you repeat it"
                    ) from None
            time.sleep(_PAUSE_SECONDS)

    def request(self, method: str, path: str, **options: Any) -> bytes | None:
        """None where a GET finds nothing."""
        send = partial(self._endpoint.send, method, f"/{path}", auth=self._auth, **options)
        try:
            return self._endpoint.attempt(send).content
        except NodeRefused as refusal:
            if method == "GET" and refusal.status == HTTPStatus.NOT_FOUND:
                return None
            raise


@dataclass(frozen=True)
class _ServedDocuments:
    door: DoorClient
    signer: Signer | None

    def get(self, digest: bytes) -> bytes | None:
        document = self.door.request("GET", f"documents/{digest.hex()}")
        if document is not None and digest_of(document) != digest:
            raise LedgerDamaged(f"the server's copy of document {digest.hex()} is not genuine")
        return document

    def put(self, document: bytes) -> bytes:
        assert self.signer is not None
        digest = digest_of(document)
        signature = sign(self.signer, document_data(self.door.market.domain, digest))
        headers = {SIGNATURE_HEADER: to_hex(signature), "Content-Type": "application/octet-stream"}
        self.door.request("PUT", f"documents/{digest.hex()}", data=document, headers=headers)
        return digest


class NotSignedIn(LedgerError):
    """None of the keys in hand may see what was asked for."""


class _SignIn(AuthBase):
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
        if causes:
            raise NotSignedIn(f"cannot sign in: {'; '.join(causes)}")
        raise NotSignedIn(
            "this market is private: give the key of a member, a role or a named auditor, "
            f"in {Choice('key', 'FILE')} (from Python, `keystore`)"
        )

    def _token_of(self, signer: Signer) -> str:
        try:
            challenge = str(self._post("sign-in/challenge", {"site": self._site})["challenge"])
            signature = sign(signer, sign_in_data(self._domain, self._site, challenge))
            answer = {"site": self._site, "challenge": challenge, "key": signer.address}
            return str(self._post("sign-in", answer | {"signature": to_hex(signature)})["token"])
        except (ValueError, TypeError, KeyError):
            raise NotSignedIn(f"{self._site} does not sign in as a Peerwatt server does") from None
