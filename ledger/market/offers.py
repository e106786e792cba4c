"""Signing offers and relaying them to the contract."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.progress import Report, silent
from clearing.tables import Orders
from clearing.terms import Terms
from ledger.chains.chain import Signer
from ledger.market.batches import CallCost, batches, signature_cost
from ledger.market.events import OfferAccepted, OfferRejected
from ledger.market.layouts import day_number, pack_orders
from ledger.market.market import Market
from ledger.market.signatures import Domain, Offer, offer_data, sign


def sign_offer(
    signer: Signer,
    domain: Domain,
    terms: Terms,
    terms_hash: bytes,
    orders: Orders,
    nonce: int,
    member: str | None = None,
) -> Offer:
    """Needs no chain. The orders may come in any order of slot; none at all cancels.

    `member` is the key of the member for whom a delegate signs.
    """
    offer = Offer(member or signer.address, nonce, orders.take(np.argsort(orders.slot)))
    return replace(offer, signature=sign(signer, offer_data(domain, terms, terms_hash, offer)))


def submit_offer(market: Market, sender: Signer, day: date, offer: Offer) -> OfferAccepted:
    """Raises `Reverted` with the reason where the offer is refused."""
    receipt = market.send(sender, "submitOffer", day_number(day), _packed(offer))
    return next(event for event in market.events_in(receipt) if isinstance(event, OfferAccepted))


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


def _packed(offer: Offer) -> tuple[str, int, bytes, bytes]:
    return offer.address, offer.nonce, pack_orders(offer.orders), offer.signature


def _cost(offer: Offer) -> CallCost:
    count, checking = len(offer.orders), signature_cost(offer.signature)
    return CallCost(110_000 + 1_300 * count + checking.gas, 350 + 9 * count + checking.size)
