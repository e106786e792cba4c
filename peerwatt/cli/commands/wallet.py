"""`peerwatt wallet`: a key, its funds and its offers."""

import argparse
from pathlib import Path

from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.live import URL, Actions, add_date, add_json, add_out, add_yes, run_action

_YOURS = "your keystore"
_AS_MALI = f"--key mali.json {URL}"
_SELLS = "register to sell, and so owe the connection fee"
_NEXT_DAY = "the next whose gate is still ahead"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, f"submit tomorrow.csv {_AS_MALI}")
    _add_keys(actions)
    _add_membership(actions)
    _add_funds(actions)
    _add_offers(actions)
    _add_delegates(actions)
    _add_recovery(actions)


def run(args: argparse.Namespace) -> None:
    run_action(args)


def _add_keys(actions: Actions) -> None:
    new, example = "the keystore to write", "--key mali.json"
    summary = "make a key in a new encrypted keystore, and print its address"
    actions.add("create", "keys.create", summary, example, key=new, connects=False)
    summary = "put a private key that you have into a new encrypted keystore"
    add = actions.add(
        "import", "keys.adopt", summary, example, key=new, connects=False
    ).add_argument
    add("--secret-file", type=Path, metavar="FILE", help="the key, in hex (default: a prompt)")
    summary = "print a keystore's address"
    actions.add("address", "keys.show_address", summary, example, key=_YOURS, connects=False)
    actions.add_rotate("mali")


def _add_membership(actions: Actions) -> None:
    join = actions.add(
        "join",
        "registering.join",
        "sign a registration for the operator",
        f"--name Mali --bus 12 --limit-kw 10 --sells --out mali-join.json {_AS_MALI}",
        key=_YOURS,
    )
    add = join.add_argument
    add("--name", required=True, help="public, and yours for the life of the market")
    add("--sells", action="store_true", help=_SELLS)
    summary = "sign a change of your limit, bus, phase or selling for the operator"
    example = f"--limit-kw 15 --out mali-change.json {_AS_MALI}"
    change = actions.add("change", "registering.change", summary, example, key=_YOURS)
    change.add_argument("--sells", action=argparse.BooleanOptionalAction, help=_SELLS)
    for parser in (join, change):
        add = parser.add_argument
        add("--bus", metavar="N", help="where you connect to the feeder, as the operator tells you")
        add("--limit-kw", metavar="KW", required=parser is join, help="your connection limit")
        phases = ("A", "B", "C", "ALL")
        add("--phase", type=str.upper, choices=phases, help="of a single-phase connection")
        add("--fee", metavar="AMOUNT", help="a lower connection fee, agreed with the operator")
        add_out(parser, "the file for the operator")
        add_yes(parser)

    summary = "end your membership, from the first day that is not yet open"
    _add_signing(actions.add("leave", "acting.leave", summary, _AS_MALI, key=_YOURS))


def _add_delegates(actions: Actions) -> None:
    summary = "let another key make your offers, and nothing else"
    example = f"0x... --daily-lock 100 --until 2027-12-31 {_AS_MALI}"
    delegate = actions.add("delegate", "acting.delegate", summary, example, key=_YOURS)
    add = delegate.add_argument
    add("delegate", metavar="ADDRESS")
    add("--daily-lock", metavar="AMOUNT", required=True, help="the most that a day's offer locks")
    add("--until", metavar="YYYY-MM-DD", required=True, help="the last day that it may offer for")
    _add_signing(delegate)
    summary = "take your delegate's right away"
    _add_signing(actions.add("revoke", "acting.revoke", summary, _AS_MALI, key=_YOURS))

    autobid = actions.add(
        "autobid",
        "autobidding.autobid",
        "as a delegate, offer each slot's median over the member's last 14 days of readings",
        f"--for Mali --watch --key delegate.json {URL}",
        key="the delegate's keystore",
    )
    _add_for(autobid, required=True)
    add_date(autobid, _NEXT_DAY)
    add = autobid.add_argument
    add("--buy-limit", metavar="PRICE", help="(default: each slot's reference price)")
    add("--sell-limit", metavar="PRICE", help="(default: each slot's reference price)")
    add("--ato", action="store_true", help="accept any price in the band")
    add("--watch", action="store_true", help="stay running, and offer for each day in turn")
    add("--poll", type=float, default=300, metavar="SECONDS", help="how often (default: 300)")


