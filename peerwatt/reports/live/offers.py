"""An offer before it is signed, and its receipt."""

from clearing.offers import worse_than_utility
from clearing.tables import BUY, SELL
from clearing.units import format_kwh, parse_money
from ledger.formats.offers import OfferReceipt
from oracle.settings.settings import Settings
from peerwatt.roles.offers.autobid import Placed, Skipped
from peerwatt.roles.offers.drafts import OfferDraft
from peerwatt.roles.session.session import money_text, time_text
from peerwatt.wording import counted


def offer_preview(draft: OfferDraft) -> str:
    orders, terms, settings = draft.orders, draft.terms, draft.settings
    if not len(orders):
        return f"This cancels your offer for {terms.day}."
    lines = [f"Offer for {terms.day}; the gate closes at {time_text(terms.gate, settings)}."]
    for side, verb in ((BUY, "Buy"), (SELL, "Sell")):
        if len(wh := orders.wh[orders.side == side]):
            slots = counted(len(wh), "slot")
            lines.append(f"  {verb} up to {format_kwh(int(wh.sum()))} kWh in {slots}.")
    most = money_text(draft.cost, settings)
    if draft.locks_delivery:
        lines.append(f"  It locks {most}: the most that it can lose, if your meter shows nothing.")
    else:
        lines.append(f"  It can cost at most {most}, which stays locked until the day is settled.")
    if settings.metered and SELL in orders.side and not draft.locks_delivery:
        charge = money_text(draft.undelivered_cost, settings)
        lines.append(f"  If you sell it all and deliver none, you owe {charge}.")
    lines += [f"Warning: {text}" for text in worse_than_utility(orders, terms, draft.slots.labels)]
    if draft.replaces:
        queue = "" if draft.locks_delivery else ", and goes to the back of the queue"
        lines.append(f"It replaces your earlier offer{queue}.")
    return "\n".join(lines)


def receipt_text(receipt: OfferReceipt, settings: Settings) -> str:
    day, locked = receipt.offer.day, money_text(parse_money(receipt.locked), settings)
    outcome = f"You have no offer for {day} now."
    if receipt.offer.message.orders:
        arrival = (
            "" if receipt.offer.domain.value.rules.shares else f" as arrival {receipt.arrival}"
        )
        outcome = f"Accepted{arrival} for {day}, locking {locked}."
    return f"{outcome}\nBlock {receipt.block}, hash {receipt.block_hash}"


def autobid_text(outcome: Placed | Skipped) -> str:
    if isinstance(outcome, Skipped):
        return f"No new offer for {outcome.day}: {outcome.reason}."
    draft = outcome.draft
    lines = [offer_preview(draft), f"It follows {counted(outcome.days_read, 'day')} of readings."]
    if outcome.wanted > draft.cost:
        lines.append(
            "It is cut to fit the daily lock and the member's funds; the whole forecast would "
            f"lock {money_text(outcome.wanted, draft.settings)}."
        )
    return "\n".join([*lines, receipt_text(outcome.receipt, draft.settings)])
