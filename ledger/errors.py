"""What can go wrong between Python and a chain."""

from clearing.errors import PeerwattError


class LedgerError(PeerwattError):
    """The ledger or its node cannot be used."""


class LedgerDamaged(LedgerError):
    """Stored data is missing or altered."""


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
