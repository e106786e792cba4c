"""Whether this is the whole history: by its host's signature, and by the heads that others kept."""

import json
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Literal

from clearing.errors import InputError
from ledger.formats.export import BlockRecord, closing_head, is_export
from ledger.formats.head import CLOCK_SLACK, SignedHead
from ledger.formats.offers import OfferReceipt
from ledger.hex import to_hex
from ledger.market.events import OfferAccepted
from ledger.market.signatures import Domain
from oracle.settings.published import Published
from peerwatt.audit.balances import BilledBalance
from peerwatt.audit.location import Location
from peerwatt.audit.report import AuditReport, Finding, utc_text
from peerwatt.files.text import read_bytes
from peerwatt.wording import counted

_MOST_BYTES = 1_000_000


@dataclass(frozen=True)
class Expected:
    head: bytes | None = None
    """The hash of a block seen earlier. The ledger may have grown since."""
    receipts: Mapping[str, OfferReceipt] = field(default_factory=dict)
    """By the name of their file."""
    chain_id: int | None = None
    market: str | None = None
    heads: Mapping[str, SignedHead] = field(default_factory=dict)
    """Authentic ones, by the name of their file."""
    signed_after: int | None = None
    """An export must have been signed no earlier than this."""
    bills: Mapping[str, BilledBalance] = field(default_factory=dict)
    """By what a finding should call each."""


