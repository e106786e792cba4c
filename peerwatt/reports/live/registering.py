"""What a participant agrees to by joining, and what came of its form."""

from clearing.units import format_fixed, format_price
from ledger.market.signing import FeeTerms
from peerwatt.roles.registering import Admission, JoinDraft, described, holds_after
from peerwatt.roles.session import Session
from peerwatt.wording import printable


def join_preview(session: Session, draft: JoinDraft) -> str:
    market, ceiling = session.market, format_price(session.market.retail_ceiling)
    lines = [f"You register as {described(draft.form)}.", _fee_in_words(session, draft.form.fee)]
    if after := holds_after(session, draft.earlier):
        lines.append(f"It holds for days not yet opened when it is registered: after {after} now.")
    if market.rules.shares:
        lines.append(
            "The utility's meter readings will charge and credit you, up to that limit: at the "
            "day's sharing price for what you share with neighbours, and at the utility's rates "
            f"for the rest. No rate can pass {ceiling} per kWh."
        )
    elif market.metered:
        lines.append(
            "The utility's meter readings will charge you the retail rate, and credit you the "
            "feed-in rate, for what you did not trade, up to that limit. The operator sets "
            f"the retail rate for each day, and it can never pass {ceiling} per kWh."
        )
    return "\n".join(lines)


def admission_text(admission: Admission) -> str:
    if admission.new:
        when = f", for days after {admission.after}" if admission.after else ""
        return f"Registered {described(admission.form)}{when}."
    return f"{printable(admission.form.name)} is registered already."


def _fee_in_words(session: Session, fee: FeeTerms) -> str:
    if not fee.amount:
        return "This adds no connection fee."
    share = f"{format_fixed(fee.share_bps, 2)}% of your sale proceeds until it is paid"
    if session.market.rules.shares:
        share += ", and only on days when you earn more than you owe"
    source = "your next deposit, before you can sell" if fee.from_deposit else share
    return f"You will owe a connection fee of {session.money(fee.amount)}, taken from {source}."