def _add_recovery(actions: Actions) -> None:
    new, as_new = "the new keystore", f"--key mali-2.json {URL}"
    summary = "agree, with a new key, to take over a lost account or the oracle's role"
    example = f"Mali --out acceptance.json {as_new}"
    accept = actions.add("accept", "recovering.accept", summary, example, key=new)
    accept.add_argument("who", metavar="WHO", help="the member's name or lost address, or `oracle`")
    add_out(accept, "the file for the utility, or for the operator if it is the oracle's role")
    summary = "take over a lost account, 14 days after its recovery began"
    actions.add("finish-recovery", "recovering.finish", summary, as_new, key=new)
    summary = "stop a recovery of your account that you did not ask for"
    _add_signing(actions.add("stop-recovery", "recovering.stop", summary, _AS_MALI, key=_YOURS))


def _add_signing(parser: argparse.ArgumentParser) -> None:
    add_out(parser, "only sign it, into a file that anyone can submit", required=False)
    add_yes(parser)


def _add_for(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    meaning = "as a delegate: the member's name or address"
    parser.add_argument("--for", dest="member", metavar="WHO", required=required, help=meaning)


def _add_funds(actions: Actions) -> None:
    summary = "show your funds, debt, connection fee and live offers; needs no password"
    add_json(actions.add("balance", "showing.show_balance", summary, _AS_MALI, key=_YOURS))
    summary = "pay tokens from your key into the market"
    add = actions.add(
        "deposit", "money.deposit", summary, f"500 {_AS_MALI}", key=_YOURS
    ).add_argument
    add("amount", metavar="AMOUNT")
    add("--to", metavar="WHO", help="another account: a name, an address or `utility`")
    summary = "take free funds out of the market, to your key"
    withdraw = actions.add("withdraw", "money.withdraw", summary, f"all {_AS_MALI}", key=_YOURS)
    withdraw.add_argument("amount", metavar="AMOUNT", help="or `all`")
    add = withdraw.add_mutually_exclusive_group().add_argument
    add("--to", metavar="0x...", help="another address")
    add("--bank", action="store_true", help="to the operator, for it to pay into your bank")
    _add_signing(withdraw)


def _add_offers(actions: Actions) -> None:
    submit = actions.add(
        "submit",
        "offering.submit",
        "sign and submit a day's orders, replacing any earlier offer; or submit a signed file",
        f"tomorrow.csv --receipt receipt.json {_AS_MALI}",
        key="your keystore; for a signed file, needed only to pay a node for gas",
        key_required=False,
    )
    meaning = "CSV or xlsx: slot,side,kwh,price; or a signed offer or action"
    submit.add_argument("file", type=Path, metavar="FILE", help=meaning)
    add_file_options(submit)
    summary = "withdraw your offer for a day, and release its lock"
    cancel = actions.add("cancel", "offering.cancel", summary, _AS_MALI, key=_YOURS)
    for parser in (submit, cancel):
        add_date(parser, _NEXT_DAY)
        parser.add_argument("--receipt", type=Path, metavar="FILE", help="save the receipt here")
        _add_for(parser)
        add_json(parser)
        add_yes(parser)

    summary = "save a day's terms, to sign on a machine with no network"
    terms = actions.add(
        "terms", "offering.save_terms", summary, f"--out terms.json {URL}", key=None
    )
    add_date(terms, _NEXT_DAY)
    add_out(terms, "the file to write")

    sign = actions.add(
        "sign",
        "offering.sign",
        "sign a day's orders into a file that anyone can submit",
        "tomorrow.csv --terms terms.json --key mali.json --out offer.json",
        key=_YOURS,
    )
    add = sign.add_argument
    add("file", type=Path, metavar="ORDERS", help="slot,side,kwh,price; with no rows it cancels")
    add("--terms", type=Path, metavar="FILE", help="from `wallet terms`, in place of the market")
    add_out(sign, "the signed offer")
    add("--nonce", type=int, metavar="N", help="above your last (default: the time in ms)")
    add_date(sign, _NEXT_DAY)
    _add_for(sign)
    add_yes(sign)
    add_file_options(sign)
