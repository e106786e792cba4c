"""What the auditor asks of a set of rules. `study.py` and `community/` each answer it."""

from abc import ABC, abstractmethod

from clearing.units import format_fixed, format_money
from ledger.market.events import DayOpened, Event, Registered
from ledger.market.signing import FeeTerms
from ledger.market.values import Account
from oracle.settings.publishing import Published
from peerwatt.audit.accounts import Accounts
from peerwatt.audit.days import DayAudit
from peerwatt.audit.scene import Scene
from peerwatt.audit.signatures import Signatures


class Rulebook(ABC):
    accounts: Accounts
    signatures: Signatures

    @abstractmethod
    def follow(self, scene: Scene, event: Event) -> None:
        """It hears every event first, while the keys and the days stand as they did before."""

    @abstractmethod
    def register(self, scene: Scene, event: Registered, published_fee: FeeTerms) -> None: ...

    @abstractmethod
    def open(self, scene: Scene, opened: DayOpened, published: Published | None) -> DayAudit: ...

    @abstractmethod
    def end_block(self, scene: Scene) -> None: ...

    @abstractmethod
    def finish(self, scene: Scene) -> None: ...

    @abstractmethod
    def check_account(self, scene: Scene, account: Account) -> None:
        """Compare what the contract says of it at the last block, beside its key and money."""


def fee_words(fee: FeeTerms) -> str:
    way = "from a deposit, and " * fee.from_deposit
    return f"{format_money(fee.amount)} {way}at {format_fixed(fee.share_bps, 2)}% of proceeds"
