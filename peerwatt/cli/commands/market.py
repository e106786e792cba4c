"""`peerwatt market`: the operator's work."""

import argparse
from pathlib import Path

from peerwatt.cli.options.connection import add_node_options
from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.live import URL, Actions, add_date, add_json, add_yes, run_action
from peerwatt.cli.options.market import add_rates_option, add_rules_option

_OPERATOR, _ANYONE = "the operator's keystore", "the keystore of any account in the market"
_AS_OPERATOR = f"--key operator.json {URL}"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, f"open --days 7 {_AS_OPERATOR}")
    _add_founding(actions)
    _add_days(actions)
    _add_people(actions)
    _add_bank(actions)


def run(args: argparse.Namespace) -> None:
    run_action(args)


def _add_founding(actions: Actions) -> None:
    starter = actions.add(
        "starter",
        "founding.write_starter",
        "write a market file with every setting and its default, commented",
        "market.toml",
        key=None,
        connects=False,
    )
    starter.add_argument("file", type=Path, metavar="FILE")
    add_rules_option(starter)

    create = actions.add(
        "create",
        "founding.create",
        "deploy a market from its file, into a new ledger folder",
        "market.toml --ledger pilot --key operator.json --oracle 0x... --utility 0x...",
        key=_OPERATOR,
        connects=False,
    )
    add = create.add_argument
    add("file", type=Path, metavar="FILE", help="the market's settings, in TOML")
    add("--ledger", metavar="DIR", required=True, help="a new or empty folder")
    add("--oracle", metavar="0x...", required=True, help="the oracle's address")
    add("--utility", metavar="0x...", required=True, help="the utility's address")
    add("--feeder", metavar="FILE", help="a pandapower JSON file, or `builtin`, to check the grid")
    add("--token", metavar="0x...", help="with --rpc: an ERC-20 token (default: a test token)")
    add(
        "--simulated-clock",
        metavar="TIME",
        help="for a rehearsal: start at this local time, and move with `market clock`",
    )
    add(
        "--sign-history",
        action="store_true",
        help="sign exports and receipts (a community market always does)",
    )
    add_json(create)
    add_node_options(create.add_argument_group("a node", "in place of the embedded chain"))

    add = actions.add(
        "publish",
        "founding.publish",
        "change the settings of days not yet open, and of sellers not yet registered",
        f"market.toml {_AS_OPERATOR}",
        key=_OPERATOR,
    ).add_argument
    add("file", type=Path, metavar="FILE", help="the market's settings, in TOML")
    add("--feeder", metavar="FILE", help="a new feeder, or `builtin` (default: keep the last)")

    summary = "make and name a key that signs exports and receipts, in the place of any other"
    example = "--key operator.json --ledger pilot"
    actions.add("sign-history", "founding.sign_history", summary, example, key=_OPERATOR)

    for verb, summary in [
        ("add", "let a key read the whole of a private market"),
        ("remove", "take that right back"),
    ]:
        example = f"0x... --key operator.json {URL}"
        auditor = actions.add(
            f"{verb}-auditor", f"auditors.{verb}", summary, example, key=_OPERATOR
        )
        auditor.add_argument("auditor", metavar="ADDRESS", help="the auditor's key")

    summary = "show the market, its participants and its open days"
    add_json(actions.add("show", "showing.show_market", summary, URL, key=None))


def _add_days(actions: Actions) -> None:
    summary = "open days for offers; those open already are left as they are"
    opening = actions.add(
        "open", "days.open_days", summary, f"--days 7 {_AS_OPERATOR}", key=_OPERATOR
    )
    add_date(opening, "the first whose gate is still ahead")
    opening.add_argument("--days", type=int, default=1, metavar="N", help="how many (default: 1)")
    add_rates_option(opening)
    add_file_options(opening)

    summary = "give up a day that was not settled by its deadline, and release its locks"
    example = f"--date 2027-03-01 {_AS_OPERATOR}"
    add_date(actions.add("void", "days.void", summary, example, key=_ANYONE))

    summary = "pay out every day that waits for nothing more, such as one with overdue readings"
    actions.add("close", "days.close", summary, _AS_OPERATOR, key=_ANYONE)

    summary = "move a rehearsal's simulated clock forward"
    example = f"2027-03-01T18:00 {_AS_OPERATOR}"
    clock = actions.add("clock", "days.move_clock", summary, example, key=_OPERATOR)
    clock.add_argument("time", metavar="TIME", help="a date and time in the market's zone")


def _add_people(actions: Actions) -> None:
    summary = "register participants from the files that they signed with `wallet join`"
    example = f"mali-join.json {_AS_OPERATOR}"
    register = actions.add("register", "registering.register", summary, example, key=_OPERATOR)
    register.add_argument("files", type=Path, nargs="+", metavar="FILE")
    add = register.add_argument
    add("--lower-fee", action="store_true", help="agree to fees below the published one")
    add("--readmit", action="store_true", help="agree to take back a leaving or a notice")

    summary = "issue the market's test token to an account's key, ready to deposit"
    example = f"500 --to Mali {_AS_OPERATOR}"
    add = actions.add("issue", "money.issue", summary, example, key=_OPERATOR).add_argument
    add("amount", metavar="AMOUNT")
    add("--to", metavar="WHO", required=True, help="a name, an address, `utility` or `operator`")

    for name, function, summary in (
        ("suspend", "suspending.suspend", "stop a participant from selling in new offers"),
        ("resume", "suspending.resume", "let a suspended participant sell again"),
        ("end", "acting.end", "end a membership, with 30 days' notice"),
    ):
        action = actions.add(name, function, summary, f"Mali {_AS_OPERATOR}", key=_OPERATOR)
        action.add_argument("who", metavar="WHO", help="a name or an address")

    actions.add_rotate("operator")
    replace = actions.add(
        "replace-oracle",
        "rotating.replace_oracle",
        "give the oracle's role to another address",
        f"0x... {_AS_OPERATOR}",
        key=_OPERATOR,
    )
    replace.add_argument("oracle", metavar="ADDRESS")
    meaning = "from `wallet accept oracle`; the community rules need it"
    replace.add_argument("--acceptance", type=Path, metavar="FILE", help=meaning)

    summary = "begin moving a lost account to a new key, which the old key can stop for 14 days"
    example = f"recovery.json {_AS_OPERATOR}"
    recover = actions.add("recover", "recovering.begin", summary, example, key=_OPERATOR)
    recover.add_argument("file", type=Path, metavar="FILE", help="from `meter approve-recovery`")
    add_yes(recover)


def _add_bank(actions: Actions) -> None:
    add = actions.add(
        "record-payment",
        "banking.record_payment",
        "credit a member with a payment into the operator's bank, once for each reference",
        f"500 --from Mali --reference TX-20270301-17 {_AS_OPERATOR}",
        key=_OPERATOR,
    ).add_argument
    add("amount", metavar="AMOUNT")
    add(
        "--from", dest="payer", metavar="WHO", required=True, help="a name, an address or `utility`"
    )
    add("--reference", required=True, help="the bank's; only a keyed hash goes on the chain")
    add("--new", action="store_true", help="it is not one that an earlier key of yours recorded")

    summary = "list the payouts to a bank that members have asked for"
    payouts = actions.add(
        "payouts", "banking.payouts", summary, f"--from 2027-03-01 {URL}", key=None
    )
    add = payouts.add_argument
    add("--from", dest="first", metavar="YYYY-MM-DD", help="the first day to list")
    add("--to", dest="last", metavar="YYYY-MM-DD", help="the last day to list")
    add_json(payouts)
