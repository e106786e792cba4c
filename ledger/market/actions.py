"""What an account does by a signed message that anyone may relay, under the community rules."""

from dataclasses import astuple, dataclass, replace
from typing import Any, ClassVar

from clearing.rules import Feature
from ledger.chains.chain import Receipt, Signer
from ledger.errors import LedgerError
from ledger.hex import to_hex
from ledger.market.market import Market
from ledger.market.refusals import AdjustmentKind
from ledger.market.signatures import (
    Acceptance,
    Consent,
    Delegate,
    Domain,
    FeeTerms,
    TypedData,
    sign,
    typed_data,
)

LIFETIME = 86_400
"""How many seconds a message stays good, unless its signer says otherwise."""


@dataclass(frozen=True)
class Action:
    """Its fields are the function's arguments, before the consent that ends them."""

    MESSAGE: ClassVar[str]
    FUNCTION: ClassVar[str]
    WISH: ClassVar[str]
    FEATURE: ClassVar[Feature] = "signed_actions"
    NEEDS_OPERATOR: ClassVar[bool] = False
    """Sending it is the operator's agreement, so no server may relay it for whoever asks."""

    def values(self) -> tuple[Any, ...]:
        """The message's fields, before the nonce and expiry that end them."""
        return astuple(self)

    def data(self, domain: Domain, consent: Consent) -> TypedData:
        return typed_data(domain, [self.MESSAGE], *self.values(), consent.nonce, consent.expiry)

    def arguments(self, consent: Consent) -> tuple[Any, ...]:
        return *astuple(self), astuple(consent)


@dataclass(frozen=True)
class Withdrawal(Action):
    MESSAGE, FUNCTION, WISH = "Withdrawal", "withdraw", "name where a withdrawal goes"

    holder: str
    to: str
    """The operator's key stands for a payout to a bank."""
    amount: int


@dataclass(frozen=True)
class Leave(Action):
    MESSAGE, FUNCTION, WISH = "Leave", "leaveMarket", "leave"

    participant: str


@dataclass(frozen=True)
class Delegation(Action):
    MESSAGE, FUNCTION, WISH = "Delegation", "delegate", "name a delegate"

    participant: str
    delegate: Delegate

    def values(self) -> tuple[Any, ...]:
        return self.participant, *astuple(self.delegate)


@dataclass(frozen=True)
class KeyChange(Action):
    MESSAGE, FUNCTION, WISH = "KeyChange", "changeKey", "relay a change of key"

    current: str
    accepted: Acceptance

    def values(self) -> tuple[Any, ...]:
        return self.current, self.accepted.key


@dataclass(frozen=True)
class BeginRecovery(Action):
    """The utility signs it."""

    MESSAGE, FUNCTION, WISH = "Recovery", "beginRecovery", "recover an account"
    NEEDS_OPERATOR = True

    participant: int
    accepted: Acceptance

    def values(self) -> tuple[Any, ...]:
        return self.participant, self.accepted.key


@dataclass(frozen=True)
class StopRecovery(Action):
    MESSAGE, FUNCTION, WISH = "StopRecovery", "stopRecovery", "recover an account"

    participant: str


@dataclass(frozen=True)
class ReachBack(Action):
    """Membership, a higher limit or the right to sell, for past days. It narrows nothing."""

    MESSAGE, FUNCTION, WISH = "ReachBack", "reachBack", "reach back"
    FEATURE, NEEDS_OPERATOR = "restates", True

    participant: str
    first_day: int
    """As YYYYMMDD. Both days and the limit are 0 where it only lowers the fee."""
    last_day: int
    limit_watts: int
    sells: bool
    fee: FeeTerms
    """All that the member has agreed to pay, once this is carried out."""

    def values(self) -> tuple[Any, ...]:
        return *astuple(self)[:-1], self.fee.amount, self.fee.share_bps

    def arguments(self, consent: Consent) -> tuple[Any, ...]:
        return ([self.packed(consent)],)

    def packed(self, consent: Consent) -> tuple[Any, ...]:
        *connection, fee, share_bps = self.values()
        return *connection, (fee, share_bps), astuple(consent)


@dataclass(frozen=True)
class Adjustment(Action):
    """The utility signs it."""

    MESSAGE, FUNCTION, WISH = "Adjustment", "adjust", "adjust an account"
    FEATURE, NEEDS_OPERATOR = "restates", True

    participant: int
    kind: AdjustmentKind
    amount: int
    reference: bytes
    """Unless it is all zeros, it works once."""
    reason: str

    def values(self) -> tuple[Any, ...]:
        return self.participant, int(self.kind), self.amount, to_hex(self.reference), self.reason

    def arguments(self, consent: Consent) -> tuple[Any, ...]:
        return astuple(self), astuple(consent)


def next_consent(market: Market, key: str, lifetime: int = LIFETIME) -> Consent:
    """The nonce and expiry with which this key's next message is to be signed."""
    account = market.account_of(key)
    if account is None or account.membership is None:
        raise LedgerError(f"the key {key} holds no account that signs messages in this market")
    return Consent(account.membership.nonce, market.chain.now() + lifetime)


def agree(market: Market, signer: Signer, action: Action) -> Consent:
    market.rules.require(action.FEATURE, action.WISH)
    consent = next_consent(market, signer.address)
    return replace(consent, signature=sign(signer, action.data(market.domain, consent)))


def relay(market: Market, sender: Signer, action: Action, consent: Consent) -> Receipt:
    market.rules.require(action.FEATURE, action.WISH)
    return market.send(sender, action.FUNCTION, *action.arguments(consent))


def act(market: Market, signer: Signer, action: Action) -> Receipt:
    """Signed although the key sends it itself, so that an auditor needs only the event."""
    return relay(market, signer, action, agree(market, signer, action))


def acceptance_data(domain: Domain, account: int, accepted: Acceptance) -> TypedData:
    return typed_data(domain, ["Acceptance"], account, accepted.key, accepted.expiry)


def accept(market: Market, new: Signer, account: int, lifetime: int = LIFETIME) -> Acceptance:
    market.rules.require("signed_actions", "accept an account in advance")
    unsigned = Acceptance(new.address, market.chain.now() + lifetime)
    return replace(unsigned, signature=sign(new, acceptance_data(market.domain, account, unsigned)))


def finish_recovery(market: Market, sender: Signer, participant: int) -> Receipt:
    """Anyone may, once the old key's time to stop it is over."""
    market.rules.require("signed_actions", BeginRecovery.WISH)
    return market.send(sender, "finishRecovery", participant)
