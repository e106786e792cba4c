"""What the member's routes share: her language, the frame, signing, and readable refusals."""

from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from clearing.errors import InputError, PeerwattError
from ledger.disk import is_full
from ledger.errors import DiskFailed, LedgerDamaged, NodeUnreachable, OutcomeUnknown, Reverted
from ledger.folder import Ledger
from ledger.formats.messages import PREFIX
from ledger.formats.stored import DomainFields, Fields
from ledger.hex import from_hex, to_hex
from ledger.market import passkeys
from ledger.market.market import ROLES
from ledger.market.signatures import TypedData, digest_of_data
from peerwatt.books.records import Standing
from peerwatt.books.snapshot import Snapshot
from peerwatt.language import Words
from peerwatt.roles.session.connection import MarketConnection
from peerwatt.roles.session.session import Session
from peerwatt.server.auth.audience import SignInNeeded, viewer
from peerwatt.server.auth.routes import Assertion, Bytes
from peerwatt.server.languages import keep_choice, language_of, switches
from peerwatt.server.relay.limits import AllowanceSpent
from peerwatt.server.relay.policy import NotAllowed
from peerwatt.server.site import Site


class Refused(InputError):
    """Its message is in the reader's language already."""


@dataclass(frozen=True)
class MemberVisit:
    """One request, with the index as of one block."""

    site: Site
    request: Request
    snapshot: Snapshot
    words: Words

    @property
    def now(self) -> int:
        return self.site.now(self.snapshot)

    @property
    def today(self) -> date:
        return self.snapshot.publication.moment(self.now).date()

    @property
    def member(self) -> Standing | None:
        account = viewer().account
        return None if account is None or account in ROLES else self.snapshot.standing(account)

    def require_member(self) -> Standing:
        if (member := self.member) is None:
            raise Refused(self.words.say("This page is for a member's own account."))
        return member

    def show(self, template: str, status: int = 200, /, **values: object) -> HTMLResponse:
        settings = self.snapshot.publication.settings
        shared = {
            "market": settings.name,
            "rules": settings.rules,
            "member": self.member,
            "is_stale": bool(self.site.index.fault),
        }
        return _page(self.site, self.request, self.words, template, status, shared | values)


@contextmanager
def member_visit(site: Site, request: Request) -> Iterator[MemberVisit]:
    with site.index.snapshot() as snapshot:
        settings = snapshot.publication.settings
        words = Words(language_of(request), settings.currency, settings.timezone)
        yield MemberVisit(site, request, snapshot, words)


def session_on(ledger: Ledger) -> Session:
    return Session(MarketConnection(ledger.market, ledger.documents, ledger))


def translated_router(site: Site) -> APIRouter:
    class Translated(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handler = super().get_route_handler()

            async def translated(request: Request) -> Response:
                try:
                    response = await handler(request)
                except (PeerwattError, HTTPException, RequestValidationError, OSError) as error:
                    # A program needs the API's own refusal: a 401 makes a command sign in.
                    if request.url.path.startswith(f"{PREFIX}/"):
                        raise
                    response = _refusal(site, request, error)
                keep_choice(request, response)
                response.headers["Cache-Control"] = "no-store"
                return response

            return translated

    own_site = Depends(site.gate.require_own_site)
    return APIRouter(route_class=Translated, include_in_schema=False, dependencies=[own_site])


def _page(
    site: Site, request: Request, words: Words, template: str, status: int, values: dict[str, Any]
) -> HTMLResponse:
    values |= {"demo": site.demo, "embedded": site.ledger.manifest.embedded}
    values |= {"switches": switches(request)}
    return HTMLResponse(words.render(f"server/account/templates/{template}.html", **values), status)


def to_sign_in(request: Request) -> Response:
    back = f"{request.url.path}?{request.url.query}".removesuffix("?")
    return RedirectResponse(f"/sign-in?{urlencode({'next': back})}", 303)


def _refusal(site: Site, request: Request, error: Exception) -> Response:
    words = Words(language_of(request))
    if isinstance(error, SignInNeeded) and request.method == "GET":
        return to_sign_in(request)
    status, sentence = _explained(words, error)
    if request.method != "GET":
        return JSONResponse({"said": sentence}, status)
    # With no word from the index, which may be what failed.
    values = {"market": "Peerwatt", "member": None, "is_stale": False, "sentence": sentence}
    return _page(site, request, words, "refusal", status, values)


def _explained(words: Words, error: Exception) -> tuple[int, str]:
    say = words.say
    match error:
        case Refused():
            return 422, str(error)
        case SignInNeeded():
            return 401, say("You are signed out. Open your account again, and sign in.")
        case HTTPException(status_code=403):
            return 403, say("This is not the market's own address. Use the operator's link.")
        case HTTPException() | RequestValidationError():
            return 422, say("That request makes no sense here. Go back and try again.")
        case AllowanceSpent():
            return 429, say("You have made too many changes today. Try again tomorrow.")
        case NotAllowed():
            return 403, say("This server cannot send that for you. Ask the operator.")
        case OutcomeUnknown():
            return 503, say(
                "This may have gone through. Look at your account before you repeat it."
            )
        case _ if is_full(error):
            return 503, say("The disk is full. Tell the operator.")
        case DiskFailed() | LedgerDamaged() | NodeUnreachable() | OSError():
            return 503, say("The market has a fault just now. Try again later.")
        case Reverted():
            lead = say("The market refused this, and nothing has changed. Reload and try again.")
        case _:
            lead = say("That did not work. If it happens again, show this to the operator.")
    return 409, f"{lead} ({ascii(str(error))[1:-1]})"


class Signed(Fields):
    """With a passkey's answer, or any other key's signature."""

    primaryType: str
    message: dict[str, Any]
    passkey: Assertion | None = None
    signature: Bytes = "0x"

    def fields(self, visit: MemberVisit, public_key: bytes | None) -> dict[str, object]:
        """What the signed files have in common. The domain is always this market's."""
        signature = from_hex(self.signature)
        if self.passkey and public_key:
            parts = self.passkey.authenticator_data, self.passkey.client_data
            signature = passkeys.encode(
                public_key, *map(from_hex, (*parts, self.passkey.signature))
            )
        if public_key and signature.startswith(public_key):
            visit.site.gate.require_own_passkey(visit.request, signature)
        if not signature:
            raise not_hers(visit)
        domain = DomainFields.of(visit.site.ledger.market.domain)
        return {"domain": domain, "message": self.message, "signature": to_hex(signature)}


def to_sign(data: TypedData) -> dict[str, object]:
    """A wallet signs the data, and a passkey their digest."""
    return {"typed_data": data, "digest": to_hex(digest_of_data(data))}


def to_confirm(visit: MemberVisit, template: str, data: TypedData, **values: object) -> Response:
    """The page says in words what `data` holds, and its button signs nothing else."""
    key = visit.require_member().key
    signer = {"key": key, "is_passkey": visit.site.gate.public_key(key) is not None}
    return visit.show(template, draft=to_sign(data) | signer, **values)


def require_signed_by(visit: MemberVisit, key: str, data: TypedData, signature: str) -> None:
    if not visit.site.ledger.market.is_signed_by(key, data, from_hex(signature)):
        raise not_hers(visit)


def not_hers(visit: MemberVisit) -> Refused:
    return Refused(visit.words.say("That is not this account's key. Try again with the right one."))
