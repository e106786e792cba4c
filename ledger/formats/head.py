"""A head: the word of an embedded ledger's host on what its chain held. See docs/formats.md."""

from typing import Self

from pydantic import model_validator

from ledger.chains.chain import Block, Signer
from ledger.formats.stored import Address, DomainFields, Fields, Hash, Signature, Stored, Whole
from ledger.hex import from_hex, to_hex
from ledger.market.signatures import Domain, sign, signer_of, typed_data

NOTHING = bytes(32)
CLOCK_SLACK = 300
"""Seconds. A block is stamped before it is mined, and a host's clock may be put right."""
_YEAR_10000 = 253_402_300_800


class HeadFields(Fields):
    block: Whole
    hash: Hash
    blockTime: Whole
    time: Whole
    """When this block was the latest."""
    covers: Hash
    """The SHA-256 of the export or receipt that it vouches for, so that it fits no other."""

    @model_validator(mode="after")
    def _after_its_block(self) -> Self:
        if not self.blockTime <= self.time < _YEAR_10000:
            raise ValueError("its time must lie between its block's and the year 10000")
        return self

    def rules_out(self, block: int, block_time: int) -> bool:
        """Whether one chain cannot hold both this head and a block of that number and time."""
        return block > self.block and (
            block_time < self.blockTime or block_time + CLOCK_SLACK < self.time
        )


class SignedHead(Stored):
    WHAT = "a signed head"

    domain: DomainFields
    message: HeadFields
    host: Address
    signature: Signature

    @classmethod
    def of(
        cls, host: Signer, domain: Domain, block: Block, time: int = 0, covers: bytes = NOTHING
    ) -> Self:
        """Without a later `time` it speaks for the moment of the block itself."""
        time = max(time, block.timestamp)
        values = block.number, to_hex(block.hash), block.timestamp, time, to_hex(covers)
        data = typed_data(domain, ["Head"], *values)
        return cls.signed(data, sign(host, data), "the head", host=host.address)

    def is_authentic(self) -> bool:
        """Whether the key that it names signed it. Only a ledger says whose key that is."""
        data = typed_data(self.domain.value, ["Head"], *self.message.model_dump().values())
        return signer_of(data, from_hex(self.signature)) == self.host

    def vouches_for(self, block: int, block_hash: str, digest: bytes) -> bool:
        ours = self.message.block, self.message.hash, self.message.covers
        return ours == (block, block_hash, to_hex(digest)) and self.is_authentic()
