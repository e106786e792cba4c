"""An account's signed actions: drafting one, checking it, and carrying it to the market.

Anyone may carry one, so the key that signs it needs no coin.
"""

from dataclasses import dataclass, replace

from ledger.chains.chain import Log, Receipt, Signer
from ledger.errors import LedgerError, Reverted
from ledger.formats.action import ActionReceipt, SignedAcceptance, SignedAction
from ledger.hex import to_hex
from ledger.market import actions, events, passkeys, signatures
from ledger.market.actions import Action, Adjustment, BeginRecovery, KeyChange, Withdrawal
from ledger.market.market import UTILITY, Market
from ledger.market.refusals import explain
from ledger.market.signatures import Consent, Domain, TypedData
from ledger.market.values import Account
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session

FILE_LIFETIME = 7 * 86_400
"""For a message that people carry from one machine to another."""
# A sender that lost its answer asks again within moments, and a longer search is anyone's to force.
_BLOCKS_SEARCHED = 2_000
_EVENTS: dict[str, type[events.Event]] = {
    "Withdrawal": events.Withdrawn,
    "Leave": events.Left,
    "Delegation": events.Delegated,
    "KeyChange": events.KeyHandedOver,
    "Recovery": events.RecoveryBegun,
    "StopRecovery": events.RecoveryStopped,
    "ReachBack": events.ReachedBack,
    "Adjustment": events.Adjusted,
}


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
        return self.with_signature(signatures.sign(key.signer, self.typed_data))


def draft_action(
    session: Session,
    account: Account,
    action: Action,
    acceptance: SignedAcceptance | None = None,
    lifetime: int = actions.LIFETIME,
) -> ActionDraft:
    market = session.market
    market.rules.require(action.FEATURE, action.WISH)
    consent = actions.next_consent(market, account.key, lifetime)
    return ActionDraft(market.domain, action, consent, acceptance)


def submit_action(
    session: Session, signed: SignedAction, payer: Key | None = None
) -> ActionReceipt:
    """Safe to repeat. `payer` pays a node for gas, unless a server relays."""
    if door := session.relaying_door:
        return door.act(signed)
    return deliver_action(session.market, session.sender(payer), signed)


def check_action(market: Market, signed: SignedAction) -> tuple[int, ActionReceipt | None]:
    """The signer's account, and the receipt where the action has been carried out already.

    Raises where it is not that account's next message, without a transaction.
    """
    signed.domain.require(market.domain, "the action")
    action, consent = signed.action, signed.consent
    market.rules.require(action.FEATURE, action.WISH)
    is_utilitys = isinstance(action, BeginRecovery | Adjustment)
    key = market.account(UTILITY).key if is_utilitys else action.values()[0]
    if not market.is_signed_by(key, signed.typed_data, consent.signature):
        raise _refusal("BadSignature")
    account = market.account_of(key)
    if account is None or account.membership is None:
        if market.has_known(key) and (receipt := _carried_out(market, signed)):
            return receipt.account, receipt
        raise _refusal("UnknownAccount")
    if consent.nonce != account.membership.nonce:
        if consent.nonce < account.membership.nonce and (receipt := _carried_out(market, signed)):
            return account.id, receipt
        raise _refusal("WrongNonce", account.membership.nonce)
    if market.chain.now() > consent.expiry:
        raise _refusal("Expired")
    if isinstance(action, Withdrawal):
        require_destination(market, action.to, consent.signature)
    if signed.acceptance and isinstance(action, KeyChange | BeginRecovery):
        moving = action.participant if isinstance(action, BeginRecovery) else account.id
        check_acceptance(market, signed.acceptance, moving)
    return account.id, None


def check_acceptance(market: Market, signed: SignedAcceptance, account: int) -> None:
    signed.domain.require(market.domain, "the acceptance")
    market.rules.require("signed_actions", "accept an account in advance")
    accepted = signed.value
    if signed.message.account != account:
        raise LedgerError("the new key has accepted another account than this one")
    if not market.is_signed_by(accepted.key, signed.typed_data, accepted.signature):
        raise LedgerError("the acceptance is not signed by the new key, or was changed afterwards")
    if market.has_known(accepted.key):
        raise _refusal("KeyInUse", accepted.key)
    if market.chain.now() > accepted.expiry:
        raise LedgerError("the new key's acceptance has expired")


def require_destination(market: Market, to: str, signature: bytes = b"") -> None:
    """Refuses those that the contract would pay, although the money is then as good as lost."""
    if to == market.token.address or passkeys.is_from(to, signature):
        raise _refusal("BadDestination")
    if market.has_known(to) and market.account_of(to) is None:
        raise LedgerError(f"the key {to} was retired when its account moved to a new key")


def send_action(
    market: Market, sender: Signer, signed: SignedAction, account: int
) -> ActionReceipt:
    """Once `check_action` has passed it, and named its account."""
    return _receipt_of(account, actions.relay(market, sender, signed.action, signed.consent))


def deliver_action(market: Market, sender: Signer, signed: SignedAction) -> ActionReceipt:
    """Safe to repeat: an action is carried out once."""
    account, receipt = check_action(market, signed)
    return receipt or send_action(market, sender, signed, account)


def _receipt_of(account: int, place: Receipt | Log) -> ActionReceipt:
    return ActionReceipt(
        account=account,
        block=place.block,
        block_hash=to_hex(place.block_hash),
        transaction=to_hex(place.transaction),
    )


def _carried_out(market: Market, signed: SignedAction) -> ActionReceipt | None:
    first = max(market.created_at, market.chain.head().number - _BLOCKS_SEARCHED + 1)
    for event in market.events([_EVENTS[signed.primaryType]], first):
        fields = vars(event)
        if fields["consent"] == signed.consent:
            return _receipt_of(fields.get("account") or fields["participant"], event.log)
    return None


def _refusal(name: str, *values: object) -> Reverted:
    return Reverted(b"", explain(name, values), name, values)
