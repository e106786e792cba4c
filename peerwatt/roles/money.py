"""An account's money: its balance, deposits and withdrawals, and the operator's bank.

Members pay in through that bank and ask it for payouts. A test token is issued instead.
"""

import hmac
import re
import unicodedata
from dataclasses import dataclass, replace
from datetime import date
from hashlib import sha256

from clearing.choices import Choice
from clearing.errors import InputError
from ledger.chains.chain import Signer
from ledger.market import money
from ledger.market.actions import Withdrawal
from ledger.market.events import NO_REFERENCE, Adjusted, Deposited, Event, KeyChanged, Withdrawn
from ledger.market.market import OPERATOR, ORACLE, ROLES, UTILITY, Market
from ledger.market.money import token_balance, withdrawable
from ledger.market.refusals import AdjustmentKind, Stage
from ledger.market.values import Account
from peerwatt.books.bank_dates import SECRET_BYTES, dated_reference
from peerwatt.files.text import quoted
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, unclosed_days
from peerwatt.roles.session.signed_actions import (
    ActionDraft,
    draft_action,
    require_destination,
    submit_action,
)
from peerwatt.wording import CENT, printable

# Beside Unicode's format characters: controls, fillers, and selectors of a character's form.
_INVISIBLE = re.compile(r"[\0-\x08\x0e-\x1b\x7f\u034f\u115f\u1160\u3164\ufe00-\ufe0f\uffa0]")


@dataclass(frozen=True)
class Holdings:
    account: Account
    withdrawable: int
    tokens: int
    """What its key holds outside the market."""
    offers: dict[date, int]
    """What each live offer locks."""


@dataclass(frozen=True)
class Payout:
    account: Account
    amount: int
    time: int
    transaction: bytes
    """What tells it from every other."""


def balance(session: Session, account_id: int) -> Holdings:
    market = session.at_head()
    account = market.account(account_id)
    available = withdrawable(market, account)
    if market.rules.restates and account_id == UTILITY:
        account = as_collected(market)[UTILITY]
        # What it is shown to have is left over after the credits, which `withdrawable` keeps back.
        available = withdrawable(
            market, replace(account, free=account.free + market.credits_owed())
        )
    elif market.rules.restates:
        account = _collected(account, market.account(UTILITY).free)
    days = [day.terms.day for day in unclosed_days(market) if day.stage == Stage.OPEN]
    stakes = {day: market.stake(day, account_id) for day in days}
    return Holdings(
        account,
        available,
        token_balance(market, account.key),
        {day: stake.locked for day, stake in stakes.items() if stake.live},
    )


def issue(session: Session, key: Key, amount: int, to: Account) -> None:
    """To the account's key, ready to deposit."""
    require_positive(amount)
    session.account(key, OPERATOR)
    if not money.is_test_token(session.market):
        raise InputError("this market uses a real token, which only its issuer can make")
    _require_holds_funds(to)
    money.mint(session.market, key.signer, to.key, amount)


def deposit(session: Session, key: Key, amount: int, to: Account | None = None) -> Account:
    """Returns the account that was paid into, as it stood before. By default the key's own."""
    require_positive(amount)
    market = session.market
    if not market.is_released():
        raise InputError(
            f"the code at {market.address} is not a Peerwatt contract that this release "
            "knows, so money is not safe with it"
        )
    account = to or session.account(key)
    _require_holds_funds(account)
    if (held := money.token_balance(market, key.address)) < amount:
        source = "; the operator issues it" if money.is_test_token(market) else ""
        raise InputError(f"the key holds {session.money(held)} of the market's token{source}")
    if account.fee_from_deposit and amount < account.fee_due:
        fee = session.money(account.fee_due)
        raise InputError(f"this deposit must cover the connection fee, {fee}")
    money.deposit(market, key.signer, {account.id: amount})
    return account


def as_collected(market: Market) -> dict[int, Account]:
    """Every account by id, the roles first, once debts and credits are paid as far as funds allow.

    Rules that restate leave that to an account's next transaction, as it costs gas and changes
    nobody's balance. People are shown it as done.
    """
    accounts = _accounts(market)
    return accounts | _collection(accounts) if market.rules.restates else accounts


def _accounts(market: Market) -> dict[int, Account]:
    return {it.id: it for it in (*map(market.account, ROLES), *market.participants())}


