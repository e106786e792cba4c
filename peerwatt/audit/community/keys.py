"""Who may speak for each account: consents, delegates, changes of key and recoveries."""

from collections import Counter

from ledger.chains.chain import ZERO_ADDRESS
from ledger.market import actions
from ledger.market import events as on
from ledger.market.market import ORACLE, UTILITY
from ledger.market.signatures import Acceptance, Consent, Delegate, TypedData
from ledger.market.values import Membership, Recovery
from peerwatt.audit.accounts import Accounts
from peerwatt.audit.context import Context
from peerwatt.audit.location import Location
from peerwatt.audit.report import utc_text

_RECOVERY_DELAY = 14 * 86_400


class Keys:
    def __init__(self, context: Context, accounts: Accounts) -> None:
        self._domain, self._signatures = context.domain, context.signatures
        self._holders = accounts.holders
        self.delegates: dict[int, Delegate] = {}
        self._recoveries: dict[int, Recovery] = {}
        self._nonces: Counter[int] = Counter()
        self._used: set[str] = set()
        self._accepted: on.KeyAccepted | None = None
        self._handed_over: tuple[int, str] | None = None

    def follow(self, here: Location, event: on.Event) -> None:
        match event:
            case on.Withdrawn():
                assert event.to is not None and event.consent is not None
                taken = actions.Withdrawal(self._key(event.account), event.to, event.amount)
                self._act(here, "a withdrawal", event.account, taken, event.consent)
            case on.Left():
                leave = actions.Leave(self._key(event.participant))
                self._act(here, "a notice of leaving", event.participant, leave, event.consent)
            case on.Delegated():
                self._delegate(here, event)
            case on.KeyAccepted():
                self._accept(here, event)
            case on.KeyHandedOver():
                accepted = self._acceptance(here, event.account, event.key)
                change = actions.KeyChange(self._key(event.account), accepted)
                self._act(here, "a change of key", event.account, change, event.consent)
                self._handed_over = event.account, event.key
            case on.RecoveryBegun():
                self._begin_recovery(here, event)
            case on.RecoveryStopped():
                stop = actions.StopRecovery(self._key(event.participant))
                self._act(here, "a stop to a recovery", event.participant, stop, event.consent)
                if self._recoveries.pop(event.participant, None) is None:
                    here.fail("signatures", "a recovery was stopped that had not begun")
            case on.KeyChanged():
                self._change(here, event)

    def require_consent(
        self, here: Location, what: str, account: int, data: TypedData, consent: Consent
    ) -> None:
        self._use_nonce(here, what, account, consent)
        self._signatures.require(here, what, self._key(account), data, consent.signature)

    def check(self, here: Location, account: int, found: Membership) -> None:
        here.compare("signatures", "the account's next nonce", self._nonces[account], found.nonce)
        here.compare("signatures", "the delegate", self.delegates.get(account), found.delegate)
        here.compare("signatures", "the recovery", self._recoveries.get(account), found.recovery)
        if recovery := self._recoveries.get(account):
            here.warn(
                "signatures",
                f"the operator and the utility are moving its account to the key {recovery.key}; "
                f"from {utc_text(recovery.effective_at)} anyone can finish that, unless the "
                "present key has stopped it",
            )

    def _key(self, account: int) -> str:
        return self._holders[account].key

    def _act(
        self, here: Location, what: str, account: int, action: actions.Action, consent: Consent
    ) -> None:
        if consent.signature:
            self.require_consent(here, what, account, action.data(self._domain, consent), consent)
        else:
            self._use_nonce(here, what, account, consent)
            self._signatures.sent_directly(self._key(account))

    def _use_nonce(self, here: Location, what: str, account: int, consent: Consent) -> None:
        here.compare("signatures", f"the nonce of {what}", self._nonces[account], consent.nonce)
        self._nonces[account] = consent.nonce + 1
        here.require_time(f"{what} was used", latest=consent.expiry)

    def _delegate(self, here: Location, event: on.Delegated) -> None:
        named = actions.Delegation(self._key(event.participant), event.delegate)
        self._act(here, "a delegation", event.participant, named, event.consent)
        self.delegates[event.participant] = event.delegate
        if event.delegate.key == ZERO_ADDRESS:
            del self.delegates[event.participant]

    def _accept(self, here: Location, event: on.KeyAccepted) -> None:
        given, what = event.acceptance, "a new key's acceptance"
        data = actions.acceptance_data(self._domain, event.account, given)
        self._signatures.require(here, what, given.key, data, given.signature)
        here.require_time(f"{what} was used", latest=given.expiry)
        self._accepted = event

    def _acceptance(self, here: Location, account: int, key: str) -> Acceptance:
        """Each is used once, by the event that follows it."""
        last, self._accepted = self._accepted, None
        if last is not None and (last.account, last.acceptance.key) == (account, key):
            return last.acceptance
        here.fail("signatures", "a key was given an account that it had not accepted", found=key)
        return Acceptance(key, 0)

    def _begin_recovery(self, here: Location, event: on.RecoveryBegun) -> None:
        accepted = self._acceptance(here, event.participant, event.key)
        data = actions.BeginRecovery(event.participant, accepted).data(self._domain, event.consent)
        # The operator sends it, so the utility's consent is never an unsigned one.
        self.require_consent(here, "a recovery", UTILITY, data, event.consent)
        due = here.timestamp + _RECOVERY_DELAY
        here.compare("terms", "the end of a recovery's wait", due, event.effective_at, utc_text)
        self._recoveries[event.participant] = Recovery(event.key, event.effective_at)

    def _change(self, here: Location, event: on.KeyChanged) -> None:
        account, key = event.account, event.key
        if key in self._used:
            here.fail("signatures", "a key was given an account a second time", found=key)
        self._used.add(key)
        handed_over, self._handed_over = self._handed_over, None
        recovery = self._recoveries.pop(account, None)
        self.delegates.pop(account, None)
        is_first = account not in self._holders or not self._key(account)
        if is_first or handed_over == (account, key):
            return
        if account == ORACLE:
            self._acceptance(here, account, key)
        elif recovery is not None and recovery.key == key:
            here.require_time("an account was recovered", earliest=recovery.effective_at)
            here.report.counts["recoveries"] += 1
        else:
            message = "an account moved to a new key with neither consent nor a recovery"
            here.fail("signatures", message, found=key)
