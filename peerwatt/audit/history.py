"""What the auditor knows from elsewhere, which a rewritten or shortened history would lack."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ledger.hex import to_hex
from ledger.market.events import OfferAccepted
from peerwatt.audit.report import AuditReport, Finding
from peerwatt.wording import counted

if TYPE_CHECKING:
    from ledger.formats.offer import OfferReceipt


@dataclass(frozen=True)
class Expected:
    head: bytes | None = None
    """The hash of a block seen earlier. The ledger may have grown since."""
    receipts: Mapping[str, "OfferReceipt"] = field(default_factory=dict)
    """By the name of their file."""
    chain_id: int | None = None
    market: str | None = None


class History:
    def __init__(self, report: AuditReport, expected: Expected) -> None:
        self._report, self.expected = report, expected
        self.head_found_at: int | None = None
        self._sought: dict[bytes, list[str]] = {}
        self._accepted: dict[str, OfferAccepted] = {}
        for file, receipt in expected.receipts.items():
            self._sought.setdefault(receipt.offer.offer.signature, []).append(file)

    def see(self, event: OfferAccepted) -> None:
        for file in self._sought.get(event.signature, ()):
            if self.expected.receipts[file].offer.is_in(event):
                self._accepted[file] = event

    def check_identity(self) -> None:
        report, expected = self._report, self.expected
        for what, wanted, found in (
            ("chain id", expected.chain_id, report.chain_id),
            ("market", expected.market, report.market),
        ):
            if wanted not in (None, found):
                values = str(wanted), str(found)
                self._find(f"this is the history of another {what}", *values)

    def check_head(self) -> None:
        report, head = self._report, self.expected.head
        assert report.head is not None and report.head_hash is not None
        if head is None:
            return
        report.completed.add("history")
        if self.head_found_at is None:
            self._find(
                "the expected head is not in this history, which was rewritten or cut short",
                to_hex(head),
                f"a history that ends at block {report.head}, {to_hex(report.head_hash)}",
            )
        elif since := report.head - self.head_found_at:
            report.note(
                f"The expected head is block {self.head_found_at:,}; "
                f"it does not vouch for the {counted(since, 'block')} since."
            )

    def check_receipts(self, name_of: Callable[[str], str]) -> None:
        for file, receipt in self.expected.receipts.items():
            self._report.completed.add("history")
            if fault := self._fault(receipt, self._accepted.get(file)):
                cause, *values = fault
                name = name_of(receipt.offer.message.participant)
                place = receipt.block, receipt.offer.day, None, name
                self._report.add(Finding("history", f"{file}: {cause}", *place, *values))

    def _fault(
        self, receipt: "OfferReceipt", event: OfferAccepted | None
    ) -> tuple[str, str, str] | None:
        report, domain = self._report, receipt.offer.domain.value
        # A history that was built afresh has another market, so this is no mere slip of the user.
        if (domain.market, domain.chain_id) != (report.market, report.chain_id):
            return (
                "the offer was accepted by another market",
                f"{domain.market} on chain {domain.chain_id}",
                f"{report.market} on chain {report.chain_id}",
            )
        if event is None:
            offer = f"its offer with nonce {receipt.offer.message.nonce}"
            return "an accepted offer is missing from this history", offer, "none"
        found = type(receipt).of(receipt.offer, event)
        if found == receipt:
            return None
        cause = "the offer is here, but not as its receipt says, so history was rewritten"
        return cause, _acceptance(receipt), _acceptance(found)

    def _find(self, message: str, expected: str, found: str) -> None:
        self._report.add(Finding("history", message, expected=expected, found=found))


def _acceptance(receipt: "OfferReceipt") -> str:
    return (
        f"arrival {receipt.arrival} of participant {receipt.participant}, locking "
        f"{receipt.locked}, in block {receipt.block}, {receipt.block_hash}, "
        f"transaction {receipt.transaction}"
    )
