"""What an account does by a signed message that anyone may relay, under the community rules."""

from dataclasses import astuple, dataclass, replace
from typing import Any, ClassVar

from ledger.chains.chain import Receipt, Signer
from ledger.errors import LedgerError
from ledger.market.market import Market
from ledger.market.signatures import (
    Acceptance,
    Consent,
    Delegate,
    Domain,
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

    def values(self) -> tuple[Any, ...]:
        """The message's fields, before the nonce and expiry that end them."""
        return astuple(self)

    def data(self, domain: Domain, consent: Consent) -> TypedData:
        return typed_data(domain, [self.MESSAGE], *self.values(), consent.nonce, consent.expiry)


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
    """The utility signs it, and only the operator may relay it."""

    MESSAGE, FUNCTION, WISH = "Recovery", "beginRecovery", "recover an account"

    participant: int
    accepted: Acceptance

    def values(self) -> tuple[Any, ...]:
        return self.participant, self.accepted.key


@dataclass(frozen=True)
class StopRecovery(Action):
    MESSAGE, FUNCTION, WISH = "StopRecovery", "stopRecovery", "recover an account"

    participant: str


def next_consent(market: Market, key: str, lifetime: int = LIFETIME) -> Consent:
    """The nonce and expiry with which this key's next message is to be signed."""
    account = market.account_of(key)
    if account is None or account.membership is None:
        raise LedgerError(f"the key {key} holds no account that signs messages in this market")
    return Consent(account.membership.nonce, market.chain.now() + lifetime)


def agree(market: Market, signer: Signer, action: Action) -> Consent:
    market.rules.require("signed_actions", action.WISH)
    consent = next_consent(market, signer.address)
    return replace(consent, signature=sign(signer, action.data(market.domain, consent)))


def relay(market: Market, sender: Signer, action: Action, consent: Consent) -> Receipt:
    market.rules.require("signed_actions", action.WISH)
    return market.send(sender, action.FUNCTION, *astuple(action), astuple(consent))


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