def _collection(accounts: dict[int, Account]) -> dict[int, Account]:
    """The accounts that collecting changes, in turn: debtors, creditors, and last the utility."""
    changed, free = {}, accounts[UTILITY].free
    for before in sorted(accounts.values(), key=lambda it: (it.debt < 0, it.id)):
        if (after := _collected(before, free)) != before:
            changed[before.id], free = after, free + before.free - after.free
    return changed | {UTILITY: replace(accounts[UTILITY], free=free)}


def _collected(account: Account, utility_free: int) -> Account:
    paid = min(max(account.debt, -utility_free), account.free)
    return replace(account, free=account.free - paid, debt=account.debt - paid)


def collect(session: Session, key: Key) -> None:
    """Carries out what `as_collected` shows, with no transaction where nothing would move."""
    *moving, _ = _collection(_accounts(session.market))
    money.collect(session.market, key.signer, moving)


def collect_if_short(session: Session, key: Key) -> None:
    """After readings: a credit can be spent or withdrawn only out of the utility's own funds."""
    market = session.market
    if market.rules.restates and market.credits_owed() > market.account(UTILITY).free:
        collect(session, key)


def pay_credits(session: Session, key: Key) -> tuple[int, int] | None:
    """From the utility's funds. Returns what was paid and what is left; None if none were owed."""
    market = session.market
    if not (owed := market.credits_owed()):
        return None
    collect(session, key)
    left = market.credits_owed()
    return owed - left, left


def withdraw(session: Session, key: Key, amount: int | None = None) -> int:
    """To the key. By default all that is free, which may be nothing. Returns the amount."""
    account = prepare_funds(session, key)
    amount = amount_to_withdraw(session, account, amount)
    if amount and session.market.rules.signed_actions:
        draft = prepare_withdrawal(session, account, amount, account.key)
        submit_action(session, draft.sign(key), key)
    elif amount:
        session.market.withdraw(key.signer, amount)
    return amount


def prepare_funds(session: Session, key: Key) -> Account:
    """The key's account, ready for a withdrawal. The utility first takes in what it is owed."""
    if session.account(key).id == UTILITY and session.market.rules.restates:
        collect(session, key)
    return session.account(key)


