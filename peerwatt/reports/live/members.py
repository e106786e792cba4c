"""What a participant agrees to by joining, what came of its form, and its account now."""

from clearing.units import format_fixed, format_kwh, format_money, format_price
from ledger.market.market import ROLES
from ledger.market.signatures import NO_BUS, FeeTerms
from ledger.market.values import Account, Membership
from oracle.settings.settings import Settings
from peerwatt.roles.keys import last_day_text
from peerwatt.roles.members import PHASES, Admission, JoinDraft, described, ending, holds_after
from peerwatt.roles.session.session import Session, local_time, money_text, time_text
from peerwatt.wording import printable, rounded_money

_SUMS = ("free", "locked", "held", "debt", "fee_due")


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
        if market.rules.restates:
            charge = session.settings.on(session.day_at(market.chain.now())).standing_charge
            lines.append(
                f"The standing charge is now {session.money(charge)} a day. A day's readings and "
                f"rates can be corrected for {market.rules.correction_days} days."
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
    if session.market.rules.restates:
        share = share.replace("your sale proceeds", "what you gain over the utility's rates")
    elif session.market.rules.shares:
        share += ", and only on days when you earn more than you owe"
    source = "your next deposit, before you can sell" if fee.from_deposit else share
    return f"You will owe a connection fee of {session.money(fee.amount)}, taken from {source}."


def membership_lines(account: Account, settings: Settings, *, recovery: bool = True) -> list[str]:
    held, name, lines = account.membership, printable(account.name), []
    if held and held.recovery and recovery:
        due = time_text(held.recovery.effective_at, settings)
        lines.append(f"{name} is being recovered to {held.recovery.key}, from {due}.")
    if account.ends_at:
        lines.append(f"The membership of {name} {ending(account, settings)}.")
    if held and (delegate := held.delegate):
        lines.append(
            f"{delegate.key} may offer for {name} up to {last_day_text(delegate)}, "
            f"locking at most {money_text(delegate.daily_lock, settings)} a day."
        )
    return lines


def account_fields(account: Account, settings: Settings) -> dict[str, object]:
    fields: dict[str, object] = {"id": account.id, "name": account.name, "key": account.key}
    if account.id not in ROLES:
        bus = None if account.bus == NO_BUS else account.bus
        fields |= {"bus": bus, "limit_kw": format_kwh(account.limit_watts), "sells": account.sells}
        fields["suspended"] = account.suspended
        if account.membership:
            fields["phase"] = PHASES[account.phase] if account.phase else None
            fields |= _membership_fields(account.membership, settings)
    return fields | {name: format_money(getattr(account, name)) for name in _SUMS}


def _membership_fields(held: Membership, settings: Settings) -> dict[str, object]:
    delegate, recovery = held.delegate, held.recovery
    return {
        "ends_at": held.ends_at and local_time(held.ends_at, settings).isoformat(),
        "delegate": delegate
        and {
            "key": delegate.key,
            "daily_lock": format_money(delegate.daily_lock),
            "last_day": last_day_text(delegate),
        },
        "recovery": recovery
        and {"key": recovery.key, "from": local_time(recovery.effective_at, settings).isoformat()},
    }


def account_row(account: Account) -> tuple[str, ...]:
    role = account.id in ROLES
    bus = "" if role or account.bus == NO_BUS else str(account.bus)
    bus += f" {PHASES[account.phase]}" if account.phase else ""
    sums = (rounded_money(getattr(account, name)) for name in _SUMS)
    name = account.name + " (suspended)" * account.suspended
    return name, account.key, bus, "" if role else format_kwh(account.limit_watts), *sums
