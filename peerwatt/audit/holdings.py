"""What the contract and its token say at the last block, against the auditor's own books."""

from dataclasses import dataclass

from clearing.units import format_money
from ledger.errors import LedgerDamaged, LedgerError
from ledger.market.funds import token_balance
from ledger.market.market import ROLES, Market
from ledger.market.values import Account
from peerwatt.audit.releases import token_note
from peerwatt.audit.report import AuditReport, Finding
from peerwatt.audit.rulebook import Rulebook
from peerwatt.audit.scene import Scene, their_fault

_MOST_EVER = 10_000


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
        if market.participant_count() > _MOST_EVER:
            raise LedgerError("it claims more participants than a market holds")
        report.note(token_note(market))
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
        message = f"the contract or its token does not give its balances: {their_fault(error)}"
        report.add(Finding("funds", message, market.block))
        return None


def check_holdings(scene: Scene, rules: Rulebook, holdings: Holdings) -> None:
    books = rules.accounts
    stakes = books.total_stakes()
    scene.compare("funds", "the number of accounts", len(books.holders), len(holdings.accounts))
    for account in holdings.accounts:
        place, holder = scene.at(participant=account.id), books.holders.get(account.id)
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
            place.compare("funds", what, expected, found, format_money)
        rules.check_account(place, account)

    funds = sum(account.free + account.locked + account.held for account in holdings.accounts)
    scene.report.funds = funds
    for what, expected, found in (
        ("the sum of all balances", books.net_deposits, funds),
        ("the contract's total", books.net_deposits, holdings.total_funds),
        ("the sum of credits owed", books.credits_owed, holdings.credits_owed),
    ):
        scene.compare("funds", what, expected, found, format_money)
    if holdings.tokens < funds:
        values = format_money(funds), format_money(holdings.tokens)
        scene.find("funds", "the contract holds fewer tokens than it owes", *values)
    elif holdings.tokens > funds:
        # Anyone can send tokens to any address, so this cannot be held against the market.
        surplus = format_money(holdings.tokens - funds)
        scene.report.note(f"{surplus} in tokens reached the contract outside any deposit.")
