"""What the auditor asks of a contract's rules. `auditor.RULEBOOKS` has one rulebook for each."""

from abc import ABC, abstractmethod

from ledger.market.events import DayOpened, Event, Registered
from ledger.market.signatures import FeeTerms
from ledger.market.values import Account
from oracle.settings.published import Published
from peerwatt.audit.accounts import Accounts
from peerwatt.audit.days import DayAudit
from peerwatt.audit.location import Location


class Rulebook(ABC):
    accounts: Accounts
    OWN_EVENTS: tuple[type[Event], ...] = ()
    """Events about a day that only `follow` hears, and the day itself does not."""

    def follow(self, here: Location, event: Event) -> None:
        """Hears every event first, while the keys and the days stand as they did before."""
        self.accounts.follow(here, event)

    @abstractmethod
    def register(self, here: Location, event: Registered, published_fee: FeeTerms) -> None: ...

    @abstractmethod
    def open(self, here: Location, opened: DayOpened, published: Published | None) -> DayAudit: ...

    @abstractmethod
    def end_block(self, here: Location) -> None: ...

    @abstractmethod
    def finish(self, here: Location) -> None: ...

    @abstractmethod
    def check_account(self, here: Location, account: Account) -> None:
        """Compare an account at the last block, in all but its key and its balances."""
