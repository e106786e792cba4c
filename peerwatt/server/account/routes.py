"""Signing in, My account, the bill, and what a member signs from there."""

import re
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse

from clearing.tables import Orders
from ledger.formats.action import SignedAction
from ledger.formats.invitations import read_invitations
from ledger.formats.offer import SignedOffer
from ledger.market import funds
from ledger.market.signing import TypedData
from peerwatt.roles import keys, members, money
from peerwatt.roles.roster import roster_in
from peerwatt.server.account import offers
from peerwatt.server.account.account import account_view, printed_bill
from peerwatt.server.account.joining import progress_of
from peerwatt.server.account.pages import Call, Refused, calling, session_on, translated_router
from peerwatt.server.account.signing import Signed, require_signed_by, to_sign
from peerwatt.server.auth.audience import SignInNeeded, account_holder, anyone, viewer
from peerwatt.server.relay.policy import Keeper
from peerwatt.server.site import Site
from peerwatt.wording import CENT

_LOCAL_PATH = re.compile(r"/(?!/)[\w\-./?=&%:+]*", re.ASCII)


def account_router(site: Site, keeper: Keeper) -> APIRouter:
    router = translated_router(site)

    @router.get("/sign-in")
    @anyone
    def sign_in_page(request: Request, next: str = "") -> Response:
        with calling(site, request) as call:
            return call.show("sign_in", next=next if _LOCAL_PATH.fullmatch(next) else "/me")

    @router.get("/me")
    @anyone
    def my_account(request: Request, month: str | None = None) -> Response:
        if (key := viewer().key) is None:
            raise SignInNeeded
        with calling(site, request) as call:
            if member := call.member:
                return call.show("account", 200, **account_view(call, member, month))
            if viewer().account is None:
                for invitation in read_invitations(site.ledger.path):
                    if invitation.key == key:
                        return call.show("waiting", progress=progress_of(call, invitation))
            return call.show("no_account")

    @router.get("/me/bill")
    @account_holder
    def my_bill(request: Request, month: str | None = None) -> Response:
        with calling(site, request) as call:
            member = call.require_member()
            home = roster_in(site.ledger.path).get(member.name)
            return call.show("my_bill", printed=printed_bill(call, member, month, home))

    @router.get("/me/details")
    @account_holder
    def my_details(request: Request) -> Response:
        with calling(site, request) as call:
            has_token = site.gate.has_device_token(call.require_member().key)
            return call.show("details", has_token=has_token, contract=site.ledger.market.address)

    @router.get("/me/offer")
    @account_holder
    def my_offer(request: Request, wish: Annotated[offers.Wish, Query()]) -> Response:
        with calling(site, request) as call:
            return _offer(call, wish)

    @router.get("/me/withdraw")
    @account_holder
    def my_withdrawal(request: Request, amount: str | None = None) -> Response:
        with calling(site, request) as call:
            return _withdrawal(call, amount)

    @router.get("/me/leave")
    @account_holder
    def my_leaving(request: Request) -> Response:
        with calling(site, request) as call:
            session, member = session_on(site.ledger), call.require_member()
            last = session.market.last_day()
            ends = member.ends_at and members.last_day_before(member.ends_at, session.settings)
            if ends and (last is None or ends <= last):
                return RedirectResponse("/me", 303)
            draft = members.prepare_leave(session, session.market.account(member.id))
            return _to_confirm(call, "leave", draft.typed_data, last_day=last)

    @router.get("/me/stop-recovery")
    @account_holder
    def my_recovery(request: Request) -> Response:
        with calling(site, request) as call:
            session, member = session_on(site.ledger), call.require_member()
            if member.recovery is None:
                return RedirectResponse("/me", 303)
            draft = keys.prepare_stop(session, session.market.account(member.id))
            return _to_confirm(call, "stop_recovery", draft.typed_data)

    @router.post("/me/signed")
    @account_holder
    def take_signed(signed: Signed, request: Request) -> Response:
        """Safe to repeat. It answers with the receipt."""
        with calling(site, request) as call:
            key = call.require_member().key
            fields = signed.fields(call, site.gate.public_key(key))
            message: SignedOffer | SignedAction
            if signed.primaryType == "Offer":
                message = SignedOffer.from_dict(fields | {"format": 2}, "the offer")
            else:
                fields |= {"format": 1, "primaryType": signed.primaryType}
                message = SignedAction.from_dict(fields, "the message")
            require_signed_by(call, key, message.typed_data, message.signature)
        if isinstance(message, SignedOffer):
            receipt = keeper.take_offer(message).to_dict()
        else:
            receipt = keeper.take_action(message).model_dump()
        site.index.catch_up()
        return JSONResponse(receipt)

    return router


def _to_confirm(call: Call, template: str, data: TypedData, **values: object) -> Response:
    """The page says in words what `data` holds, and its button signs nothing else."""
    key = call.require_member().key
    signer = {"key": key, "is_passkey": call.site.gate.public_key(key) is not None}
    return call.show(template, draft=to_sign(data) | signer, **values)


def _offer(call: Call, wish: offers.Wish) -> Response:
    member, words = call.require_member(), call.words
    days = offers.open_days(call, member)
    day = next((each for each in days if wish.day in (None, each.date)), None)
    if day is None:
        raise Refused(words.say("It is too late or too early to make an offer for that day."))
    terms, last, fault = day.terms, offers.last_offer(call, member, day), None
    try:
        if wish.do:
            given = {"cancel": Orders.from_rows([]), "repeat": last}.get(wish.do)
            orders = offers.orders_of(call, wish, terms) if given is None else given
            draft = offers.draft_offer(call, member, day, orders)
            return _to_confirm(
                call,
                "offer_review",
                draft.typed_data(draft.next_nonce()),
                offer=draft,
                runs=offers.runs_of(draft.orders, terms),
                prospects=offers.prospects(draft.orders, terms),
            )
    except Refused as refused:
        fault = str(refused)
    connection = member.connection_on(terms)
    return call.show(
        "offer",
        422 if fault else 200,
        wish=wish,
        fault=fault,
        terms=terms,
        days=[each.date for each in days],
        times=offers.edges(terms),
        price=wish.price or words.price(offers.suggested_price(wish, terms)),
        may_sell=bool(connection and connection.sells and not member.suspended),
        last=None if last is None else offers.runs_of(last, terms),
    )


def _withdrawal(call: Call, typed: str | None) -> Response:
    """In whole hundredths, which is what a bank can pay."""
    session, words = session_on(call.site.ledger), call.words
    account = session.market.account(call.require_member().id)
    free = funds.withdrawable(session.market, account) // CENT * CENT
    amount = free if typed is None else (words.parse(typed, 2) or 0) * CENT
    if not 0 < amount <= free:
        status = 200 if typed is None else 422
        return call.show("withdraw", status, free=free, typed=typed, draft=None)
    draft = money.prepare_withdrawal(session, account, amount, None)
    return _to_confirm(
        call, "withdraw", draft.typed_data, free=free, typed=words.amount(amount), amount=amount
    )
