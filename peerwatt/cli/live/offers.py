"""Signing, submitting and cancelling offers, by hand or from a forecast."""

from __future__ import annotations

import argparse
import time
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from clearing.units import parse_price
from ledger.disk import write_file
from peerwatt.cli.console import print_json
from peerwatt.cli.live.actions import (
    AS_MEMBER,
    URL,
    Actions,
    KeyFlag,
    add_yes,
    confirm,
    require_replaceable,
    require_watchable,
)
from peerwatt.cli.options.common import (
    add_date,
    add_file_options,
    add_json,
    add_out,
    file_options,
    given_date,
    parsed,
)
from peerwatt.cli.options.session import given_key, opened
from peerwatt.files.text import read_bytes
from peerwatt.notes import note
from peerwatt.roles.session.connection import address_in, is_url

if TYPE_CHECKING:
    from ledger.formats.action import SignedAction
    from ledger.formats.offers import SignedOffer
    from peerwatt.roles.offers.drafts import GivenOrders, OfferDraft
    from peerwatt.roles.session.keystore import Key
    from peerwatt.roles.session.session import Session


_NEXT_DAY = "the next whose gate is still ahead"


def add_submit_and_cancel(actions: Actions) -> None:
    summary = "sign and submit a day's orders, replacing any earlier offer; or submit a signed file"
    whose = "your keystore; for a signed file, needed only to pay a node for gas"
    key = KeyFlag(whose, AS_MEMBER.example, required=False)
    example = "tomorrow.csv --receipt receipt.json"
    submitter = actions.add("submit", submit, summary, example, key=key)
    meaning = "CSV or xlsx: slot,side,kwh,price; or a signed offer or action"
    submitter.add_argument("file", type=Path, metavar="FILE", help=meaning)
    add_file_options(submitter)
    summary = "withdraw your offer for a day, and release its lock"
    cancel = partial(_deliver, offer=None)
    for parser in (submitter, actions.add("cancel", cancel, summary, key=AS_MEMBER)):
        add_date(parser, _NEXT_DAY)
        parser.add_argument("--receipt", type=Path, metavar="FILE", help="save the receipt here")
        _add_for(parser)
        add_json(parser)
        add_yes(parser)


def submit(args: argparse.Namespace) -> None:
    from ledger.formats.action import SignedAction
    from ledger.formats.offers import SignedOffer
    from peerwatt.roles.session.session import MOST_JSON_BYTES

    signed = None
    if _is_json(args.file):
        content = read_bytes(args.file, MOST_JSON_BYTES)
        if b'"primaryType"' in content:
            _submit_action(args, SignedAction.from_bytes(content, str(args.file)))
            return
        signed = SignedOffer.from_bytes(content, str(args.file))
        _require_day(args, args.file, signed.day)
    if args.key is None and (signed is None or (args.rpc and not is_url(args.ledger))):
        raise InputError(f"give --key, to {'pay for gas' if signed else 'sign the orders'}")
    _deliver(args, signed or _orders(args))


def _deliver(args: argparse.Namespace, offer: SignedOffer | GivenOrders | None) -> None:
    from ledger.formats.offers import OfferReceipt, SignedOffer
    from peerwatt.reports.live.offers import receipt_text
    from peerwatt.roles.offers.delivery import send_offer
    from peerwatt.roles.offers.drafts import sign_draft

    if args.receipt:
        require_replaceable(args.receipt, OfferReceipt)
    with opened(args) as session:
        key = args.key and given_key(args)
        if not isinstance(offer, SignedOffer):
            draft = _previewed(args, session, key, offer)
            draft.require_funded()
            confirm(args)
            offer = sign_draft(draft, key)
        elif session.market.rules.signed_actions and (
            account := session.market.account_of(offer.message.participant)
        ):
            session.warn_of_recovery(account)
        receipt = send_offer(session, offer, key)
        # Printed before it is saved, so that a full disk cannot hide an accepted offer.
        if args.json:
            print_json(receipt.to_dict())
        else:
            print(receipt_text(receipt, session.settings))
    if args.receipt:
        write_file(args.receipt, receipt.to_bytes())


def _submit_action(args: argparse.Namespace, signed: SignedAction) -> None:
    from peerwatt.reports.live.actions import action_done
    from peerwatt.roles.session.signed_actions import submit_action

    with opened(args) as session:
        done = action_done(session, signed.action)
        receipt = submit_action(session, signed, args.key and given_key(args))
    if args.json:
        print_json(receipt.model_dump())
    else:
        print(f"{done}\nBlock {receipt.block}, hash {receipt.block_hash}")


def add_terms_and_sign(actions: Actions) -> None:
    summary = "save a day's terms, to sign on a machine with no network"
    parser = actions.add("terms", save_terms, summary, f"--out terms.json {URL}")
    add_date(parser, _NEXT_DAY)
    add_out(parser, "the file to write")

    summary = "sign a day's orders into a file that anyone can submit"
    example = "tomorrow.csv --terms terms.json --key mali.json --out offer.json"
    parser = actions.add("sign", sign, summary, example, key=KeyFlag("your keystore"))
    add = parser.add_argument
    add("file", type=Path, metavar="ORDERS", help="slot,side,kwh,price; with no rows it cancels")
    add("--terms", type=Path, metavar="FILE", help="from `wallet terms`, in place of the market")
    add_out(parser, "the signed offer")
    add("--nonce", type=int, metavar="N", help="above your last (default: the time in ms)")
    add_date(parser, _NEXT_DAY)
    _add_for(parser)
    add_yes(parser)
    add_file_options(parser)


