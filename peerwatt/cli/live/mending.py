"""Mending the past: replacing a day's rates, reaching back, adjusting an account, and restating."""

from __future__ import annotations

import argparse
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError, PeerwattError
from peerwatt.cli.console import Progress
from peerwatt.cli.live.actions import (
    AS_MEMBER,
    AS_OPERATOR,
    AS_UTILITY,
    Actions,
    add_yes,
    confirm,
    given_amount,
    sign_for_operator,
)
from peerwatt.cli.live.members import given_fee, given_watts
from peerwatt.cli.options.common import (
    add_file_options,
    add_out,
    chosen_days,
)
from peerwatt.cli.options.market import add_rates_option, given_tariff
from peerwatt.cli.options.session import given_key, opened
from peerwatt.notes import note
from peerwatt.wording import counted

if TYPE_CHECKING:
    from peerwatt.roles.rates import RatesPlan
    from peerwatt.roles.session.session import Session

_KINDS = ("write-off", "goodwill", "payment-reversed", "credit-taken-back")
_RESTATE = "The utility's service, or `meter restate`, now brings the balances into line."


def add_for_operator(actions: Actions) -> None:
    summary = "give opened days the published rates, or a dynamic tariff's corrected ones"
    example = "--from 2027-01-01"
    parser = actions.add("replace-rates", replace_rates, summary, example, key=AS_OPERATOR)
    _add_days(parser)
    add_rates_option(parser)
    add_file_options(parser)

    summary = "agree to what members signed with `wallet reach-back`"
    parser = actions.add("reach-back", reach_back, summary, "mali-reach.json", key=AS_OPERATOR)
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE")
    parser.add_argument("--lower-fee", action="store_true", help="agree to a lower connection fee")
    add_yes(parser)

    summary = "write off a debt, give goodwill, or take back a payment or a credit"
    parser = actions.add("adjust", adjust, summary, "adjustment.json", key=AS_OPERATOR)
    parser.add_argument("file", type=Path, metavar="FILE", help="from `meter approve-adjustment`")
    add_yes(parser)


def add_for_utility(actions: Actions) -> None:
    summary = "post again the readings that stand under earlier rates or limits"
    _add_days(actions.add("restate", restate, summary, key=AS_UTILITY))

    summary = "sign an adjustment of a member's account, for the operator to carry out"
    example = "Mali 618 --kind payment-reversed --reason Mistyped --out adjust.json"
    parser = actions.add("approve-adjustment", sign_adjustment, summary, example, key=AS_UTILITY)
    add = parser.add_argument
    add("who", metavar="WHO", help="a name or an address")
    add("amount", metavar="AMOUNT")
    add("--kind", choices=_KINDS, required=True, help="the first two credit, and the others charge")
    add("--reason", required=True, help="it stays on the ledger, so name no person")
    add_out(parser, "the file for the operator")
    add_yes(parser)


def add_for_member(actions: Actions) -> None:
    summary = "sign for membership, a higher limit or selling on past days, or for a lower fee"
    example = "--from 2027-01-01 --out mali-reach.json"
    parser = actions.add("reach-back", sign_reach_back, summary, example, key=AS_MEMBER)
    _add_days(parser, "none, with --fee", "the last that is open")
    add = parser.add_argument
    add("--limit-kw", metavar="KW", help="on those days (default: your present limit)")
    add("--sells", action=argparse.BooleanOptionalAction, help="default: as you are registered")
    add("--fee", metavar="AMOUNT", help="a lower connection fee, agreed with the operator")
    add_out(parser, "the file for the operator")


def _add_days(
    parser: argparse.ArgumentParser, first: str = "366 days ago", last: str = "the newest"
) -> None:
    add = parser.add_argument
    add("--from", dest="first", metavar="YYYY-MM-DD", help=f"the first day (default: {first})")
    add("--to", dest="last", metavar="YYYY-MM-DD", help=f"the last day (default: {last})")
    add_yes(parser)


def replace_rates(args: argparse.Namespace) -> None:
    from ledger.market.market import OPERATOR
    from peerwatt.roles import rates

    days = chosen_days(args)
    with opened(args) as session:
        session.account(given_key(args), OPERATOR)
        plan = rates.plan_rates(session, None, *days, given_tariff(args, session.settings))
        if plan == rates.RatesPlan():
            print("Each of these days has its rates already.")
        confirm_rates(args, session, plan)
        carry_out_rates(args, session, plan)


def confirm_rates(args: argparse.Namespace, session: Session, plan: RatesPlan) -> None:
    """Asks only where the new rates reach readings that are posted."""
    from peerwatt.reports.live.readings import charges_table
    from peerwatt.roles.rates import foreseen_charges

    if charges := foreseen_charges(session, plan):
        note(
            "These rates reach days that have readings. For a tariff that begins on a date, keep "
            f"the old rates and add [[changes]].\n{charges_table(charges, session.settings)}"
        )
        confirm(args)


