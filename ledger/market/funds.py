"""Moving money in and out of a market. Amounts are in billionths, whatever the token."""

from collections.abc import Mapping

from clearing.errors import InputError
from clearing.units import MONEY_PLACES, format_money
from ledger.chains.chain import Receipt, Signer
from ledger.market.batches import Cost, batches
from ledger.market.events import NO_REFERENCE
from ledger.market.market import UTILITY, Market
from ledger.market.values import Account

_ONE_ACCOUNT = Cost(gas=50_000, size=96)
_FIXED_GAS = 300_000


def in_tokens(market: Market, amount: int) -> int:
    tokens, rest = divmod(amount * 10 ** market.token.call("decimals"), 10**MONEY_PLACES)
    if rest:
        raise InputError(f"{format_money(amount)} is finer than the token's smallest unit")
    return int(tokens)


def token_balance(market: Market, address: str) -> int:
    """What `address` holds of the market's token, as money, rounded down."""
    tokens = market.token.call("balanceOf", address)
    return int(tokens * 10**MONEY_PLACES // 10 ** market.token.call("decimals"))


def is_test_token(market: Market) -> bool:
    return market.token.artifact.is_code_of(market.chain.code(market.token.address))


def net_funds(market: Market, account: Account) -> int:
    """Its free funds once it has paid its debt, or the utility as much of its credit as it can."""
    if account.debt >= 0:
        return account.free - account.debt
    return account.free + min(-account.debt, market.account(UTILITY).free)


def withdrawable(market: Market, account: Account) -> int:
    reserved = market.credits_owed() if account.id == UTILITY else 0
    amount = max(net_funds(market, account) - reserved, 0)
    return int(amount - amount % 10 ** max(MONEY_PLACES - market.token.call("decimals"), 0))


def mint(market: Market, owner: Signer, address: str, amount: int) -> Receipt:
    """Only for the test token."""
    return market.token.send(owner, "mint", address, in_tokens(market, amount))


def hand_over_tokens(market: Market, old: Signer, new: str) -> None:
    """Only for the test token: what a key holds of it, and the right to mint it."""
    token = market.token
    if balance := token.call("balanceOf", old.address):
        token.send(old, "transfer", new, balance)
    if token.call("owner").lower() == old.address.lower():
        token.send(old, "transferOwnership", new)


def deposit(
    market: Market, payer: Signer, amounts: Mapping[int, int], reference: bytes = NO_REFERENCE
) -> list[Receipt]:
    """Pay the payer's tokens into accounts, by id. A reference is good once, for one account."""
    if reference != NO_REFERENCE:
        market.rules.require("signed_actions", "give a payment a reference")
    needed = in_tokens(market, sum(amounts.values()))
    allowed = market.token.call("allowance", payer.address, market.address)
    if allowed < needed:
        # Some tokens refuse to change one allowance above zero into another.
        for allowance in (0, needed) if allowed else (needed,):
            market.token.send(payer, "approve", market.address, allowance)
    parts = batches(market.chain, amounts.items(), lambda _: _ONE_ACCOUNT, _FIXED_GAS)
    return [market.deposit(payer, part, reference) for part in parts]


def is_reference_used(market: Market, payer: int, reference: bytes) -> bool:
    market.rules.require("signed_actions", "give a payment a reference")
    return bool(market.call("isReferenceUsed", payer, reference))


def collect(market: Market, sender: Signer, participants: list[int]) -> None:
    """Pay these participants' debts and credits as far as funds allow."""
    for part in batches(market.chain, participants, lambda _: _ONE_ACCOUNT, _FIXED_GAS):
        market.send(sender, "collect", part)
