"""The relay's HTTP routes. `docs/api.md` describes them."""

import json
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import ExitStack, asynccontextmanager
from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, Header, Path, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import BaseModel

from clearing.errors import PeerwattError
from ledger.chains.embedded import EmbeddedChain
from ledger.errors import DiskFailed, LedgerDamaged, NodeUnreachable
from ledger.folder import Ledger, open_ledger
from ledger.formats.action import ActionReceipt, SignedAction
from ledger.formats.documents import digest_of
from ledger.formats.messages import PREFIX, SIGNATURE_HEADER, About, ClockChange
from ledger.formats.offers import OfferReceipt, SignedOffer, TermsFile
from ledger.formats.stored import DomainFields, faults
from ledger.hex import from_hex
from peerwatt.server.auth.audience import anyone, ledger_readers
from peerwatt.server.auth.gate import is_private
from peerwatt.server.relay.limits import AllowanceSpent
from peerwatt.server.relay.policy import NotAllowed, Relay
from peerwatt.server.relay.rpc import RpcServer
from peerwatt.server.values import refusals

Digest = Annotated[str, Path(pattern="^[0-9a-f]{64}$")]
_REFUSALS = refusals(400, 403, 404, 409, 422, 429)


class ContractAbi(BaseModel):
    address: str
    abi: list[dict[str, Any]]


class Contracts(BaseModel):
    market: ContractAbi
    token: ContractAbi


def relay_router(ledger: Ledger, relay: Relay | None = None) -> APIRouter:
    """`ledger` must be open for writing, unless it is on a node."""
    market, relay, closing = ledger.market, relay or Relay(ledger), ExitStack()

    @asynccontextmanager
    async def lifespan(_: object) -> AsyncIterator[None]:
        with closing:
            yield

    router = APIRouter(
        prefix=PREFIX, tags=["door"], route_class=_Explained, responses=_REFUSALS, lifespan=lifespan
    )

    @router.get("/door")
    @anyone
    def about() -> About:
        """The EIP-712 domain that every signature is bound to, and the chain's time."""
        manifest = ledger.manifest
        return About(
            domain=DomainFields.of(market.domain),
            embedded=manifest.embedded,
            simulated=manifest.simulated,
            time=market.chain.now(),
            relays=relay.pays_gas,
            private=is_private(ledger),
        )

    @router.get("/abi")
    @anyone
    def abi() -> Contracts:
        """The address and ABI of the market and of its token, as web3.py and ethers take them."""
        market_abi, token_abi = (
            ContractAbi(address=each.address, abi=each.artifact.abi)
            for each in (market, market.token)
        )
        return Contracts(market=market_abi, token=token_abi)

    @router.get("/terms/{day}", response_model=TermsFile)
    @anyone
    def terms(day: date) -> TermsFile | Response:
        """All that is needed to sign an offer for a day."""
        state = market.find_day(day)
        if state is None:
            return _refusal(404, f"the market has not opened {day}")
        return TermsFile.of(market, state)

    @router.post("/offers")
    @anyone
    def submit_offer(offer: SignedOffer) -> OfferReceipt:
        """Answers once the offer is on disk. Sending the live offer again repeats its receipt."""
        return relay.take_offer(offer)

    @router.post("/actions")
    @anyone
    def submit_action(action: SignedAction) -> ActionReceipt:
        """Relays a withdrawal, a leaving, a delegation, a change of key or a recovery's stop."""
        return relay.take_action(action)

    @router.post("/recoveries/{participant}/finish", status_code=204)
    @anyone
    def finish_recovery(participant: Annotated[int, Path(ge=1, lt=2**16)]) -> None:
        """Anyone may, once the old key's time to stop the recovery is over."""
        relay.finish_recovery(participant)

    @router.get("/documents/{sha256}")
    @ledger_readers
    def document(sha256: Digest) -> Response:
        """A feeder, or a day's inputs."""
        found = ledger.documents.get(bytes.fromhex(sha256))
        if found is None:
            return _refusal(404, "no such document has been published")
        return Response(found, media_type="application/json")

    @router.put("/documents/{sha256}", status_code=204, openapi_extra=_body("octet-stream", {}))
    @anyone
    async def publish_document(
        sha256: Digest,
        signature: Annotated[str, Header(alias=SIGNATURE_HEADER, pattern="^0x[0-9a-fA-F]{130}$")],
        request: Request,
    ) -> Response:
        """Signed by the operator or the oracle."""
        content = await request.body()
        if digest_of(content).hex() != sha256:
            return _refusal(422, "the body does not have that SHA-256")
        await run_in_threadpool(relay.take_document, content, from_hex(signature))
        return Response(status_code=204)

    @router.post("/clock", status_code=204)
    @anyone
    def move_clock(change: ClockChange) -> None:
        """Move a simulated clock forward. Signed by the operator."""
        relay.set_time(change.time, from_hex(change.signature))

    if ledger.manifest.embedded:
        reader = closing.enter_context(open_ledger(ledger.path)).market.chain
        assert isinstance(reader, EmbeddedChain)
        server = RpcServer(reader, relay)

        @router.post("/rpc", openapi_extra=_body("json", {"type": ["object", "array"]}))
        @anyone
        async def json_rpc(request: Request) -> Response:
            """Ethereum JSON-RPC, for the market's contracts and accounts only."""
            return _json(200, await run_in_threadpool(server.answer, await request.body()))

    return router


class _Explained(APIRoute):
    """Every failure is one sentence under `detail`."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def explained(request: Request) -> Response:
            try:
                return await handler(request)
            except RequestValidationError as error:
                return _refusal(422, faults(error.errors()))
            except AllowanceSpent as error:
                return _refusal(429, str(error), {"Retry-After": str(error.seconds)})
            except NotAllowed as error:
                return _refusal(403, str(error))
            except (DiskFailed, LedgerDamaged, NodeUnreachable, OSError) as error:
                # The server's own trouble, which no request can bring about.
                return _refusal(503, str(error))
            except PeerwattError as error:
                return _refusal(409, str(error))

        return explained


def _body(kind: str, schema: dict[str, object]) -> dict[str, object]:
    return {"requestBody": {"content": {f"application/{kind}": {"schema": schema}}}}


def _refusal(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    return _json(status, {"detail": detail}, headers)


def _json(status: int, value: object, headers: dict[str, str] | None = None) -> Response:
    # ASCII, so that a lone surrogate echoed from a request cannot break the encoding.
    return Response(json.dumps(value), status, headers, "application/json")
