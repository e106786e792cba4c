"""Moving an account to a new key."""

from clearing.errors import InputError
from ledger.chains.chain import ZERO_ADDRESS
from ledger.formats.action import SignedAcceptance
from ledger.market import actions, funds
from ledger.market.market import OPERATOR, ORACLE, ROLES, Market
from ledger.market.signing import Acceptance
from ledger.market.values import Account
from peerwatt.notes import note
from peerwatt.roles.connection import address_in
from peerwatt.roles.keys import Key
from peerwatt.roles.relaying import check_acceptance
from peerwatt.roles.session import Session
from peerwatt.roles.signed_actions import FILE_LIFETIME, ActionDraft, draft_action, submit_action


def rotate(session: Session, key: Key, new: Key) -> Account:
    """Returns the account as it stood before."""
    market, account = session.market, session.account(key)
    _require_unused(market, new.address)
    old_signer, new_signer = key.signer, new.signer
    if funds.is_test_token(market):
        # First, because a served ledger takes nothing from a key once it is retired.
        funds.hand_over_tokens(market, old_signer, new.address)
    else:
        note(f"Tokens outside the market stay with the old key, {old_signer.address}.")
    if market.rules.signed_actions:
        draft = prepare_key_change(session, account, accept(session, new, account.id))
        submit_action(session, draft.sign(key), key)
    else:
        market.change_key(old_signer, new_signer)
    return account


def accept(session: Session, new: Key, account: int) -> SignedAcceptance:
    """The new key's agreement to hold an account, without which it is given none."""
    market = session.market
    _require_unused(market, new.address)
    accepted = actions.accept(market, new.signer, account, FILE_LIFETIME)
    return SignedAcceptance.of(market.domain, account, accepted)


def account_wanted(session: Session, new: Key, who: str) -> tuple[int, str]:
    """The number of the account that `who` names, and what to call it."""
    if not session.is_hidden_from(new.address):
        account = session.find("WHO", who)
        return account.id, account.name
    if role := next((number for number, name in ROLES.items() if name == who), None):
        return role, who
    if not who.startswith("0x"):
        raise InputError(
            "this market is private, so a new key cannot look up a name; "
            "give the address of the lost key, which the operator can tell you"
        )
    number = session.market.call("idOf", address_in("WHO", who))
    if not 0 < number <= session.market.participant_count():
        raise InputError(f"WHO: the key {who} holds no member's account")
    return number, who


def prepare_key_change(
    session: Session, account: Account, accepted: SignedAcceptance
) -> ActionDraft:
    """For the account's present key to sign."""
    check_acceptance(session.market, accepted, account.id)
    return draft_action(session, account, actions.KeyChange(account.key, accepted.value), accepted)


def replace_oracle(
    session: Session, key: Key, address: str, accepted: SignedAcceptance | None = None
) -> None:
    market = session.market
    session.account(key, OPERATOR)
    _require_unused(market, address)
    if accepted:
        check_acceptance(market, accepted, ORACLE)
        if accepted.value.key != address:
            raise InputError(f"the acceptance is of the key {accepted.value.key}, not {address}")
    elif market.rules.signed_actions:
        raise InputError(
            "the new key must accept the role: have its holder run `wallet accept oracle`, "
            "and give that file in --acceptance"
        )
    market.replace_oracle(key.signer, accepted.value if accepted else Acceptance(address, expiry=0))


def _require_unused(market: Market, address: str) -> None:
    if address == ZERO_ADDRESS or market.has_known(address):
        raise InputError(f"the key {address} holds, or once held, an account; make a new one")