def prepare_withdrawal(
    session: Session, account: Account, amount: int | None, to: str | None
) -> ActionDraft:
    """Without `amount`, all that is free. Without `to`, as a payout to the member's bank."""
    session.market.rules.require("signed_actions", Withdrawal.WISH)
    to = to or bank(session)
    # A bank pays whole cents, so the rest stays in the account.
    unit = CENT if amount is None and to == bank(session) else 1
    if not (amount := amount_to_withdraw(session, account, amount) // unit * unit):
        raise InputError("nothing is free to withdraw")
    require_destination(session.market, to)
    return draft_action(session, account, Withdrawal(account.key, to, amount))


def bank(session: Session) -> str:
    """A withdrawal to this address asks the operator for a payout to a bank."""
    return session.market.account(OPERATOR).key


def amount_to_withdraw(session: Session, account: Account, amount: int | None) -> int:
    available = money.withdrawable(session.market, account)
    if amount is None:
        return available
    require_positive(amount)
    if amount > available:
        raise InputError(f"only {session.money(available)} is free to withdraw")
    return amount


def require_positive(amount: int) -> None:
    if amount <= 0:
        raise InputError("the amount must be above 0")


def _require_holds_funds(account: Account) -> None:
    if account.id == ORACLE:
        raise InputError("the oracle's account holds no funds")


def record_payment(
    session: Session,
    key: Key,
    account: Account,
    amount: int,
    reference: str,
    *,
    known_new: bool = False,
    day: date | None = None,
) -> bool:
    """Credit a bank payment from the operator's tokens. False where it was recorded already.

    `known_new` vouches that it is none of those that an earlier key of the operator's recorded.
    `day` is the bank's, which statements and bills then show.
    """
    market = session.market
    market.rules.require("signed_actions", "give a payment a reference")
    require_positive(amount)
    session.account(key, OPERATOR)
    if account.id in (OPERATOR, ORACLE):
        raise InputError("a bank payment is recorded for a member or for the utility")
    sealed = _sealed(market, key.signer, reference)
    if not money.is_reference_used(market, OPERATOR, sealed):  # The first release sealed it so.
        sealed = _sealed(market, key.signer, _visible(reference))
    while paid := _recorded(market, sealed):
        if _is_recorded_as(session, paid, reference, account, amount):
            return False
        sealed = sha256(sealed).digest()
    if not known_new and _may_be_recorded_by_earlier_key(market, account, amount):
        raise InputError(
            f"an earlier key of the operator's recorded {session.money(amount)} for "
            f"{printable(account.name)}, under a reference that this key cannot read; "
            f"if this is another payment, give {Choice('new')}"
        )
    pay_in(session, key, account.id, amount, dated_reference(day, 0, sealed) if day else sealed)
    return True


def pay_in(session: Session, key: Key, account: int, amount: int, reference: bytes) -> None:
    """From the operator's tokens, which it issues as it needs them where it can."""
    market = session.market
    if (missing := amount - money.token_balance(market, key.address)) > 0:
        if not money.is_test_token(market):
            raise InputError(f"the operator's key needs {session.money(missing)} more of the token")
        money.mint(market, key.signer, key.address, missing)
    money.deposit(market, key.signer, {account: amount}, reference)


def is_far_from(amount: int, owed: int) -> bool:
    """Far enough to be a slip of the decimal mark, or the wrong home."""
    return not owed <= 3 * amount <= 9 * owed


def payouts(session: Session, first: date | None = None, last: date | None = None) -> list[Payout]:
    """Withdrawals to the operator's key of the time, asked for on these local days."""
    market = session.at_head()
    market.rules.require("signed_actions", "ask for a payout to a bank")
    operator, found = None, []
    kinds: list[type[Event]] = [KeyChanged, Withdrawn]
    for event in session.history(kinds, last=market.block):
        if isinstance(event, KeyChanged) and event.account == OPERATOR:
            operator = event.key
        elif isinstance(event, Withdrawn) and event.to == operator and event.account != OPERATOR:
            block = market.chain.block(event.log.block)
            assert block is not None
            day = session.day_at(block.timestamp)
            if event.amount and (first or day) <= day <= (last or day):
                account = market.account(event.account)
                found.append(Payout(account, event.amount, block.timestamp, event.log.transaction))
    return found


def _sealed(market: Market, operator: Signer, reference: str) -> bytes:
    """A keyed hash, since anyone could find a name or an account number from its plain hash."""
    plain = "".join(unicodedata.normalize("NFKC", reference).casefold().split())
    if not plain:
        raise InputError("the reference is empty")
    text = f"Peerwatt payment {market.domain.chain_id} {market.address} {plain}"
    return hmac.digest(bytes(operator.key), text.encode(errors="replace"), "sha256")


def _visible(text: str) -> str:
    return _INVISIBLE.sub("", "".join(it for it in text if unicodedata.category(it) != "Cf"))


def _recorded(market: Market, sealed: bytes) -> Deposited | None:
    """The deposit under this reference, whether or not the bank's date was put in it."""
    for event in market.events([Deposited]):
        is_same = event.payment_reference.endswith(sealed[-SECRET_BYTES:])
        if is_same and money.is_reference_used(market, OPERATOR, event.payment_reference):
            return event
    return None


def _is_recorded_as(
    session: Session, paid: Deposited, reference: str, account: Account, amount: int
) -> bool:
    """False where it was recorded otherwise and then reversed, so that this may take its place."""
    market = session.market
    is_same = (paid.account, paid.amount) == (account.id, amount)
    later = market.events([Adjusted], paid.log.block) if market.rules.restates else ()
    undoing = paid.account, paid.amount, AdjustmentKind.PAYMENT_REVERSED
    if not is_same and all((it.participant, it.amount, it.kind) != undoing for it in later):
        raise InputError(
            f"the reference {quoted(reference)} was recorded as {session.money(paid.amount)} for "
            f"{printable(market.account(paid.account).name)}; each payment needs its own"
        )
    return is_same


def _may_be_recorded_by_earlier_key(market: Market, account: Account, amount: int) -> bool:
    *earlier, current = (e for e in market.events([KeyChanged]) if e.account == OPERATOR)
    return bool(earlier) and any(
        (event.account, event.amount) == (account.id, amount)
        and event.payment_reference != NO_REFERENCE
        and money.is_reference_used(market, OPERATOR, event.payment_reference)
        for event in market.events([Deposited], last=current.log.block)
    )
