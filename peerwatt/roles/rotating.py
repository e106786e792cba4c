"""Moving an account to a new key."""

from clearing.errors import InputError
from ledger.chains.chain import ZERO_ADDRESS
from ledger.market import funds
from ledger.market.market import OPERATOR, Account, Market
from ledger.market.signing import Acceptance
from peerwatt.notes import note
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session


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
    market.change_key(old_signer, new_signer)
    return account


def replace_oracle(session: Session, key: Key, address: str) -> None:
    session.account(key, OPERATOR)
    _require_unused(session.market, address)
    session.market.replace_oracle(key.signer, Acceptance(address, expiry=0))


def _require_unused(market: Market, address: str) -> None:
    if address == ZERO_ADDRESS or market.has_known(address):
        raise InputError(f"the key {address} holds, or once held, an account; make a new one")
