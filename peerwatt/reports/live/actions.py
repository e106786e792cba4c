"""A signed action in words: before it is signed, and once it is done."""

from clearing.units import format_fixed, format_kwh
from ledger.chains.chain import ZERO_ADDRESS
from ledger.market.actions import (
    Action,
    Adjustment,
    BeginRecovery,
    Delegation,
    KeyChange,
    Leave,
    ReachBack,
    StopRecovery,
    Withdrawal,
)
from ledger.market.layouts import day_date
from peerwatt.roles.keys import last_day_text
from peerwatt.roles.money import bank
from peerwatt.roles.session.session import Session
from peerwatt.wording import printable


def action_preview(session: Session, action: Action) -> str:
    match action:
        case Withdrawal():
            return f"You withdraw {session.money(action.amount)}{destination(session, action.to)}."
        case Leave():
            last = session.market.last_day()
            return (
                f"You leave {f'after {last}, the last day that is open' if last else 'now'}. "
                "Your funds, debts and credits stay yours, and readings can still be corrected."
            )
        case Delegation() if action.delegate.key == ZERO_ADDRESS:
            return "You revoke your delegate. Its live offers stand until you cancel them."
        case Delegation(delegate=delegate):
            return (
                f"The key {delegate.key} may make your offers for days up to "
                f"{last_day_text(delegate)}. Each day's can lock, and at worst lose, "
                f"{session.money(delegate.daily_lock)} of your funds."
            )
        case BeginRecovery():
            account = session.market.account(action.participant)
            return (
                f"This moves the account of {printable(account.name)}, with "
                f"{session.money(account.free + account.locked + account.held)}, to the key "
                f"{action.accepted.key} in 14 days. Check that address with the member in person."
            )
        case KeyChange():
            return f"Your account moves to the key {action.accepted.key}, for good."
        case ReachBack():
            return _reach_back_preview(session, action)
        case Adjustment():
            name = printable(session.market.account(action.participant).name)
            return (
                f"This {'credits' if action.kind.is_credit else 'charges'} {name} "
                f"{session.money(action.amount)} ({action.kind.words}): {printable(action.reason)}"
            )
        case StopRecovery():
            return "You stop the recovery, and keep your account."
    raise NotImplementedError(action.MESSAGE)


def _reach_back_preview(session: Session, action: ReachBack) -> str:
    account, fee, lines = session.find("the member", action.participant), action.fee, []
    name = printable(account.name)
    if action.first_day:
        first, last = day_date(action.first_day), day_date(action.last_day)
        lines.append(
            f"From {first} to {last}, the meter of {name} is charged and "
            f"credited, with a limit of at least {format_kwh(action.limit_watts)} kW"
            f"{', and may sell to neighbours' * action.sells}."
        )
    if fee.amount or account.fee_agreed:
        lines.append(
            f"The whole connection fee of {name} is {session.money(fee.amount)}, taken from "
            f"{format_fixed(fee.share_bps, 2)}% of its gain."
        )
    return "\n".join(lines)


def action_done(session: Session, action: Action) -> str:
    match action:
        case Withdrawal():
            to = "" if action.to == action.holder else destination(session, action.to)
            return f"Withdrew {session.money(action.amount)}{to}."
        case Leave():
            return "The membership ends with the days that are open."
        case Delegation() if action.delegate.key == ZERO_ADDRESS:
            return "The delegate is revoked."
        case Delegation():
            return f"The delegate is {action.delegate.key}."
        case KeyChange():
            return f"The account's key is now {action.accepted.key}."
        case StopRecovery():
            return "The recovery is stopped."
        case BeginRecovery():
            return "The recovery has begun."
        case ReachBack():
            return "The membership is changed as the member agreed."
        case Adjustment():
            verb = "Credited" if action.kind.is_credit else "Charged"
            return f"{verb} {session.money(action.amount)} ({action.kind.words})."
    raise NotImplementedError(action.MESSAGE)


def destination(session: Session, to: str) -> str:
    return ", for the operator to pay into your bank" if to == bank(session) else f" to {to}"
