"""Moving an account to a new key."""

import argparse

from clearing.errors import InputError
from ledger.chains.chain import ZERO_ADDRESS, Signer
from ledger.market.funds import is_test_token
from ledger.market.market import OPERATOR, Market
from peerwatt.cli.options.live import NEW_PASSWORD_VARIABLE
from peerwatt.notes import note
from peerwatt.roles.connection import address_in
from peerwatt.roles.keys import Key
from peerwatt.roles.session import opened
from peerwatt.wording import printable


def rotate(args: argparse.Namespace) -> None:
    new = Key(args.new_key, args.new_password_file, NEW_PASSWORD_VARIABLE)
    with opened(args) as session:
        market, account = session.market, session.account()
        _require_unused(market, new.address)
        old_signer, new_signer = session.signer, new.signer
        if is_test_token(market):
            _hand_over_test_token(market, old_signer, new.address)
        else:
            note(f"Tokens outside the market stay with the old key, {old_signer.address}.")
        market.change_key(old_signer, new_signer)
        print(f"The key of {printable(account.name)} is now {new.address}.")


def replace_oracle(args: argparse.Namespace) -> None:
    address = address_in("the new oracle", args.oracle)
    with opened(args) as session:
        session.account(OPERATOR)
        _require_unused(session.market, address)
        session.market.send(session.signer, "replaceOracle", address)
        print(f"The key of oracle is now {address}.")


def _require_unused(market: Market, address: str) -> None:
    if address == ZERO_ADDRESS or market.call("idOf", address):
        raise InputError(f"the key {address} holds, or once held, an account; make a new one")


def _hand_over_test_token(market: Market, old: Signer, new: str) -> None:
    """First, because a served ledger takes nothing from a key once it is retired."""
    token = market.token
    if balance := token.call("balanceOf", old.address):
        token.send(old, "transfer", new, balance)
    if token.call("owner").lower() == old.address.lower():
        token.send(old, "transferOwnership", new)
