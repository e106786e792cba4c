"""The contract at the last block: its code against the releases, its balances against ours."""

from dataclasses import dataclass

from eth_utils import keccak

from clearing.units import format_money
from ledger.chains.chain import Chain, Transaction
from ledger.errors import LedgerDamaged, LedgerError
from ledger.hex import to_hex
from ledger.market.market import ROLES, Market
from ledger.market.money import is_test_token, token_balance
from ledger.market.values import Account
from ledger.market.versions import open_market
from peerwatt.audit.accounts import compare_money
from peerwatt.audit.location import Location, source_fault
from peerwatt.audit.report import AuditReport, Finding
from peerwatt.audit.rulebook import Rulebook


def check_code(
    report: AuditReport, chain: Chain, address: str, deployment: Transaction | None
) -> None:
    """The init code matters too: another could leave the right code with the wrong storage."""
    report.completed.add("code")
    market, block = open_market(chain, address), deployment.block if deployment else None
    compiled, release = market.artifact, market.VERSION
    if not compiled.is_code_of(code := chain.code(address)):
        expected = _digest(compiled.deployed_bytecode)
        found = _digest(compiled.without_immutables(code)) if code else "no code"
        message = "the market's code is not that of a released Peerwatt contract"
        report.add(Finding("code", message, block, expected=f"{expected} ({release})", found=found))
    elif not market.is_released():
        message = f"the market runs a part whose code is not that of release {release}"
        report.add(Finding("code", message, block))
    elif deployment is None:
        report.add(Finding("code", "no transaction deploys the market directly"))
    elif not compiled.is_deployed_by(deployment.data):
        message = f"the market was not deployed by the init code of release {release}"
        report.add(Finding("code", message, block))
    else:
        report.contract = release


def _token_note(market: Market) -> str:
    address = market.token.address
    if is_test_token(market):
        return f"The token at {address} is Peerwatt's test money, which its owner mints at will."
    return f"The token at {address} is not Peerwatt's. Its balances are its own word."


def _digest(code: bytes) -> str:
    return f"code with Keccak-256 {to_hex(keccak(code))}"


_MOST_ACCOUNTS = 10_000


@dataclass(frozen=True)
class Holdings:
    accounts: list[Account]
    total_funds: int
    credits_owed: int
    tokens: int
    """As money, rounded down."""
    metered: bool
    created_at: int
    ceiling: int


def read_holdings(report: AuditReport, market: Market) -> Holdings | None:
    try:
        if market.participant_count() > _MOST_ACCOUNTS:
            raise LedgerError("it claims more participants than a market holds")
        report.note(_token_note(market))
        return Holdings(
            [*market.participants(), *map(market.account, ROLES)],
            market.total_funds(),
            market.credits_owed(),
            token_balance(market, market.address),
            market.metered,
            market.created_at,
            market.retail_ceiling,
        )
    except LedgerDamaged:
        raise
    except Exception as error:
        message = f"the contract or its token does not give its balances: {source_fault(error)}"
        report.add(Finding("funds", message, market.block))
        return None


def check_holdings(here: Location, rulebook: Rulebook, holdings: Holdings) -> None:
    accounts = rulebook.accounts
    stakes = accounts.total_stakes()
    here.compare("funds", "the number of accounts", len(accounts.holders), len(holdings.accounts))
    for account in holdings.accounts:
        place, holder = here.at(participant=account.id), accounts.holders.get(account.id)
        if holder is None:
            continue
        place.compare("signatures", "the account's key", holder.key, account.key)
        place.compare("terms", "the suspension", holder.suspended, account.suspended)
        for what, expected, found in (
            ("the free balance", holder.free, account.free),
            ("the amount locked", stakes.locked[account.id], account.locked),
            ("the amount held", stakes.held[account.id], account.held),
            ("the debt", holder.debt, account.debt),
            ("the connection fee due", holder.fee_due, account.fee_due),
        ):
            compare_money(place, what, expected, found)
        rulebook.check_account(place, account)

    funds = sum(account.free + account.locked + account.held for account in holdings.accounts)
    here.report.funds = funds
    for what, expected, found in (
        ("the sum of all balances", accounts.net_deposits, funds),
        ("the contract's total", accounts.net_deposits, holdings.total_funds),
        ("the sum of credits owed", accounts.credits_owed, holdings.credits_owed),
    ):
        compare_money(here, what, expected, found)
    if holdings.tokens < funds:
        values = format_money(funds), format_money(holdings.tokens)
        here.fail("funds", "the contract holds fewer tokens than it owes", *values)
    elif holdings.tokens > funds:
        # Anyone can send tokens to any address, so this cannot be held against the market.
        surplus = format_money(holdings.tokens - funds)
        here.report.note(f"{surplus} in tokens reached the contract outside any deposit.")
