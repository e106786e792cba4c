"""An account's signed actions: drafting one, signing it, and handing it to the market."""

from dataclasses import dataclass, replace

from ledger.formats.action import ActionReceipt, SignedAcceptance, SignedAction
from ledger.market import actions, signing
from ledger.market.actions import Action
from ledger.market.signing import Consent, Domain, TypedData
from ledger.market.values import Account
from peerwatt.roles.keys import Key
from peerwatt.roles.relaying import deliver_action
from peerwatt.roles.session import Session

FILE_LIFETIME = 7 * 86_400
"""For a message that people carry from one machine to another."""


@dataclass(frozen=True)
class ActionDraft:
    """Checked, and ready for any kind of key to sign."""

    domain: Domain
    action: Action
    consent: Consent
    acceptance: SignedAcceptance | None = None

    @property
    def typed_data(self) -> TypedData:
        return self.action.data(self.domain, self.consent)

    def with_signature(self, signature: bytes) -> SignedAction:
        consent = replace(self.consent, signature=signature)
        return SignedAction.of(self.domain, self.action, consent, self.acceptance)

    def sign(self, key: Key) -> SignedAction:
        return self.with_signature(signing.sign(key.signer, self.typed_data))


def draft_action(
    session: Session,
    account: Account,
    action: Action,
    acceptance: SignedAcceptance | None = None,
    lifetime: int = actions.LIFETIME,
) -> ActionDraft:
    market = session.market
    market.rules.require("signed_actions", action.WISH)
    consent = actions.next_consent(market, account.key, lifetime)
    return ActionDraft(market.domain, action, consent, acceptance)


def submit_action(
    session: Session, signed: SignedAction, payer: Key | None = None
) -> ActionReceipt:
    """Safe to repeat. `payer` pays a node for gas, unless a server relays."""
    if door := session.relaying_door:
        return door.act(signed)
    return deliver_action(session.market, session.sender(payer), signed)
