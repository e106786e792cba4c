"""Signing in, My account, the bill, and what a member signs from there."""

import re
from datetime import date
from typing import Annotated, cast

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse

from ledger.formats.action import SignedAction
from ledger.formats.members import read_invitations
from ledger.formats.offers import SignedOffer
from ledger.market.actions import ReachBack
from ledger.market.events import Withdrawn
from ledger.market.money import withdrawable
from peerwatt.books.changes import Payment
from peerwatt.books.snapshot import NEWEST
from peerwatt.roles import keys, members, money
from peerwatt.roles.session.signed_actions import ActionDraft
from peerwatt.server.account import offers
from peerwatt.server.account.invitations import progress_of
from peerwatt.server.account.month import account_view, bill_view
from peerwatt.server.account.visit import (
    MemberVisit,
    Signed,
    member_visit,
    require_signed_by,
    session_on,
    to_confirm,
    translated_router,
)
from peerwatt.server.auth.audience import SignInNeeded, account_holder, anyone, viewer
from peerwatt.server.relay.policy import Relay
from peerwatt.server.site import Site
from peerwatt.treasury import enrolment
from peerwatt.treasury.folder import Treasury
from peerwatt.wording import CENT

_PAYOUTS_SHOWN = 5
_LOCAL_PATH = re.compile(r"/(?!/)[\w\-./?=&%:+]*", re.ASCII)


def account_router(site: Site, relay: Relay) -> APIRouter:
    router = translated_router(site)

    @router.get("/sign-in")
    @anyone
    def sign_in_page(request: Request, next: str = "") -> Response:
        with member_visit(site, request) as visit:
            return visit.show("sign_in", next=next if _LOCAL_PATH.fullmatch(next) else "/me")

    @router.get("/me")
    @anyone
    def my_account(request: Request, month: str | None = None) -> Response:
        if (key := viewer().key) is None:
            raise SignInNeeded
        with member_visit(site, request) as visit:
            if member := visit.member:
                view = account_view(visit, member, month) | {"is_asked": bool(_asked(visit))}
                return visit.show("account", 200, **view)
            if viewer().account is None:
                for invitation in read_invitations(site.ledger.path):
                    if invitation.key == key:
                        return visit.show("waiting", progress=progress_of(visit, invitation))
            return visit.show("no_account")

    @router.get("/me/bill")
    @account_holder
    def my_bill(request: Request, month: str | None = None, number: int | None = None) -> Response:
        with member_visit(site, request) as visit:
            return visit.show("my_bill", 200, **bill_view(visit, month, number))

    @router.get("/me/details")
    @account_holder
    def my_details(request: Request) -> Response:
        with member_visit(site, request) as visit:
            has_token = site.gate.sessions.has(visit.require_member().key, "device")
            return visit.show("details", has_token=has_token, contract=site.ledger.market.address)

    @router.get("/me/offer")
    @account_holder
    def my_offer(request: Request, form: Annotated[offers.OfferForm, Query()]) -> Response:
        with member_visit(site, request) as visit:
            return offers.offer_page(visit, form)

    @router.get("/me/withdraw")
    @account_holder
    def my_withdrawal(request: Request, amount: str | None = None, signed: str = "") -> Response:
        if signed:
            site.index.catch_up()
        with member_visit(site, request) as visit:
            return _withdrawal(visit, amount, signed)

    @router.get("/me/leave")
    @account_holder
    def my_leaving(request: Request) -> Response:
        with member_visit(site, request) as visit:
            session, member = session_on(site.ledger), visit.require_member()
            last = session.market.last_day()
            ends = member.ends_at and members.last_day_before(member.ends_at, session.settings)
            if ends and (last is None or ends <= last):
                return RedirectResponse("/me", 303)
            draft = members.prepare_leave(session, session.market.account(member.id))
            return to_confirm(visit, "leave", draft.typed_data, last_day=last)

    @router.get("/me/stop-recovery")
    @account_holder
    def my_recovery(request: Request) -> Response:
        with member_visit(site, request) as visit:
            session, member = session_on(site.ledger), visit.require_member()
            if member.recovery is None:
                return RedirectResponse("/me", 303)
            draft = keys.prepare_stop(session, session.market.account(member.id))
            return to_confirm(visit, "stop_recovery", draft.typed_data)

    @router.get("/me/reach-back")
    @account_holder
    def my_reach_back(request: Request) -> Response:
        with member_visit(site, request) as visit:
            if (draft := _asked(visit)) is None:
                return RedirectResponse("/me", 303)
            action = cast("ReachBack", draft.action)
            days = [date.fromisoformat(str(it)) for it in (action.first_day, action.last_day) if it]
            return to_confirm(visit, "reach_back", draft.typed_data, action=action, days=days)

    @router.post("/me/signed")
    @account_holder
    def take_signed(signed: Signed, request: Request) -> Response:
        """Safe to repeat. It answers with the receipt."""
        with member_visit(site, request) as visit:
            key = visit.require_member().key
            fields = signed.fields(visit, site.gate.public_key(key))
            message: SignedOffer | SignedAction
            if signed.primaryType == "Offer":
                message = SignedOffer.from_dict(fields | {"format": 2}, "the offer")
            else:
                fields |= {"format": 1, "primaryType": signed.primaryType}
                message = SignedAction.from_dict(fields, "the message")
            require_signed_by(visit, key, message.typed_data, message.signature)
            if isinstance(message, SignedAction) and isinstance(message.action, ReachBack):
                session, treasury = session_on(site.ledger), Treasury(site.ledger.path)
                enrolment.keep_signed(treasury, session, visit.require_member().id, message)
                return JSONResponse(message.to_dict())
        if isinstance(message, SignedOffer):
            receipt = relay.take_offer(message).to_dict()
        else:
            receipt = relay.take_action(message).model_dump()
        site.index.catch_up()
        return JSONResponse(receipt)

    return router


def _asked(visit: MemberVisit) -> ActionDraft | None:
    ledger = visit.site.ledger
    return enrolment.asked_of(Treasury(ledger.path), session_on(ledger), visit.require_member().id)


def _withdrawal(visit: MemberVisit, typed: str | None, signed: str) -> Response:
    """In whole hundredths, which is what a bank can pay. `signed` is a nonce that the page sent."""
    session, words, snapshot = session_on(visit.site.ledger), visit.words, visit.snapshot
    account = session.market.account(visit.require_member().id)
    found = snapshot.events({"account": account.id, "kind": "Withdrawn"}, NEWEST, -1)
    made = [event for _, event in found if isinstance(event, Withdrawn)]
    payouts = [Payment(snapshot.date_of(it.log.block), -it.amount) for it in made[:_PAYOUTS_SHOWN]]
    for it in made:
        if it.consent and str(it.consent.nonce) == signed:
            return visit.show("withdraw", amount=it.amount, payouts=payouts)
    free = withdrawable(session.market, account) // CENT * CENT
    amount = free if typed is None else (words.parse(typed, 2) or 0) * CENT
    shown = {"free": free, "payouts": payouts}
    if not 0 < amount <= free:
        status = 200 if typed is None else 422
        return visit.show("withdraw", status, typed=typed, draft=None, **shown)
    data = money.prepare_withdrawal(session, account, amount, None).typed_data
    return to_confirm(visit, "withdraw", data, typed=words.amount(amount), amount=amount, **shown)
