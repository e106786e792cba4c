"""An account's balance, and the payouts that members have asked for."""

from clearing.units import format_money
from ledger.hex import to_hex
from oracle.settings.settings import Settings
from peerwatt.reports.live.members import account_fields, membership_lines
from peerwatt.roles.money import Holdings, Payout
from peerwatt.roles.session.session import local_time, money_text, time_text
from peerwatt.wording import counted, plain_money, printable, rounded_money, table, to_cents


def balance_json(it: Holdings, settings: Settings) -> dict[str, object]:
    offers = [{"day": str(day), "locked": format_money(lock)} for day, lock in it.offers.items()]
    more = {"withdrawable": format_money(it.withdrawable), "tokens": format_money(it.tokens)}
    return account_fields(it.account, settings) | more | {"offers": offers}


def balance_text(it: Holdings, settings: Settings) -> str:
    account = it.account
    sums = [
        ("Free", account.free),
        ("Locked by offers", account.locked),
        ("Sale proceeds held", account.held),
        ("Debt to the utility", max(account.debt, 0)),
        ("Credit owed by the utility", max(-account.debt, 0)),
        ("Connection fee still due", account.fee_due),
        ("Can be withdrawn", it.withdrawable),
        ("Tokens outside the market", it.tokens),
    ]
    lines = [
        f"{printable(account.name)}, {account.key}",
        table(("", settings.currency), [(name, rounded_money(amount)) for name, amount in sums]),
    ]
    if account.suspended:
        lines.append("The operator has suspended you from selling.")
    lines += membership_lines(account, settings, recovery=False)
    for day, locked in it.offers.items():
        lines.append(f"Your offer for {day} is live, and locks {money_text(locked, settings)}.")
    return "\n".join(lines)


def payouts_json(payouts: list[Payout], settings: Settings) -> dict[str, object]:
    listed = [
        {
            "time": local_time(payout.time, settings).isoformat(),
            "participant": payout.account.name,
            "amount": format_money(payout.amount),
            "transaction": to_hex(payout.transaction),
            "to_pay": plain_money(payout.amount),
        }
        for payout in payouts
    ]
    return {"payouts": listed, "total": format_money(sum(payout.amount for payout in payouts))}


def payouts_text(payouts: list[Payout], settings: Settings) -> str:
    if not payouts:
        return "No payout was asked for."
    rows = [
        (
            time_text(payout.time, settings),
            payout.account.name,
            to_hex(payout.transaction[:6]),
            money_text(to_cents(payout.amount), settings),
        )
        for payout in payouts
    ]
    total = money_text(sum(to_cents(payout.amount) for payout in payouts), settings)
    return (
        f"{table(('Asked', 'Member', 'Transaction', 'Amount'), rows, text_columns=3)}\n"
        f"{counted(len(payouts), 'payout')}, {total}. The ledger does not know which are paid."
    )
