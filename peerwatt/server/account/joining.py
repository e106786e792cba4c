"""Joining, or recovering an account, through an invitation's link."""

import threading
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from pydantic import Field

from clearing.slots import SLOTS_PER_HOUR, USUAL_SLOT_COUNT
from ledger.formats.action import SignedAcceptance
from ledger.formats.folder import Ledger
from ledger.formats.invitations import Invitation, changing_invitations, hash_of, read_invitations
from ledger.formats.messages import PREFIX
from ledger.formats.registration import SignedRegistration
from ledger.formats.stored import Address, Fields
from ledger.hex import from_hex
from ledger.market import passkeys
from ledger.market.actions import acceptance_data
from ledger.market.signing import NO_BUS, Acceptance, TypedData
from peerwatt.books.records import Standing
from peerwatt.books.snapshot import NEWEST
from peerwatt.files.roster import Home, Roster
from peerwatt.roles import members, roster
from peerwatt.roles.roster import form_for, roster_in
from peerwatt.roles.session.keystore import Key
from peerwatt.server.account.pages import Call, Refused, calling, session_on, translated_router
from peerwatt.server.account.signing import Signed, require_signed_by, to_sign
from peerwatt.server.auth.audience import anyone, overseers
from peerwatt.server.site import Site

_ACCEPTANCE_SECONDS = 30 * 86_400

State = Literal["done", "waiting", "lapsed", "moving", "due"]


class Link(Fields):
    token: Annotated[str, Field(max_length=100)]


class Newcomer(Link):
    """A passkey's public key, or any other key's address."""

    public_key: Annotated[str, Field(pattern="^0x[0-9a-f]{128}$")] | None = None
    address: Address | None = None

    @property
    def passkey_point(self) -> bytes | None:
        return from_hex(self.public_key) if self.public_key else None


class Consent(Newcomer):
    signed: Signed


@dataclass(frozen=True)
class Progress:
    """Of what was signed through a link."""

    invitation: Invitation
    state: State
    account: int | None = None
    until: int = 0


def progress_of(call: Call, invitation: Invitation) -> Progress:
    assert invitation.key is not None
    if call.snapshot.holder_of(invitation.key) is not None:
        return Progress(invitation, "done")
    if invitation.acceptance:
        standing = call.snapshot.standing(invitation.acceptance.message.account)
        if standing.recovery and standing.recovery["key"] == invitation.key:
            due = standing.recovery["effective_at"]
            return Progress(invitation, "due" if call.now >= due else "moving", standing.id, due)
    until = roster.good_until(invitation)
    is_stopped = invitation.acceptance and _was_begun(call, invitation.acceptance)
    return Progress(
        invitation, "lapsed" if is_stopped or until < call.now else "waiting", None, until
    )


def joining_router(site: Site, writer: Ledger, operator: Key | None) -> APIRouter:
    """With the `operator`'s key it admits at once."""
    router, folder, admitting = translated_router(site), site.ledger.path, threading.Lock()

    @router.get("/join")
    @anyone
    def join_page(request: Request) -> Response:
        with calling(site, request) as call:
            return call.show("join")

    @router.post("/join/terms")
    @anyone
    def join_terms(link: Link, request: Request) -> Response:
        with calling(site, request) as call:
            invitation = _found(call, read_invitations(folder), link)
            if invitation.key:
                return call.show("link_used", progress=progress_of(call, invitation))
            home = _invited(call, invitation)
            if invitation.purpose == "recover":
                shown = {"account": _standing_of(call, home).id}
                return call.show("link_recover", home=home, shown=shown)
            return call.show("link_join", 200, **_terms(call, home))

    @router.post("/join/draft")
    @anyone
    def join_draft(newcomer: Newcomer, request: Request) -> Response:
        with calling(site, request) as call:
            invitation = _found(call, read_invitations(folder), newcomer)
            home = _invited(call, invitation)
            return JSONResponse(to_sign(_draft(call, invitation, home, _key_of(call, newcomer))))

    @router.post("/join")
    @anyone
    def join(consent: Consent, request: Request) -> Response:
        with calling(site, request) as call, changing_invitations(folder) as invitations:
            invitation = _found(call, invitations, consent)
            home, key = _invited(call, invitation), _key_of(call, consent)
            used = _used(call, invitation, home, key, consent)
            invitations[invitations.index(invitation)] = used
        response = JSONResponse({})
        site.gate.start_session(request, response, key)
        if operator and used.registration:
            with admitting:
                roster.admit(session_on(writer), operator, Roster.of([home]), used.registration)
            site.index.catch_up()
        return response

    @router.get(f"{PREFIX}/admissions")
    @overseers
    def admissions() -> Response:
        return JSONResponse([each.to_dict() for each in roster.waiting(session_on(site.ledger))])

    return router


