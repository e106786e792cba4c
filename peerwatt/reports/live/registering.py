"""What a participant agrees to by joining, and what came of its form."""

from clearing.units import format_fixed, format_price
from ledger.market.signing import FeeTerms
from peerwatt.roles.registering import Admission, JoinDraft, described
from peerwatt.roles.session import Session
from peerwatt.wording import printable


def join_preview(session: Session, draft: JoinDraft) -> str:
    lines = [f"You register as {described(draft.form)}.", _fee_in_words(session, draft.fee)]
    if session.market.metered:
        lines.append(
            "The utility's meter readings will charge you the retail rate, and credit you the "
            "feed-in rate, for what you did not trade, up to that limit. The operator sets "
            "the retail rate for each day, and it can never pass "
            f"{format_price(session.market.retail_ceiling)} per kWh."
        )
    return "\n".join(lines)


def admission_text(admission: Admission) -> str:
    if admission.new:
        return f"Registered {described(admission.form)}."
    return f"{printable(admission.form.name)} is registered already."


def _fee_in_words(session: Session, fee: FeeTerms) -> str:
    if not fee.amount:
        return "This adds no connection fee."
    share = f"{format_fixed(fee.share_bps, 2)}% of your sale proceeds until it is paid"
    source = "your next deposit, before you can sell" if fee.from_deposit else share
    return f"You will owe a connection fee of {session.money(fee.amount)}, taken from {source}."
