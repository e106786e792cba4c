"""The host of an embedded ledger, signing for its history with the key that the operator named."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from ledger.chains.chain import Block, Signer
from ledger.errors import LedgerError
from ledger.folder import Ledger
from ledger.formats.head import NOTHING, SignedHead
from ledger.formats.keys import read_host_key
from ledger.formats.offers import OfferReceipt
from ledger.market.market import Market
from peerwatt.audit.history import host_in

_REMEDY = "the operator names a new host key with `peerwatt market sign-history`"


class HostKeyLost(LedgerError):
    """The settings name a key that the folder does not hold, as after a restore."""


class NoSuchHead(LedgerError):
    """The history is not signed, or has no such block."""


@dataclass(frozen=True)
class Host:
    market: Market
    key: Signer

    @classmethod
    def of(cls, ledger: Ledger, block: int | None = None) -> Self | None:
        """As named at `block`, or now. None where the history is not signed."""
        market = ledger.market if block is None else ledger.market.at(block)
        address = host_in(market.settings()) if ledger.manifest.embedded else None
        if address is None:
            return None
        try:
            return cls(ledger.market, read_host_key(ledger.path, address))
        except LedgerError as error:
            raise HostKeyLost(f"the history cannot be signed ({error}); {_REMEDY}") from None

    def sign(self, block: Block, time: int = 0, covers: bytes = NOTHING) -> SignedHead:
        return SignedHead.of(self.key, self.market.domain, block, time, covers)


def latest_block(market: Market) -> tuple[Block, int]:
    """With a time at which it was the latest: the clock is read first, as a writer may be busy."""
    time = market.chain.now()
    return market.chain.head(), time


def signed_head(ledger: Ledger, number: int | None = None) -> SignedHead:
    """Of the latest block, or of an earlier one to compare with a head that someone kept."""
    if (host := Host.of(ledger)) is None:
        raise NoSuchHead("this market's history is not signed")
    if number is None:
        return host.sign(*latest_block(ledger.market))
    if (block := ledger.market.chain.block(number)) is None:
        raise NoSuchHead(f"there is no block {number}")
    return host.sign(block)


def countersigned(ledger: Ledger, receipt: OfferReceipt) -> OfferReceipt:
    """The offer stands already, so a lost key must not look like a refusal."""
    with suppress(HostKeyLost):
        if (host := Host.of(ledger)) and (block := ledger.market.chain.block(receipt.block)):
            return receipt.with_head(host.sign(block, covers=receipt.digest))
    return receipt