def carry_out_rates(args: argparse.Namespace, session: Session, plan: RatesPlan) -> None:
    from peerwatt.reports.live.days import rates_lines
    from peerwatt.roles import rates
    from peerwatt.roles.readings.restating import stale_days

    rates.replace_rates(session, given_key(args), plan, Progress())
    for line in rates_lines(plan) + [_RESTATE] * bool(plan.replace and stale_days(session)):
        print(line)


def restate(args: argparse.Namespace) -> None:
    from ledger.market.market import UTILITY
    from peerwatt.reports.live.readings import charges_table
    from peerwatt.roles import money
    from peerwatt.roles.readings import restating

    days = chosen_days(args)
    with opened(args) as session:
        session.account(key := given_key(args), UTILITY)
        plans = restating.plan_restating(session, *days, Progress())
        changes = ((plan.before, plan.after) for plan in plans)
        if charges := restating.charges_of(session.market, changes):
            note(charges_table(charges, session.settings))
            confirm(args)
        for plan in plans:
            restating.post(session, key, plan, Progress())
        money.collect_if_short(session, key)
    done = f"Restated {counted(len(plans), 'day')}."
    print(done if plans else "Every reading stands under its present rates and limits.")


def sign_reach_back(args: argparse.Namespace) -> None:
    from peerwatt.roles.reach_back import latest_day, plan_reach_back

    first, last = chosen_days(args)
    if first is None and (last or args.fee is None):
        raise InputError("give the first day in --from, or only a lower fee in --fee")
    fee = given_fee(args)
    with opened(args, write=False) as session:
        account, latest = session.account(given_key(args)), latest_day(session)
        session.market.rules.require("restates", "reach back")
        if first and not (oldest := session.oldest_day()) <= first <= (last or first) <= latest:
            raise InputError(f"a member can reach the days from {oldest} to {latest}")
        limit = account.limit_watts if args.limit_kw is None else given_watts(args.limit_kw)
        sells = account.sells if args.sells is None else args.sells
        days = (first, last or latest) if first else (date.max, date.min)
        if draft := plan_reach_back(session, account, *days, limit, sells, fee):
            sign_for_operator(args, session, draft)
        else:
            print("You have all of that already, so there is nothing to sign.")


def reach_back(args: argparse.Namespace) -> None:
    from ledger.formats.action import SignedAction
    from ledger.market.market import OPERATOR
    from peerwatt.reports.live.actions import action_preview
    from peerwatt.roles import reach_back as role
    from peerwatt.roles.readings.restating import stale_days
    from peerwatt.roles.session.session import read_stored

    given = {path: read_stored(SignedAction, path) for path in args.files}
    with opened(args) as session:
        session.account(given_key(args), OPERATOR)
        new = []
        for path, signed in given.items():
            try:
                is_new = role.check_reach_back(session, signed, lower_fee=args.lower_fee)
            except PeerwattError as error:
                raise InputError(f"{path}: {error}") from None
            note(action_preview(session, signed.action) if is_new else f"{path} was used already.")
            new += [signed] * is_new
        if new:
            confirm(args)
            role.reach_back(session, given_key(args), new)
            restate = f" {_RESTATE}" * bool(stale_days(session))
            print(f"Reached back for {counted(len(new), 'member')}.{restate}")


def sign_adjustment(args: argparse.Namespace) -> None:
    from ledger.market.events import NO_REFERENCE
    from ledger.market.market import UTILITY
    from ledger.market.refusals import AdjustmentKind
    from peerwatt.roles.adjustments import plan_adjustment, reference_to_reverse

    amount, kind = given_amount(args.amount), AdjustmentKind[args.kind.upper().replace("-", "_")]
    with opened(args, write=False) as session:
        session.market.rules.require("restates", "adjust an account")
        session.account(given_key(args), UTILITY)
        account, reference = session.find("WHO", args.who), NO_REFERENCE
        if kind == AdjustmentKind.PAYMENT_REVERSED:
            reference = reference_to_reverse(session.market, account, amount)
        draft = plan_adjustment(session, account, kind, amount, args.reason, reference)
        sign_for_operator(args, session, draft)


def adjust(args: argparse.Namespace) -> None:
    from ledger.formats.action import SignedAction
    from ledger.market.market import OPERATOR
    from peerwatt.reports.live.actions import action_preview
    from peerwatt.roles import adjustments
    from peerwatt.roles.session.session import read_stored

    signed = read_stored(SignedAction, args.file)
    with opened(args) as session:
        session.account(given_key(args), OPERATOR)
        note(action_preview(session, adjustments.adjustment_in(session, signed)))
        confirm(args)
        is_new = adjustments.adjust(session, given_key(args), signed)
    print("The account is adjusted." if is_new else "This adjustment was made already.")
