"""Who may speak for each account: consents, delegates, changes of key and recoveries."""

from collections import Counter

from ledger.chains.chain import ZERO_ADDRESS
from ledger.market import actions
from ledger.market.events import (
    Delegated,
    Event,
    KeyAccepted,
    KeyChanged,
    KeyHandedOver,
    Left,
    RecoveryBegun,
    RecoveryStopped,
    Withdrawn,
)
from ledger.market.market import ORACLE, UTILITY
from ledger.market.signing import Acceptance, Consent, Delegate, Domain, TypedData
from ledger.market.values import Membership, Recovery
from peerwatt.audit.accounts import Accounts
from peerwatt.audit.scene import Scene, moment
from peerwatt.audit.signatures import Signatures

_RECOVERY_DELAY = 14 * 86_400


class Keys:
    def __init__(self, domain: Domain, accounts: Accounts, signatures: Signatures) -> None:
        self._domain, self._holders, self._signatures = domain, accounts.holders, signatures
        self.delegates: dict[int, Delegate] = {}
        self._recoveries: dict[int, Recovery] = {}
        self._nonces: Counter[int] = Counter()
        self._used: set[str] = set()
        self._accepted: KeyAccepted | None = None
        self._handed_over: tuple[int, str] | None = None

    def follow(self, scene: Scene, event: Event) -> None:
        match event:
            case Withdrawn():
                assert event.to is not None and event.consent is not None
                taken = actions.Withdrawal(self._key(event.account), event.to, event.amount)
                self._act(scene, "a withdrawal", event.account, taken, event.consent)
            case Left():
                leave = actions.Leave(self._key(event.participant))
                self._act(scene, "a notice of leaving", event.participant, leave, event.consent)
            case Delegated():
                self._delegate(scene, event)
            case KeyAccepted():
                self._accept(scene, event)
            case KeyHandedOver():
                accepted = self._acceptance(scene, event.account, event.key)
                change = actions.KeyChange(self._key(event.account), accepted)
                self._act(scene, "a change of key", event.account, change, event.consent)
                self._handed_over = event.account, event.key
            case RecoveryBegun():
                self._begin_recovery(scene, event)
            case RecoveryStopped():
                stop = actions.StopRecovery(self._key(event.participant))
                self._act(scene, "a stop to a recovery", event.participant, stop, event.consent)
                if self._recoveries.pop(event.participant, None) is None:
                    scene.find("signatures", "a recovery was stopped that had not begun")
            case KeyChanged():
                self._change(scene, event)

    def require_consent(
        self, scene: Scene, what: str, account: int, data: TypedData, consent: Consent
    ) -> None:
        self._use_nonce(scene, what, account, consent)
        self._signatures.require(scene, what, self._key(account), data, consent.signature)

    def check(self, scene: Scene, account: int, found: Membership) -> None:
        scene.compare("signatures", "the account's next nonce", self._nonces[account], found.nonce)
        scene.compare("signatures", "the delegate", self.delegates.get(account), found.delegate)
        scene.compare("signatures", "the recovery", self._recoveries.get(account), found.recovery)
        if recovery := self._recoveries.get(account):
            scene.warn(
                "signatures",
                f"the operator and the utility are moving its account to the key {recovery.key}; "
                f"from {moment(recovery.effective_at)} anyone can finish that, unless the "
                "present key has stopped it",
            )

    def _key(self, account: int) -> str:
        return self._holders[account].key

    def _act(
        self, scene: Scene, what: str, account: int, action: actions.Action, consent: Consent
    ) -> None:
        if consent.signature:
            self.require_consent(scene, what, account, action.data(self._domain, consent), consent)
        else:
            self._use_nonce(scene, what, account, consent)
            self._signatures.sent_directly(self._key(account))

    def _use_nonce(self, scene: Scene, what: str, account: int, consent: Consent) -> None:
        scene.compare("signatures", f"the nonce of {what}", self._nonces[account], consent.nonce)
        self._nonces[account] = consent.nonce + 1
        scene.require_time(f"{what} was used", latest=consent.expiry)

    def _delegate(self, scene: Scene, event: Delegated) -> None:
        named = actions.Delegation(self._key(event.participant), event.delegate)
        self._act(scene, "a delegation", event.participant, named, event.consent)
        self.delegates[event.participant] = event.delegate
        if event.delegate.key == ZERO_ADDRESS:
            del self.delegates[event.participant]

    def _accept(self, scene: Scene, event: KeyAccepted) -> None:
        given, what = event.acceptance, "a new key's acceptance"
        data = actions.acceptance_data(self._domain, event.account, given)
        self._signatures.require(scene, what, given.key, data, given.signature)
        scene.require_time(f"{what} was used", latest=given.expiry)
        self._accepted = event

    def _acceptance(self, scene: Scene, account: int, key: str) -> Acceptance:
        """Each is used once, by the event that follows it."""
        last, self._accepted = self._accepted, None
        if last is not None and (last.account, last.acceptance.key) == (account, key):
            return last.acceptance
        scene.find("signatures", "a key was given an account that it had not accepted", found=key)
        return Acceptance(key, 0)

    def _begin_recovery(self, scene: Scene, event: RecoveryBegun) -> None:
        accepted = self._acceptance(scene, event.participant, event.key)
        data = actions.BeginRecovery(event.participant, accepted).data(self._domain, event.consent)
        # The operator sends it, so the utility's consent is never an unsigned one.
        self.require_consent(scene, "a recovery", UTILITY, data, event.consent)
        due = scene.timestamp + _RECOVERY_DELAY
        scene.compare("terms", "the end of a recovery's wait", due, event.effective_at, moment)
        self._recoveries[event.participant] = Recovery(event.key, event.effective_at)

    def _change(self, scene: Scene, event: KeyChanged) -> None:
        account, key = event.account, event.key
        if key in self._used:
            scene.find("signatures", "a key was given an account a second time", found=key)
        self._used.add(key)
        handed_over, self._handed_over = self._handed_over, None
        recovery = self._recoveries.pop(account, None)
        self.delegates.pop(account, None)
        is_first = account not in self._holders or not self._key(account)
        if is_first or handed_over == (account, key):
            return
        if account == ORACLE:
            self._acceptance(scene, account, key)
        elif recovery is not None and recovery.key == key:
            scene.require_time("an account was recovered", earliest=recovery.effective_at)
            scene.report.counts["recoveries"] += 1
        else:
            message = "an account moved to a new key with neither consent nor a recovery"
            scene.find("signatures", message, found=key)
