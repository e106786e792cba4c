"""Joining, or recovering an account, through an invitation's link."""

import threading
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from pydantic import Field

from clearing.slots import SLOTS_PER_HOUR, USUAL_SLOT_COUNT
from ledger.folder import Ledger
from ledger.formats.action import SignedAcceptance
from ledger.formats.members import (
    Invitation,
    SignedRegistration,
    changing_invitations,
    hash_of,
    read_invitations,
)
from ledger.formats.messages import PREFIX
from ledger.formats.stored import Address, Fields
from ledger.hex import from_hex
from ledger.market import passkeys
from ledger.market.actions import acceptance_data
from ledger.market.signatures import NO_BUS, Acceptance, TypedData
from oracle.settings.checks import MOST_STANDING_WH
from peerwatt.books.records import Standing
from peerwatt.books.snapshot import NEWEST
from peerwatt.files.roster import Home, Roster
from peerwatt.roles import members, roster
from peerwatt.roles.roster import form_for, roster_in
from peerwatt.roles.session.keystore import Key
from peerwatt.server.account.visit import (
    MemberVisit,
    Refused,
    Signed,
    member_visit,
    require_signed_by,
    session_on,
    to_sign,
    translated_router,
)
from peerwatt.server.auth.audience import anyone, overseers
from peerwatt.server.auth.rights import closes_ledger
from peerwatt.server.site import Site

_ACCEPTANCE_SECONDS = 30 * 86_400

State = Literal["done", "waiting", "lapsed", "moving", "due"]


class InvitationLink(Fields):
    token: Annotated[str, Field(max_length=100)]


class Newcomer(InvitationLink):
    """A passkey's public key, or any other key's address."""

    public_key: Annotated[str, Field(pattern="^0x[0-9a-f]{128}$")] | None = None
    address: Address | None = None

    @property
    def passkey_point(self) -> bytes | None:
        return from_hex(self.public_key) if self.public_key else None


class SignedConsent(Newcomer):
    signed: Signed


@dataclass(frozen=True)
class JoinProgress:
    """Of what was signed through a link."""

    invitation: Invitation
    state: State
    account: int | None = None
    until: int = 0


def progress_of(visit: MemberVisit, invitation: Invitation) -> JoinProgress:
    assert invitation.key is not None
    if visit.snapshot.holder_of(invitation.key) is not None:
        return JoinProgress(invitation, "done")
    if invitation.acceptance:
        standing = visit.snapshot.standing(invitation.acceptance.message.account)
        if standing.recovery and standing.recovery["key"] == invitation.key:
            due = standing.recovery["effective_at"]
            return JoinProgress(
                invitation, "due" if visit.now >= due else "moving", standing.id, due
            )
    until = roster.good_until(invitation)
    is_stopped = invitation.acceptance and _was_begun(visit, invitation.acceptance)
    return JoinProgress(
        invitation, "lapsed" if is_stopped or until < visit.now else "waiting", None, until
    )


def invitation_router(site: Site, writer: Ledger, operator: Key | None) -> APIRouter:
    """With the `operator`'s key it admits at once."""
    router, folder, admitting = translated_router(site), site.ledger.path, threading.Lock()

    @router.get("/join")
    @anyone
    def join_page(request: Request) -> Response:
        with member_visit(site, request) as visit:
            return visit.show("join")

    @router.post("/join/terms")
    @anyone
    def join_terms(link: InvitationLink, request: Request) -> Response:
        with member_visit(site, request) as visit:
            invitation = _found(visit, read_invitations(folder), link)
            if invitation.key:
                return visit.show("link_used", progress=progress_of(visit, invitation))
            home = _invited(visit, invitation)
            if account := _account_of(visit, home):
                shown, is_lost = {"account": account.id}, invitation.purpose == "recover"
                return visit.show("link_recover", home=home, shown=shown, is_lost=is_lost)
            return visit.show("link_join", 200, **_terms(visit, home))

    @router.post("/join/draft")
    @anyone
    def join_draft(newcomer: Newcomer, request: Request) -> Response:
        with member_visit(site, request) as visit:
            invitation = _found(visit, read_invitations(folder), newcomer)
            home = _invited(visit, invitation)
            return JSONResponse(to_sign(_draft(visit, home, _key_of(visit, newcomer))))

    @router.post("/join")
    @anyone
    def join(consent: SignedConsent, request: Request) -> Response:
        with member_visit(site, request) as visit, changing_invitations(folder) as invitations:
            invitation = _found(visit, invitations, consent)
            home, key = _invited(visit, invitation), _key_of(visit, consent)
            used = _used(visit, invitation, home, key, consent)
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