class History:
    def __init__(self, report: AuditReport, expected: Expected) -> None:
        self._report, self.expected, self._start = report, expected, Location(report)
        self._fail = partial(self._start.fail, "history")
        self.head_found_at: int | None = None
        self.bill_hashes: dict[int, bytes | None] = {
            bill.block: None for bill in expected.bills.values()
        }
        """Of the blocks that bills name, as far as this history has them."""
        self._sought: dict[bytes, list[str]] = {}
        self._accepted: dict[str, OfferAccepted] = {}
        self._kept = dict(expected.heads)
        for file, receipt in expected.receipts.items():
            self._sought.setdefault(receipt.offer.offer.signature, []).append(file)
            if receipt.head:
                self._kept[file] = receipt.head
        self._wanted = {
            head.message.block + step for head in self._kept.values() for step in (0, 1)
        }
        self._blocks: dict[int, BlockRecord] = {}
        self._hosts: list[tuple[int, str]] = []
        """Each host key, with the block that named it. Settings that name none change nothing."""
        self._has_settings = False

    def see_offer(self, event: OfferAccepted) -> None:
        for file in self._sought.get(event.signature, ()):
            if self.expected.receipts[file].offer.is_in(event):
                self._accepted[file] = event

    def see_block(self, block: BlockRecord, settings: Iterable[bytes]) -> None:
        """A replayed block, and the settings that it publishes."""
        if block.hash == self.expected.head:
            self.head_found_at = block.number
        if block.number in self.bill_hashes:
            self.bill_hashes[block.number] = block.hash
        if block.number in self._wanted:
            self._blocks[block.number] = block
        for document in settings:
            self._has_settings = True
            if (host := host_in(document)) and host != self._host:
                self._hosts.append((block.number, host))

    def check_identity(self) -> None:
        report, expected = self._report, self.expected
        for what, wanted, found in (
            ("chain id", expected.chain_id, report.chain_id),
            ("market", expected.market, report.market),
        ):
            if wanted not in (None, found):
                values = str(wanted), str(found)
                self._fail(f"this is the history of another {what}", *values)

    def check_signature(
        self, head: SignedHead | None, promised: bool, domain: Domain, last: BlockRecord, live: bool
    ) -> None:
        """Of an export, whose reader has checked that `head` is authentic and covers the file.

        The chain says whether there must be one, as anyone can rewrite the first and last lines.
        """
        report, host, earliest = self._report, self._host, self.expected.signed_after
        if not self._has_settings:
            self._fail("the export ends before the market's first settings, so it was cut short")
        if head is None:
            if host or promised or earliest is not None:
                due = f"a head signed by {host or 'the host'}"
                self._fail("the export has no signed head, so it may be cut or remade", due, "none")
        elif head.host != host:
            message = "the export is not signed by the host key that its settings name"
            self._fail(message, host or "none", head.host)
        elif (head.domain.value, head.message.blockTime) != (domain, last.timestamp):
            self._fail("the export's signed head misstates its market or its last block's time")
        else:
            signed_at = head.message.time
            report.host, report.signed_at = host, signed_at
            self._vouch(last.number)
            if earliest is not None and signed_at < earliest:
                times = f"signed after {utc_text(earliest)}", utc_text(signed_at)
                self._fail("the export is too old, and may lack later blocks", *times)
            if live and signed_at > time.time() + CLOCK_SLACK:
                report.note(
                    "The export's time is ahead of this machine's clock. If this clock is right, "
                    "that time says nothing of how recent the export is."
                )

    def note_folder(self) -> None:
        """Whoever has a folder may have its key, so a signature would show nothing there."""
        if self._host:
            self._report.signs_exports = True
            self._report.note(
                f"The key {self._host} signs this market's exports. A folder is not signed, "
                "so this audit could not check that no block is missing."
            )

    def check_head(self) -> None:
        for block, host in self._hosts[1:]:
            self._report.note(
                f"Block {block:,} names a new host key, {host}. A restore from a backup does that, "
                "and only heads or receipts kept from before it show whether blocks were lost."
            )
        for file, head in self._kept.items():
            if fault := self._head_fault(head):
                cause, *values = fault
                here = self._start.at(block=head.message.block)
                here.fail("history", f"{file}: {cause}", *values)
            else:
                self._vouch(head.message.block)
        for name, bill in self.expected.bills.items():
            if (found := self.bill_hashes[bill.block]) != bill.block_hash:
                hashes = to_hex(bill.block_hash), to_hex(found) if found else "none"
                here = self._start.at(block=bill.block)
                here.fail("history", f"{name}: its block is not in this history", *hashes)
        if self.expected.head is not None:
            self._check_hash(self.expected.head)

    def check_receipts(self, name_of: Callable[[str], str]) -> None:
        for file, receipt in self.expected.receipts.items():
            if fault := self._receipt_fault(receipt, self._accepted.get(file)):
                cause, *values = fault
                name = name_of(receipt.offer.message.participant)
                place = receipt.block, receipt.offer.day, None, name
                self._report.add(Finding("history", f"{file}: {cause}", *place, *values))
            else:
                self._vouch(receipt.block)

    @property
    def _host(self) -> str | None:
        return self._hosts[-1][1] if self._hosts else None

    def _vouch(self, block: int) -> None:
        self._report.completed.add("history")
        self._report.vouched_to = max(block, self._report.vouched_to or 0)

    def _check_hash(self, head: bytes) -> None:
        report = self._report
        assert report.head is not None and report.head_hash is not None
        if self.head_found_at is None:
            self._fail(
                "the expected head is not in this history, which was rewritten or cut short",
                to_hex(head),
                f"a history that ends at block {report.head}, {to_hex(report.head_hash)}",
            )
            return
        self._vouch(self.head_found_at)
        if since := report.head - self.head_found_at:
            report.note(
                f"The expected head is block {self.head_found_at:,}; "
                f"it does not vouch for the {counted(since, 'block')} since."
            )

    def _head_fault(self, head: SignedHead) -> tuple[str, str, str] | None:
        report, kept = self._report, head.message
        if other := self._other_market(head.domain.value):
            return "the head is of another market", *other
        if head.host not in (host for _, host in self._hosts):
            cause = "this history never names its key, so is cut short, or the head is a forgery"
            return cause, head.host, self._host or "no host key"
        block, after = self._blocks.get(kept.block), self._blocks.get(kept.block + 1)
        signer = "the host" if head.host == self._host else "a former host key"
        undone = "so history was rewritten or restored from a backup"
        if block is None:
            values = f"block {kept.block}", f"a history that ends at block {report.head}"
            if report.signed_at is not None and kept.blockTime + CLOCK_SLACK < report.signed_at:
                return f"{signer} signed a block that this later export lacks, {undone}", *values
            return f"{signer} signed a later block, so this copy is older or cut short", *values
        if to_hex(block.hash) != kept.hash:
            return f"{signer} signed another block here, {undone}", kept.hash, to_hex(block.hash)
        if after and kept.rules_out(after.number, after.timestamp):
            cause = f"{signer} signed this block as the latest, so the next one is backdated"
            return cause, f"after {utc_text(kept.time)}", utc_text(after.timestamp)
        return None

    def _receipt_fault(
        self, receipt: OfferReceipt, event: OfferAccepted | None
    ) -> tuple[str, str, str] | None:
        # A history that was built afresh has another market, so this is no mere slip of the user.
        if other := self._other_market(receipt.offer.domain.value):
            return "the offer was accepted by another market", *other
        if event is None:
            offer = f"its offer with nonce {receipt.offer.message.nonce}"
            return "an accepted offer is missing from this history", offer, "none"
        found = OfferReceipt.of(receipt.offer, event)
        if found.digest == receipt.digest:
            return None
        cause = "the offer is here, but not as its receipt says, so history was rewritten"
        return cause, _acceptance(receipt), _acceptance(found)

    def _other_market(self, domain: Domain) -> tuple[str, str] | None:
        theirs = f"{domain.market} on chain {domain.chain_id}"
        ours = f"{self._report.market} on chain {self._report.chain_id}"
        return None if theirs == ours else (theirs, ours)


