"""Handing a signed offer's file to the market, in return for its receipt."""

from ledger.chains.chain import Signer
from ledger.errors import Reverted
from ledger.formats.offer import OfferReceipt, SignedOffer
from ledger.market.market import ROLES, Market
from ledger.market.offers import submit_offer
from ledger.market.refusals import Rejection, explain


def check_offer(market: Market, signed: SignedOffer) -> tuple[int, OfferReceipt | None]:
    """Its participant's id, and its receipt where it is the live offer already.

    Raises where it is not a participant's newest offer for this market, without a transaction.
    """
    signed.domain.require(market.domain, "the offer")
    if not signed.is_authentic():
        raise _refusal(Rejection.BAD_SIGNATURE)
    account = market.account_of(signed.message.participant)
    if account is None or account.id in ROLES:
        raise _refusal(Rejection.NOT_REGISTERED)
    day = market.day(signed.day)
    if day.terms_hash != signed.terms_hash:
        raise _refusal(Rejection.BAD_SIGNATURE)
    latest = market.stake(signed.day, account.id).nonce
    if signed.message.nonce > latest:
        return account.id, None
    if signed.message.nonce == latest:
        for event in market.offers_of(day, account.id):
            if signed.is_in(event):
                return account.id, OfferReceipt.of(signed, event)
    raise _refusal(Rejection.STALE_NONCE)


def deliver_offer(market: Market, sender: Signer, signed: SignedOffer) -> OfferReceipt:
    """Safe to repeat: the live offer gets its receipt again."""
    _, receipt = check_offer(market, signed)
    return receipt or OfferReceipt.of(
        signed, submit_offer(market, sender, signed.day, signed.offer)
    )


def _refusal(reason: Rejection) -> Reverted:
    return Reverted(b"", explain("OfferRefused", (reason,)), "OfferRefused", (reason,))
