"""Money that goes through the operator's bank: members' payments in, and payouts asked for."""

import hmac
import unicodedata
from dataclasses import dataclass
from datetime import date

from clearing.choices import Choice
from clearing.errors import InputError
from ledger.chains.chain import Signer
from ledger.market import funds
from ledger.market.events import NO_REFERENCE, Deposited, Event, KeyChanged, Withdrawn
from ledger.market.market import OPERATOR, ORACLE, Market
from ledger.market.values import Account
from peerwatt.files.text import quoted
from peerwatt.roles.keys import Key
from peerwatt.roles.money import require_positive
from peerwatt.roles.session import Session, local_time
from peerwatt.wording import printable


@dataclass(frozen=True)
class Payout:
    account: Account
    amount: int
    time: int
    transaction: bytes
    """What tells it from every other."""


def record_payment(
    session: Session,
    key: Key,
    account: Account,
    amount: int,
    reference: str,
    *,
    known_new: bool = False,
) -> bool:
    """Credit a bank payment from the operator's tokens. False where it was recorded already.

    `known_new` vouches that it is none of those that an earlier key of the operator's recorded.
    """
    market = session.market
    market.rules.require("signed_actions", "give a payment a reference")
    require_positive(amount)
    session.account(key, OPERATOR)
    if account.id in (OPERATOR, ORACLE):
        raise InputError("a bank payment is recorded for a member or for the utility")
    sealed = _sealed(market, key.signer, reference)
    if funds.is_reference_used(market, OPERATOR, sealed):
        _require_same(session, sealed, reference, account, amount)
        return False
    if not known_new and _may_be_recorded_by_earlier_key(market, account, amount):
        raise InputError(
            f"an earlier key of the operator's recorded {session.money(amount)} for "
            f"{printable(account.name)}, under a reference that this key cannot read; "
            f"if this is another payment, give {Choice('new')}"
        )
    if (missing := amount - funds.token_balance(market, key.address)) > 0:
        if not funds.is_test_token(market):
            raise InputError(f"the operator's key needs {session.money(missing)} more of the token")
        funds.mint(market, key.signer, key.address, missing)
    funds.deposit(market, key.signer, {account.id: amount}, sealed)
    return True


def payouts(session: Session, first: date | None = None, last: date | None = None) -> list[Payout]:
    """Withdrawals to the operator's key of the time, asked for on these local days."""
    market = session.market.at(session.market.chain.head().number)
    market.rules.require("signed_actions", "ask for a payout to a bank")
    operator, found = None, []
    kinds: list[type[Event]] = [KeyChanged, Withdrawn]
    for event in market.events(kinds):
        if isinstance(event, KeyChanged) and event.account == OPERATOR:
            operator = event.key
        elif isinstance(event, Withdrawn) and event.to == operator and event.account != OPERATOR:
            block = market.chain.block(event.log.block)
            assert block is not None
            day = local_time(block.timestamp, session.settings).date()
            if event.amount and (first or day) <= day <= (last or day):
                account = market.account(event.account)
                found.append(Payout(account, event.amount, block.timestamp, event.log.transaction))
    return found


def _sealed(market: Market, operator: Signer, reference: str) -> bytes:
    """Keyed, since anyone could find a name or an account number from its plain hash."""
    plain = "".join(unicodedata.normalize("NFKC", reference).casefold().split())
    if not plain:
        raise InputError("the reference is empty")
    text = f"Peerwatt payment {market.domain.chain_id} {market.address} {plain}"
    return hmac.digest(bytes(operator.key), text.encode(errors="replace"), "sha256")


def _require_same(
    session: Session, sealed: bytes, reference: str, account: Account, amount: int
) -> None:
    market = session.market
    paid = next(event for event in market.events([Deposited]) if event.payment_reference == sealed)
    if (paid.account, paid.amount) != (account.id, amount):
        raise InputError(
            f"the reference {quoted(reference)} was recorded as {session.money(paid.amount)} for "
            f"{printable(market.account(paid.account).name)}; each payment needs its own"
        )


def _may_be_recorded_by_earlier_key(market: Market, account: Account, amount: int) -> bool:
    *earlier, current = (e for e in market.events([KeyChanged]) if e.account == OPERATOR)
    return bool(earlier) and any(
        (event.account, event.amount) == (account.id, amount)
        and event.payment_reference != NO_REFERENCE
        and funds.is_reference_used(market, OPERATOR, event.payment_reference)
        for event in market.events([Deposited], last=current.log.block)
    )
