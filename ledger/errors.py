"""What can go wrong between Python and a chain."""

from datetime import date

from clearing.errors import PeerwattError

LIMIT_EXCEEDED = -32005
"""JSON-RPC's code for a request that may be sent again later."""
NOT_MINED = "not mined"
"""The `data` of a served ledger's refusal. It has no pool, so its word is final."""


class LedgerError(PeerwattError):
    """The ledger or its node cannot be used."""


class LedgerDamaged(LedgerError):
    """Stored data is missing or altered."""


class DiskFailed(LedgerError):
    """A write did not reach the disk, and nothing of it was kept."""


class DateInDoubt(LedgerError):
    """The real clock is far past the last block, and a block's time can never be taken back."""

    def __init__(self, today: date, last: date) -> None:
        super().__init__(
            f"the computer that holds the ledger says that today is {today}, {(today - last).days} "
            "days after its last block, so nothing was written. Set that clock right, or confirm "
            "today's date there with `peerwatt market confirm-date`"
        )
        self.today, self.last = today, last


class BadTransaction(LedgerError):
    """The chain will not run this transaction at all."""


class Reverted(LedgerError):
    """A contract refused a call. Chains give only `data`; `Contract` adds the rest."""

    def __init__(
        self,
        data: bytes,
        message: str = "the contract refused the call",
        name: str = "",
        values: tuple[object, ...] = (),
    ) -> None:
        super().__init__(message)
        self.data = data
        self.name = name
        self.values = values
        self.transaction: bytes | None = None
        """Its hash, where a node mined it before it failed."""


class NodeUnreachable(LedgerError):
    """A node or served ledger gave no answer. Trying later may work."""


class OutcomeUnknown(NodeUnreachable):
    """A transaction was sent, and may have run or may yet. The message names it."""


class NodeRefused(LedgerError):
    """A node answered a request with an error: JSON-RPC's `code` and `data`, or HTTP's `status`."""

    def __init__(
        self,
        message: str,
        reason: str,
        code: object = None,
        data: object = None,
        status: int | None = None,
    ) -> None:
        super().__init__(message)
        self.reason = reason.lower()
        self.code = code
        self.status = status
        self.data = data
