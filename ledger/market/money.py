"""Deposits, funds and arrears in a market. Amounts are in billionths, whatever the token."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from clearing.errors import InputError
from clearing.tables import SELL
from clearing.units import MONEY_PLACES, format_money, sum_by
from ledger.chains.chain import Chain, Receipt, Signer
from ledger.market.actions import Adjustment, agree, relay
from ledger.market.batches import CallCost, batches
from ledger.market.contract import deploy, token_artifact
from ledger.market.events import (
    NO_REFERENCE,
    Adjusted,
    Billed,
    CreditPaid,
    DayOpened,
    DebtPaid,
    Event,
    OfferAccepted,
    ProceedsPaid,
    ReachedBack,
    ReadingsCorrected,
    ReadingsPosted,
    SlotMetered,
    StageChanged,
)
from ledger.market.market import UTILITY, Market
from ledger.market.refusals import Stage
from ledger.market.values import Account

_ONE_ACCOUNT = CallCost(gas=50_000, size=96)
_FIXED_GAS = 300_000

_DAYS_RUNNING = 2
_RECENT_DAYS = 7


def deploy_test_token(chain: Chain, owner: Signer, currency: str) -> str:
    return deploy(chain, owner, token_artifact(), currency)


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


def adjust(market: Market, operator: Signer, utility: Signer, adjustment: Adjustment) -> Receipt:
    """For one who holds both keys."""
    return relay(market, operator, adjustment, agree(market, utility, adjustment))


def is_adjustment_used(market: Market, reference: bytes) -> bool:
    market.rules.require(Adjustment.FEATURE, Adjustment.WISH)
    return bool(market.call("isAdjustmentUsed", reference))


@dataclass(frozen=True)
class Arrears:
    """A seller whose unpaid debt grows from day to day while its offers are still taken."""

    account: Account
    days: int
    """Its latest days with an offer to sell, each of which left it with a greater debt."""

    @property
    def words(self) -> str:
        return (
            f"its debt has grown to {format_money(self.account.debt)} over the last {self.days} "
            "days on which it offered to sell, and its offers are still taken"
        )


class _Run(NamedTuple):
    """On how many days running a seller's debt grew, and to what."""

    days: int = 0
    debt: int = 0


class ArrearsWatch:
    """Give it every event in turn."""

    def __init__(self, debt_of: Callable[[int], int]) -> None:
        """`debt_of` gives a participant's debt as it stands after the event in hand."""
        self._debt_of = debt_of
        self._sellers: dict[date, set[int]] = {}
        self._runs: dict[int, _Run] = defaultdict(_Run)
        self._restates = False
        self._paid_out: dict[int, tuple[bytes, _Run]] = {}
        """By seller: the transaction that freed its latest proceeds, and its run before that."""

    def follow(self, event: Event) -> None:
        match event:
            case OfferAccepted():
                sellers = self._sellers.setdefault(event.day, set())
                sellers.discard(event.participant)
                if (event.orders.side == SELL).any():
                    sellers.add(event.participant)
            case StageChanged(stage=Stage.CLOSED):
                for seller in self._sellers.pop(event.day, ()):
                    self._end_day(seller, self._runs[seller])
            case DayOpened():
                self._restates = event.terms.rules.restates
            # Where readings are restated, no day closes for all at once. A seller's day ends when
            # its proceeds are freed, and is counted again if they then pay some of its debt.
            case ProceedsPaid(participant=seller) if self._restates:
                self._sellers.pop(event.day, None)
                self._paid_out[seller] = event.log.transaction, self._runs[seller]
                self._end_day(seller, self._runs[seller])
            case DebtPaid(participant=seller) if seller in self._paid_out:
                transaction, before = self._paid_out.pop(seller)
                if transaction == event.log.transaction:
                    self._end_day(seller, before)

    def _end_day(self, seller: int, before: _Run) -> None:
        debt = max(self._debt_of(seller), 0)
        self._runs[seller] = _Run(before.days + 1 if debt > before.debt else 0, debt)

    def among(self, accounts: Iterable[Account]) -> list[Arrears]:
        """Not one who has since paid, or been suspended."""
        return [
            Arrears(account, days)
            for account in accounts
            if (days := self._runs[account.id].days) >= _DAYS_RUNNING
            and account.debt > account.free
            and not account.suspended
        ]


def recent_arrears(market: Market) -> list[Arrears]:
    """From the last week of closed days, which is all that it reads."""
    market = market.at(market.chain.head().number)
    accounts = market.participants()
    if not any(account.debt > 0 and account.fee_agreed for account in accounts):
        return []
    opened = [event.log.block for event in market.events([DayOpened])]
    if not opened:  # A reversed payment can leave a debt before the first day.
        return []
    first = opened[max(len(opened) - len(market.active_days()) - _RECENT_DAYS, 0)]
    # Under the study's rules each reading joins the debt at once.
    charges = [Billed, ReadingsPosted] if market.rules.shares else [SlotMetered]
    changing = [*charges, ReadingsCorrected, Adjusted, ReachedBack, DebtPaid, CreditPaid]
    debts = Counter({account.id: account.debt for account in accounts})
    for event in market.events(changing, first):
        debts.subtract(_added_debts(event))
    watch = ArrearsWatch(debts.__getitem__)
    followed = DayOpened, OfferAccepted, StageChanged, ProceedsPaid
    for event in market.events([*changing, *followed], first):
        debts.update(_added_debts(event))
        watch.follow(event)
    return watch.among(accounts)


def _added_debts(event: Event) -> dict[int, int]:
    match event:
        case SlotMetered():
            return sum_by(event.deviations.participant, event.deviations.owed)
        case ReadingsCorrected():
            return sum_by(event.changes.participant, event.changes.owed)
        case ReadingsPosted():
            return {change.participant: change.owed + change.fee for change in event.accounts}
        case Adjusted():
            return {event.participant: event.owed}
        case ReachedBack():
            return {event.participant: -event.fee_returned}
        case Billed() | CreditPaid():
            return {event.participant: event.amount}
        case DebtPaid():
            return {event.participant: -event.amount}
    return {}