def _found(visit: MemberVisit, invitations: list[Invitation], link: InvitationLink) -> Invitation:
    wanted = hash_of(link.token)
    for invitation in invitations:
        if invitation.token_hash == wanted:
            return invitation
    raise Refused(
        visit.words.say(
            "This link is incomplete, or has been replaced. Ask the operator for another."
        )
    )


def _invited(visit: MemberVisit, invitation: Invitation) -> Home:
    """Raises unless the link is still good."""
    say, ledger = visit.words.say, visit.site.ledger
    if invitation.key:
        raise Refused(say("This link has been used. If not by you, tell the operator now."))
    home = roster_in(ledger.path).get(invitation.nickname)
    if home is None or ledger.market.chain.now() > invitation.expires_at:
        raise Refused(say("This link has expired. Ask the operator for another."))
    account = _account_of(visit, home)
    if invitation.purpose == "join" and account and not account.key_held:
        raise Refused(say("This home has joined already. If not through you, tell the operator."))
    return home


def _key_of(visit: MemberVisit, newcomer: Newcomer) -> str:
    point = newcomer.passkey_point
    key = passkeys.address_of(point) if point else newcomer.address
    if key is None or visit.site.ledger.market.has_known(key):
        raise Refused(visit.words.say("That key has an account here already. Use a new one."))
    return key


def _account_of(visit: MemberVisit, home: Home) -> Standing | None:
    """With one, its key is lost or held by the operator, and the new key accepts the account."""
    named = (account for account, name in visit.snapshot.names.items() if name == home.nickname)
    return next(map(visit.snapshot.standing, named), None)


def _terms(visit: MemberVisit, home: Home) -> dict[str, object]:
    session = session_on(visit.site.ledger)
    fee, ceiling = roster.fee_of(session, home), session.market.retail_ceiling
    day_wh = home.limit_watts // SLOTS_PER_HOUR * USUAL_SLOT_COUNT
    day_wh += MOST_STANDING_WH * session.market.rules.restates
    last = session.market.last_day()
    rates = session.market.day(last).terms.retail_rates.tolist() if last else []
    return {
        "home": home,
        "is_closed": closes_ledger(visit.snapshot),
        "fee": fee,
        "ceiling": ceiling,
        "standing_charge": session.settings.on(last or date.min).standing_charge,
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


def _draft(visit: MemberVisit, home: Home, key: str) -> TypedData:
    session = session_on(visit.site.ledger)
    market = session.market
    if account := _account_of(visit, home):
        unsigned = Acceptance(key, market.chain.now() + _ACCEPTANCE_SECONDS)
        return acceptance_data(market.domain, account.id, unsigned)
    fee = roster.fee_of(session, home).amount
    return members.prepare_join(session, form_for(home, key), fee).typed_data


def _used(
    visit: MemberVisit, invitation: Invitation, home: Home, key: str, consent: SignedConsent
) -> Invitation:
    """The invitation with what was signed, which must be what would be drafted now."""
    fields = consent.signed.fields(visit, consent.passkey_point)
    signed: SignedAcceptance | SignedRegistration
    if _account_of(visit, home):
        signed = SignedAcceptance.from_dict(fields | {"format": 1}, "the message")
    else:
        signed = SignedRegistration.from_dict(fields | {"format": 2}, "the message")
    given, due = signed.typed_data["message"], _draft(visit, home, key)["message"]
    if given | {"expiry": 0} != due | {"expiry": 0} or not visit.now < given["expiry"]:
        raise Refused(visit.words.say("The terms have changed. Reload the page to see them."))
    require_signed_by(visit, key, signed.typed_data, signed.signature)
    kept_as = "acceptance" if isinstance(signed, SignedAcceptance) else "registration"
    return invitation.model_copy(update={kept_as: signed})


def _was_begun(visit: MemberVisit, accepted: SignedAcceptance) -> bool:
    events = visit.snapshot.events({"kind": "KeyAccepted"}, NEWEST, -1)
    return any(vars(event)["acceptance"].key == accepted.message.newKey for _, event in events)