def _found(call: Call, invitations: list[Invitation], link: Link) -> Invitation:
    wanted = hash_of(link.token)
    for invitation in invitations:
        if invitation.token_hash == wanted:
            return invitation
    raise Refused(
        call.words.say(
            "This link is incomplete, or has been replaced. Ask the operator for another."
        )
    )


def _invited(call: Call, invitation: Invitation) -> Home:
    """Raises unless the link is still good."""
    say, ledger = call.words.say, call.site.ledger
    if invitation.key:
        raise Refused(say("This link has been used. If not by you, tell the operator now."))
    home = roster_in(ledger.path).get(invitation.nickname)
    if home is None or ledger.market.chain.now() > invitation.expires_at:
        raise Refused(say("This link has expired. Ask the operator for another."))
    if invitation.purpose == "join" and home.nickname in call.snapshot.names.values():
        raise Refused(say("This home has joined already. If not through you, tell the operator."))
    return home


def _key_of(call: Call, newcomer: Newcomer) -> str:
    point = newcomer.passkey_point
    key = passkeys.address_of(point) if point else newcomer.address
    if key is None or call.site.ledger.market.has_known(key):
        raise Refused(call.words.say("That key has an account here already. Use a new one."))
    return key


def _standing_of(call: Call, home: Home) -> Standing:
    accounts = {name: account for account, name in call.snapshot.names.items()}
    return call.snapshot.standing(accounts.get(home.nickname, 0))


def _terms(call: Call, home: Home) -> dict[str, object]:
    session = session_on(call.site.ledger)
    fee, ceiling = roster.fee_of(session, home), session.market.retail_ceiling
    day_wh = home.limit_watts // SLOTS_PER_HOUR * USUAL_SLOT_COUNT
    last = session.market.last_day()
    rates = session.market.day(last).terms.retail_rates.tolist() if last else []
    return {
        "home": home,
        "fee": fee,
        "ceiling": ceiling,
        "most_in_a_day": day_wh * ceiling,
        "retail": sorted({min(rates), max(rates)}) if rates else [],
        "bus": None if home.bus == NO_BUS else home.bus,
        # The page signs only a message that has these.
        "shown": {
            "name": home.nickname,
            "bus": home.bus,
            "phase": home.phase,
            "limitWatts": home.limit_watts,
            "sells": home.sells,
            "feeNano": str(fee.amount),
            "feeShareBps": fee.share_bps,
        },
    }


def _draft(call: Call, invitation: Invitation, home: Home, key: str) -> TypedData:
    session = session_on(call.site.ledger)
    market = session.market
    if invitation.purpose == "recover":
        unsigned = Acceptance(key, market.chain.now() + _ACCEPTANCE_SECONDS)
        return acceptance_data(market.domain, _standing_of(call, home).id, unsigned)
    fee = roster.fee_of(session, home).amount
    return members.prepare_join(session, form_for(home, key), fee).typed_data


def _used(call: Call, invitation: Invitation, home: Home, key: str, consent: Consent) -> Invitation:
    """The invitation with what was signed, which must be what would be drafted now."""
    fields = consent.signed.fields(call, consent.passkey_point)
    signed: SignedAcceptance | SignedRegistration
    if invitation.purpose == "recover":
        signed = SignedAcceptance.from_dict(fields | {"format": 1}, "the message")
    else:
        signed = SignedRegistration.from_dict(fields | {"format": 2}, "the message")
    given, due = signed.typed_data["message"], _draft(call, invitation, home, key)["message"]
    if given | {"expiry": 0} != due | {"expiry": 0} or not call.now < given["expiry"]:
        raise Refused(call.words.say("The terms have changed. Reload the page to see them."))
    require_signed_by(call, key, signed.typed_data, signed.signature)
    kept_as = "acceptance" if invitation.purpose == "recover" else "registration"
    return invitation.model_copy(update={kept_as: signed})


def _was_begun(call: Call, accepted: SignedAcceptance) -> bool:
    events = call.snapshot.events({"kind": "KeyAccepted"}, NEWEST, -1)
    return any(vars(event)["acceptance"].key == accepted.message.newKey for _, event in events)
