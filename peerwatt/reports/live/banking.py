"""The payouts that members have asked for."""

from clearing.units import format_money
from ledger.hex import to_hex
from oracle.settings.settings import Settings
from peerwatt.roles.banking import Payout
from peerwatt.roles.session import local_time, money_text, time_text
from peerwatt.wording import counted, table


def payouts_json(payouts: list[Payout], settings: Settings) -> dict[str, object]:
    listed = [
        {
            "time": local_time(payout.time, settings).isoformat(),
            "participant": payout.account.name,
            "amount": format_money(payout.amount),
            "transaction": to_hex(payout.transaction),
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
            money_text(payout.amount, settings),
        )
        for payout in payouts
    ]
    total = money_text(sum(payout.amount for payout in payouts), settings)
    return (
        f"{table(('Asked', 'Member', 'Transaction', 'Amount'), rows, text_columns=3)}\n"
        f"{counted(len(payouts), 'payout')}, {total}. The ledger does not know which are paid."
    )
