"""Handing a signed offer's file to the market, in return for its receipt."""

from dataclasses import dataclass

from ledger.chains.chain import Signer
from ledger.errors import Reverted
from ledger.formats.offers import OfferReceipt, SignedOffer
from ledger.market.market import ROLES, Market
from ledger.market.offers import submit_offer
from ledger.market.refusals import Rejection, explain
from ledger.market.values import Account
from peerwatt.notes import note
from peerwatt.roles.host import countersigned
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session


@dataclass(frozen=True)
class VerifiedOffer:
    participant: int
    by_delegate: bool
    receipt: OfferReceipt | None = None
    """Where it is the live offer already."""


def verify_offer(market: Market, signed: SignedOffer) -> VerifiedOffer:
    """Raises where it is not a participant's newest offer for this market, with no transaction."""
    signed.domain.require(market.domain, "the offer")
    if signed.is_forged():
        raise _refusal(Rejection.BAD_SIGNATURE)
    account = market.account_of(signed.message.participant)
    if account is None or account.id in ROLES:
        raise _refusal(Rejection.NOT_REGISTERED)
    by_delegate = market.rules.signed_actions and _is_by_delegate(market, signed, account)
    day = market.day(signed.day)
    if day.terms_hash != signed.terms_hash:
        raise _refusal(Rejection.BAD_SIGNATURE)
    stake, nonce = market.stake(signed.day, account.id), signed.message.nonce
    if by_delegate and stake.is_members_own:
        raise _refusal(Rejection.MEMBER_HAS_SPOKEN)
    if nonce > stake.nonce_to_pass(by_delegate):
        return VerifiedOffer(account.id, by_delegate)
    if nonce == stake.nonce:
        for event in market.offers_of(day, account.id):
            if signed.is_in(event):
                return VerifiedOffer(account.id, by_delegate, OfferReceipt.of(signed, event))
    raise _refusal(Rejection.STALE_NONCE)


def send_offer(session: Session, signed: SignedOffer, payer: Key | None = None) -> OfferReceipt:
    """Safe to repeat. `payer` pays a node for gas, unless a server relays."""
    door, ledger = session.relaying_door, session.connection.ledger
    hosted = ledger if ledger and ledger.manifest.embedded else None
    # Read first, so that no failure afterwards can hide an accepted offer.
    host = session.published.host if door or hosted else None
    if door:
        receipt = door.submit(signed)
    else:
        receipt = deliver_offer(session.market, session.sender(payer), signed)
        receipt = countersigned(hosted, receipt) if hosted else receipt
    if host and not (receipt.head and receipt.head.host == host and receipt.is_countersigned()):
        note("Warning: the host has not signed this receipt, so it proves nothing to others.")
    return receipt


def deliver_offer(market: Market, sender: Signer, signed: SignedOffer) -> OfferReceipt:
    """Safe to repeat: the live offer gets its receipt again."""
    return verify_offer(market, signed).receipt or OfferReceipt.of(
        signed, submit_offer(market, sender, signed.day, signed.offer)
    )


def _is_by_delegate(market: Market, signed: SignedOffer, account: Account) -> bool:
    """Raises where neither the member nor its delegate signed it."""
    data, signature = signed.typed_data, signed.offer.signature
    if market.is_signed_by(account.key, data, signature):
        return False
    delegate = account.membership and account.membership.delegate
    if delegate and market.is_signed_by(delegate.key, data, signature):
        return True
    raise _refusal(Rejection.BAD_SIGNATURE)


def _refusal(reason: Rejection) -> Reverted:
    return Reverted(b"", explain("OfferRefused", (reason,)), "OfferRefused", (reason,))
