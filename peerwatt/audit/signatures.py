"""Checks each signature that can be checked off the chain, and counts those that cannot."""

from collections import Counter
from collections.abc import Callable

from ledger.market import passkeys
from ledger.market.signatures import TypedData, is_signed_by, signer_of
from peerwatt.audit.location import Location
from peerwatt.audit.report import AuditReport
from peerwatt.wording import counted, first_few

_NAMED = 10


class Signatures:
    def __init__(self, is_wallet: Callable[[str], bool]) -> None:
        """`is_wallet` says whether the market would ask a key's own code about a signature."""
        self._is_wallet = is_wallet
        self._by_wallets: Counter[str] = Counter()
        self._direct: Counter[str] = Counter()

    def require(
        self, here: Location, what: str, key: str, data: TypedData, signature: bytes
    ) -> None:
        if is_signed_by(key, data, signature):
            return
        if passkeys.is_from(key, signature):
            here.fail("signatures", f"the passkey's signature of {what} is wrong")
        elif self._is_wallet(key):
            self._by_wallets[key] += 1
        else:
            found = signer_of(data, signature) or "none"
            here.fail("signatures", f"the signer of {what} is wrong", key, found)

    def sent_directly(self, key: str) -> None:
        """A call with no signature, which the contract takes only from the key itself."""
        self._direct[key] += 1

    def note_unchecked(self, report: AuditReport, name_of: Callable[[str], str]) -> None:
        for by_key, noun, how in (
            (self._by_wallets, "signature", "that only a contract wallet's own code can check"),
            (self._direct, "unsigned call", "that a key sent itself"),
        ):
            if by_key:
                names = [*dict.fromkeys(map(name_of, by_key))]
                report.note(
                    f"Left to the contract: {counted(by_key.total(), noun)} {how} "
                    f"({first_few(names, _NAMED)})."
                )