def _acceptance(receipt: OfferReceipt) -> str:
    return (
        f"arrival {receipt.arrival} of participant {receipt.participant}, locking "
        f"{receipt.locked}, in block {receipt.block}, {receipt.block_hash}, "
        f"transaction {receipt.transaction}"
    )


@dataclass(frozen=True)
class HeadComparison:
    result: Literal["agree", "conflict", "unknown"]
    reason: str


@lru_cache(maxsize=4)
def host_in(settings: bytes) -> str | None:
    with suppress(InputError):
        return Published.from_bytes(settings).host
    return None


def read_receipt(path: Path) -> OfferReceipt:
    return _receipt(read_bytes(path, _MOST_BYTES), path)


def read_head(path: Path) -> SignedHead:
    """From a head's own file, a countersigned receipt, or the last line of an export."""
    if is_export(path):
        head = closing_head(path)
    elif _is_receipt(content := read_bytes(path, _MOST_BYTES)):
        head = _receipt(content, path).head
    else:
        head = SignedHead.from_bytes(content, str(path))
    if head is None:
        raise InputError(f"{path} holds no signed head")
    if not head.is_authentic():
        raise InputError(f"{path}: its head is not signed by the key that it names")
    return head


def compare_heads(one: SignedHead, other: SignedHead) -> HeadComparison:
    """With no ledger at hand. Both must be authentic."""
    if one.domain != other.domain:
        return HeadComparison("unknown", "The heads are of different markets.")
    low, high = sorted((one.message, other.message), key=lambda head: head.block)
    if low.block == high.block:
        if (low.hash, low.blockTime) == (high.hash, high.blockTime):
            return HeadComparison("agree", f"Both give the same history up to block {low.block:,}.")
        clash = (
            f"Block {low.block:,} is {low.hash} of {utc_text(low.blockTime)} in one head, "
            f"and {high.hash} of {utc_text(high.blockTime)} in the other."
        )
    elif low.rules_out(high.block, high.blockTime):
        clash = (
            f"One head has block {high.block:,} made at {utc_text(high.blockTime)}, "
            f"and the other has the chain end at block {low.block:,} at {utc_text(low.time)}."
        )
    else:
        return HeadComparison(
            "unknown",
            f"The heads are of blocks {low.block:,} and {high.block:,}, which may or may not be "
            f"on one chain. Get the host's head of block {low.block:,} with `peerwatt history "
            f"head --block {low.block}`, or give both to `peerwatt audit --head`.",
        )
    if one.host != other.host:
        return HeadComparison(
            "unknown",
            f"{clash} Two keys signed them, {one.host} and {other.host}, and only the ledger says "
            f"whether both were the host's: give both heads to `peerwatt audit --head`.",
        )
    return HeadComparison(
        "conflict",
        f"{clash} The key {one.host} signed both, so its holder rewrote history, restored a "
        "backup or set its clock back.",
    )


def _receipt(content: bytes, path: Path) -> OfferReceipt:
    receipt = OfferReceipt.from_bytes(content, str(path))
    if receipt.offer.is_forged():
        raise InputError(f"{path}: its offer is not signed by the participant that it names")
    if receipt.head and not receipt.is_countersigned():
        raise InputError(f"{path}: it is not the receipt that its head was signed for")
    return receipt


def _is_receipt(content: bytes) -> bool:
    with suppress(ValueError, TypeError, RecursionError):
        return "offer" in json.loads(content)
    return False
