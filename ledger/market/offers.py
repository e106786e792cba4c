"""Signing offers and relaying them to the contract."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.progress import Report, silent
from clearing.tables import Orders
from clearing.terms import Terms
from ledger.chains.chain import Signer
from ledger.errors import Reverted
from ledger.formats.offer import OfferReceipt, SignedOffer
from ledger.market.batches import Cost, batches
from ledger.market.events import OfferAccepted, OfferRejected, decode_event, topic_of
from ledger.market.market import ROLES, Market
from ledger.market.packing import day_number, pack_orders
from ledger.market.refusals import Rejection, explain
from ledger.market.signing import Domain, Offer, offer_data, sign


def sign_offer(
    signer: Signer, domain: Domain, terms: Terms, terms_hash: bytes, orders: Orders, nonce: int
) -> Offer:
    """Needs no chain. The orders may come in any order of slot; none at all cancels."""
    offer = Offer(signer.address, nonce, orders.take(np.argsort(orders.slot)))
    return replace(offer, signature=sign(signer, offer_data(domain, terms, terms_hash, offer)))


def submit_offer(market: Market, sender: Signer, day: date, offer: Offer) -> OfferAccepted:
    """Raises `Reverted` with the reason where the offer is refused."""
    receipt = market.send(sender, "submitOffer", day_number(day), _packed(offer))
    return next(event for event in market.events_in(receipt) if isinstance(event, OfferAccepted))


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
        topics = [
            [topic_of(OfferAccepted)],
            [signed.message.day.to_bytes(32)],
            [account.id.to_bytes(32)],
        ]
        last = day.closed_at or market.chain.head().number
        for log in market.chain.logs(market.address, day.opened_at, last, topics):
            if isinstance(event := decode_event(log), OfferAccepted) and signed.is_in(event):
                return account.id, OfferReceipt.of(signed, event)
    raise _refusal(Rejection.STALE_NONCE)


def deliver_offer(market: Market, sender: Signer, signed: SignedOffer) -> OfferReceipt:
    """Safe to repeat: the live offer gets its receipt again."""
    _, receipt = check_offer(market, signed)
    return receipt or OfferReceipt.of(
        signed, submit_offer(market, sender, signed.day, signed.offer)
    )


def relay_offers(
    market: Market, sender: Signer, day: date, offers: Sequence[Offer], report: Report = silent
) -> list[OfferAccepted | OfferRejected]:
    """What became of each offer, in the order given."""
    outcomes: list[OfferAccepted | OfferRejected] = []
    for batch in batches(market.chain, offers, _cost, fixed_gas=1_200_000):
        report("Relaying offers", len(outcomes), len(offers))
        receipt = market.send(sender, "submitOffers", day_number(day), [*map(_packed, batch)])
        events = market.events_in(receipt)
        outcomes += [event for event in events if isinstance(event, OfferAccepted | OfferRejected)]
    return outcomes


def _refusal(reason: Rejection) -> Reverted:
    return Reverted(b"", explain("OfferRefused", (reason,)), "OfferRefused", (reason,))


def _packed(offer: Offer) -> tuple[str, int, bytes, bytes]:
    return offer.address, offer.nonce, pack_orders(offer.orders), offer.signature


def _cost(offer: Offer) -> Cost:
    return Cost(gas=110_000 + 1_300 * len(offer.orders), size=350 + 9 * len(offer.orders))
