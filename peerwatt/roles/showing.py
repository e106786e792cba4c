"""A market and an account as they stand now, each read at one block."""

from dataclasses import dataclass
from datetime import date

from ledger.market.money import token_balance, withdrawable
from ledger.market.refusals import Stage
from ledger.market.values import Account
from peerwatt.roles.session import Session
from peerwatt.roles.session.session import unclosed_days
from peerwatt.roles.setup import Overview as Overview  # shim
from peerwatt.roles.setup import overview as overview  # shim


@dataclass(frozen=True)
class Balance:
    account: Account
    withdrawable: int
    tokens: int
    """What its key holds outside the market."""
    offers: dict[date, int]
    """What each live offer locks."""


def balance(session: Session, account_id: int) -> Balance:
    market = session.market.at(session.market.chain.head().number)
    account = market.account(account_id)
    days = [day.terms.day for day in unclosed_days(market) if day.stage == Stage.OPEN]
    stakes = {day: market.stake(day, account_id) for day in days}
    return Balance(
        account,
        withdrawable(market, account),
        token_balance(market, account.key),
        {day: stake.locked for day, stake in stakes.items() if stake.live},
    )