def save_terms(args: argparse.Namespace) -> None:
    from ledger.formats.offers import TermsFile
    from peerwatt.roles.offers.drafts import trading_day

    require_replaceable(args.out, TermsFile)
    with opened(args, write=False) as session:
        day = trading_day(session, given_date(args))
        write_file(args.out, TermsFile.of(session.market, day).to_bytes())
    print(f"Wrote the terms of {day.terms.day} to {args.out}.")


def sign(args: argparse.Namespace) -> None:
    from ledger.formats.offers import SignedOffer, TermsFile
    from peerwatt.reports.live.offers import offer_preview
    from peerwatt.roles.offers.drafts import prepare_offline, require_nonce, sign_draft
    from peerwatt.roles.session.session import read_stored

    require_replaceable(args.out, SignedOffer)
    key = given_key(args)
    if args.terms is None:
        with opened(args, write=False) as session:
            draft = _previewed(args, session, key, _orders(args))
        try:
            draft.require_funded()
        except InputError as shortfall:
            note(f"Warning: {shortfall}.")
    elif args.ledger or args.rpc:
        raise InputError("give --terms or the market itself, not both")
    else:
        file = read_stored(TermsFile, args.terms)
        _require_day(args, args.terms, file.value.day)
        key.read()
        member = args.member and address_in("--for, with --terms", args.member)
        draft = prepare_offline(file, _orders(args), member)
        note(f"Market {file.domain.verifyingContract} on chain {file.domain.chainId}.")
        note(offer_preview(draft))
    require_nonce(draft, args.nonce)
    confirm(args)
    write_file(args.out, sign_draft(draft, key, args.nonce).to_bytes())
    print(f"Wrote {args.out}. It counts once it is submitted.")


def add_autobid(actions: Actions) -> None:
    summary = "as a delegate, offer each slot's median over the member's last 14 days of readings"
    key = KeyFlag("the delegate's keystore", f"--key delegate.json {URL}")
    parser = actions.add("autobid", autobid, summary, "--for Mali --watch", key=key)
    _add_for(parser, required=True)
    add_date(parser, _NEXT_DAY)
    add = parser.add_argument
    add("--buy-limit", metavar="PRICE", help="(default: each slot's reference price)")
    add("--sell-limit", metavar="PRICE", help="(default: each slot's reference price)")
    add("--ato", action="store_true", help="accept any price in the band")
    add("--watch", action="store_true", help="stay running, and offer for each day in turn")
    add("--poll", type=float, default=300, metavar="SECONDS", help="how often (default: 300)")


def autobid(args: argparse.Namespace) -> None:
    from clearing.offers import REFERENCE, Bidding
    from peerwatt.reports.live.offers import autobid_text
    from peerwatt.roles.keys import represented
    from peerwatt.roles.offers.autobid import Autobidder

    if args.ato and (args.buy_limit or args.sell_limit):
        raise InputError("give --ato or limits, not both")
    buy, sell = (
        REFERENCE if text is None else parsed(flag, parse_price, text)
        for flag, text in (("--buy-limit", args.buy_limit), ("--sell-limit", args.sell_limit))
    )
    if args.watch:
        if args.date:
            raise InputError("give --watch or --date, not both")
        require_watchable(args)
    with opened(args) as session:
        key = given_key(args)
        member = represented(session, key, args.member)
        bidder = Autobidder(session, key, member, Bidding(buy_limit=buy, sell_limit=sell), args.ato)
        if not args.watch:
            print(autobid_text(bidder.bid(given_date(args))))
            return
        _ = key.signer  # A wrong password must stop it now, and not at its first offer.
        while True:
            bidder.tend(lambda outcome: print(autobid_text(outcome), flush=True))
            time.sleep(args.poll)


def _add_for(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    meaning = "as a delegate: the member's name or address"
    parser.add_argument("--for", dest="member", metavar="WHO", required=required, help=meaning)


def _previewed(
    args: argparse.Namespace, session: Session, key: Key, orders: GivenOrders | None
) -> OfferDraft:
    from peerwatt.reports.live.offers import offer_preview
    from peerwatt.roles.keys import represented
    from peerwatt.roles.offers.drafts import prepare_offer

    account = represented(session, key, args.member) if args.member else session.account(key)
    day, by_delegate = given_date(args), bool(args.member)
    draft = prepare_offer(session, account, orders, day, by_delegate=by_delegate)
    note(offer_preview(draft))
    return draft


def _orders(args: argparse.Namespace) -> GivenOrders:
    from peerwatt.roles.offers.drafts import GivenOrders

    return GivenOrders(args.file, file_options(args))


def _require_day(args: argparse.Namespace, path: Path, day: date) -> None:
    if given_date(args) not in (None, day):
        raise InputError(f"{path} is for {day}, not {args.date}")


def _is_json(path: Path) -> bool:
    """Only a plain file is looked into, since a pipe can be read but once."""
    return path.suffix.lower() == ".json" or (
        path.is_file() and read_bytes(path).lstrip().startswith(b"{")
    )
