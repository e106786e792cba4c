"""`peerwatt wallet`: a key, its funds and its offers."""

import argparse
from pathlib import Path

from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.live import URL, Actions, add_date, add_json, add_yes, run_action

_YOURS = "your keystore"
_AS_MALI = f"--key mali.json {URL}"
_NEXT_DAY = "the next whose gate is still ahead"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, f"submit tomorrow.csv {_AS_MALI}")
    _add_keys(actions)
    _add_funds(actions)
    _add_offers(actions)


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

    join = actions.add(
        "join",
        "registering.join",
        "sign a registration for the operator; again later to raise your limit or start selling",
        f"--name Mali --bus 12 --limit-kw 10 --sells --out mali-join.json {_AS_MALI}",
        key=_YOURS,
    )
    add = join.add_argument
    add("--name", required=True, help="public, and yours for the life of the market")
    add("--bus", metavar="N", help="where you connect to the feeder, as the operator tells you")
    add("--limit-kw", metavar="KW", required=True, help="your connection limit")
    add("--sells", action="store_true", help="register to sell, and so owe the connection fee")
    add("--out", type=Path, metavar="FILE", required=True, help="the file for the operator")
    add_yes(join)
    actions.add_rotate("mali")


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


def _add_offers(actions: Actions) -> None:
    submit = actions.add(
        "submit",
        "offering.submit",
        "sign and submit a day's orders, replacing any earlier offer; or submit a signed offer",
        f"tomorrow.csv --receipt receipt.json {_AS_MALI}",
        key="your keystore; for a signed offer, needed only to pay a node for gas",
        key_required=False,
    )
    meaning = "CSV or xlsx: slot,side,kwh,price; or the JSON from `wallet sign`"
    submit.add_argument("file", type=Path, metavar="FILE", help=meaning)
    add_file_options(submit)
    summary = "withdraw your offer for a day, and release its lock"
    cancel = actions.add("cancel", "offering.cancel", summary, _AS_MALI, key=_YOURS)
    for parser in (submit, cancel):
        add_date(parser, _NEXT_DAY)
        parser.add_argument("--receipt", type=Path, metavar="FILE", help="save the receipt here")
        add_json(parser)
        add_yes(parser)

    summary = "save a day's terms, to sign on a machine with no network"
    terms = actions.add(
        "terms", "offering.save_terms", summary, f"--out terms.json {URL}", key=None
    )
    add_date(terms, _NEXT_DAY)
    terms.add_argument("--out", type=Path, metavar="FILE", required=True, help="the file to write")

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
    add("--out", type=Path, metavar="FILE", required=True, help="the signed offer")
    add("--nonce", type=int, metavar="N", help="above your last (default: the time in ms)")
    add_date(sign, _NEXT_DAY)
    add_yes(sign)
    add_file_options(sign)
