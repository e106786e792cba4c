"""A market and an account as they stand now, each read at one block."""

from dataclasses import dataclass
from datetime import date

from ledger.chains.chain import Block
from ledger.market import funds
from ledger.market.arrears import Arrears, recent_arrears
from ledger.market.market import ROLES, Market
from ledger.market.refusals import Stage
from ledger.market.values import Account, Day
from oracle.settings.publishing import Published
from peerwatt.roles.session import Session


@dataclass(frozen=True)
class Overview:
    chain_id: int
    address: str
    token: str
    test_money: bool
    metered: bool
    shares: bool
    head: Block
    now: int
    published: Published
    accounts: list[Account]
    """The roles, and then the participants."""
    days: list[Day]
    """Those that are not closed."""
    arrears: list[Arrears]


@dataclass(frozen=True)
class Balance:
    account: Account
    withdrawable: int
    tokens: int
    """What its key holds outside the market."""
    offers: dict[date, int]
    """What each live offer locks."""


def overview(session: Session) -> Overview:
    published, chain = session.published, session.market.chain
    head, now = chain.head(), chain.now()
    market = session.market.at(head.number)
    return Overview(
        chain_id=chain.chain_id,
        address=market.address,
        token=market.token.address,
        test_money=funds.is_test_token(session.market),
        metered=market.metered,
        shares=market.rules.shares,
        head=head,
        now=now,
        published=published,
        accounts=[*map(market.account, ROLES), *market.participants()],
        days=unclosed_days(market),
        arrears=recent_arrears(market),
    )


def balance(session: Session, account_id: int) -> Balance:
    market = session.market.at(session.market.chain.head().number)
    account = market.account(account_id)
    days = [day.terms.day for day in unclosed_days(market) if day.stage == Stage.OPEN]
    stakes = {day: market.stake(day, account_id) for day in days}
    return Balance(
        account,
        funds.withdrawable(market, account),
        funds.token_balance(market, account.key),
        {day: stake.locked for day, stake in stakes.items() if stake.live},
    )


def unclosed_days(market: Market) -> list[Day]:
    return [day for day in map(market.day, market.active_days()) if day.stage != Stage.CLOSED]
