"""What the auditor checks under the community rules on any contract: members, keys and offers."""

from clearing.units import format_money
from ledger.market.events import DayOpened, Event, OfferAccepted, Registered
from ledger.market.layouts import day_number
from ledger.market.signatures import Consent, FeeTerms, registration_data
from ledger.market.values import Account, Connection
from oracle.settings.published import Published
from peerwatt.audit.accounts import Accounts, compare_money
from peerwatt.audit.community.keys import Keys
from peerwatt.audit.community.members import Memberships, agree_fee
from peerwatt.audit.context import Context
from peerwatt.audit.location import Location
from peerwatt.audit.rulebook import DayAudit, Rulebook
from peerwatt.wording import counted


class CommunityRulebook(Rulebook):
    def __init__(self, context: Context, accounts: Accounts) -> None:
        self.context, self.accounts = context, accounts
        self.members = Memberships(context.contract.rules)
        self.keys = Keys(context, accounts)

    def follow(self, here: Location, event: Event) -> None:
        super().follow(here, event)
        self.keys.follow(here, event)
        self.members.follow(here, event)

    def register(self, here: Location, event: Registered, published_fee: FeeTerms) -> None:
        form = event.registration
        data = registration_data(self.context.domain, form)
        consent = Consent(form.nonce, form.expiry, form.signature)
        self.keys.require_consent(here, "a registration", event.participant, data, consent)
        self.members.register(here, event)
        agree_fee(here, event, self.accounts.holders[event.participant], published_fee)

    def finish(self, here: Location) -> None:
        report = here.report
        if lowered := report.counts["lowered fees"]:
            sellers = counted(lowered, "seller")
            report.note(f"The operator asked {sellers} for less than the published connection fee.")
        if recovered := report.counts["recoveries"]:
            report.note(
                f"The operator and the utility moved {counted(recovered, 'account')} to a new key. "
                "That the members asked for it is their word."
            )

    def check_account(self, here: Location, account: Account) -> None:
        assert account.membership is not None
        self.members.check(here, account)
        self.keys.check(here, account.id, account.membership)
        unbilled = self.accounts.unbilled(account.id)
        compare_money(here, "the amount not yet billed", unbilled, account.membership.unbilled)


class CommunityDay(DayAudit):
    def __init__(
        self, rulebook: CommunityRulebook, opened: DayOpened, published: Published | None
    ) -> None:
        super().__init__(rulebook.context, rulebook.accounts, opened, published)
        self._rulebook = rulebook
        self._by_delegate: dict[int, bool] = {}

    def _connection(self, participant: int) -> Connection:
        return self._rulebook.members.connection(participant, self._terms)

    def _signer(self, here: Location, event: OfferAccepted) -> str:
        member = event.participant
        key, last_by_delegate = self._accounts.holders[member].key, self._by_delegate.get(member)
        self._by_delegate[member] = event.by_delegate
        if not event.by_delegate:
            if last_by_delegate:
                # Its own offer replaces its delegate's, whatever their nonces.
                del self._nonces[member]
            return key
        if last_by_delegate is False:
            here.fail("signatures", "a delegate's offer replaced the member's own")
        delegate = self._rulebook.keys.delegates.get(member)
        if delegate is None:
            here.fail("signatures", "an offer is a delegate's, and the member has none")
            return key
        if day_number(self._day) > delegate.last_day:
            values = f"up to {delegate.last_day}", str(day_number(self._day))
            here.fail("signatures", "a delegate offered beyond its last day", *values)
        if event.locked > delegate.daily_lock:
            values = f"at most {format_money(delegate.daily_lock)}", format_money(event.locked)
            here.fail("signatures", "a delegate locked more than it may", *values)
        return delegate.key
