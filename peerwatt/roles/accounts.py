"""Finding an account from what a person calls it."""

import unicodedata
from collections.abc import Sequence

from clearing.errors import InputError
from ledger.market.market import ROLES, Market
from ledger.market.values import Account, Membership
from peerwatt.files.text import quoted
from peerwatt.wording import did_you_mean


class UnknownAccount(InputError):
    def __init__(self, who: str, advice: str) -> None:
        super().__init__(f"{quoted(who)} has no account here{advice}")
        self.advice = advice


def find_account(accounts: Sequence[Account], who: str) -> Account:
    name = unicodedata.normalize("NFC", who)
    # An address first, as anyone could take another's address for a name.
    found = [account for account in accounts if account.key.lower() == who.lower()]
    found = found or [account for account in accounts if account.name == name]
    if len(found) > 1:
        raise InputError(f"{quoted(who)} names two accounts; give an address")
    if not found:
        raise UnknownAccount(who, did_you_mean(name, (account.name for account in accounts)))
    return found[0]


def membership_of(market: Market, account: Account, wish: str) -> Membership:
    """`wish` completes "nobody can", for a market that has no memberships."""
    market.rules.require("signed_actions", wish)
    if account.id in ROLES or account.membership is None:
        raise InputError(f"the {account.name} is not a member")
    return account.membership
