"""`wallet terms`, `sign`, `submit` and `cancel`."""

import argparse
from datetime import date
from pathlib import Path

from clearing.errors import InputError
from ledger.disk import write_file
from ledger.formats.action import SignedAction
from ledger.formats.offer import OfferReceipt, SignedOffer
from ledger.formats.terms import TermsFile
from peerwatt.cli.console import print_json
from peerwatt.cli.live.acting import submit_signed
from peerwatt.cli.live.common import confirm, given_date, opened, require_replaceable
from peerwatt.cli.live.keys import given_key
from peerwatt.cli.options.files import file_options
from peerwatt.files.text import read_bytes
from peerwatt.notes import note
from peerwatt.reports.live.offering import offer_preview, receipt_text
from peerwatt.roles import offering
from peerwatt.roles.connection import address_in, is_url
from peerwatt.roles.delegating import represented
from peerwatt.roles.keys import Key
from peerwatt.roles.offering import GivenOrders, OfferDraft
from peerwatt.roles.session import MOST_JSON_BYTES, Session, read_stored


def save_terms(args: argparse.Namespace) -> None:
    require_replaceable(args.out, TermsFile)
    with opened(args, write=False) as session:
        day = offering.trading_day(session, given_date(args))
        write_file(args.out, TermsFile.of(session.market, day).to_bytes())
    print(f"Wrote the terms of {day.terms.day} to {args.out}.")


def sign(args: argparse.Namespace) -> None:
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
        draft = offering.prepare_offline(file, _orders(args), member)
        note(f"Market {file.domain.verifyingContract} on chain {file.domain.chainId}.")
        note(offer_preview(draft))
    offering.require_nonce(draft, args.nonce)
    confirm(args)
    write_file(args.out, offering.sign(draft, key, args.nonce).to_bytes())
    print(f"Wrote {args.out}. It counts once it is submitted.")


def submit(args: argparse.Namespace) -> None:
    signed = None
    if _is_json(args.file):
        content = read_bytes(args.file, MOST_JSON_BYTES)
        if b'"primaryType"' in content:
            submit_signed(args, SignedAction.from_bytes(content, str(args.file)))
            return
        signed = SignedOffer.from_bytes(content, str(args.file))
        _require_day(args, args.file, signed.day)
    if args.key is None and (signed is None or (args.rpc and not is_url(args.ledger))):
        raise InputError(f"give --key, to {'pay for gas' if signed else 'sign the orders'}")
    _deliver(args, signed or _orders(args))


def cancel(args: argparse.Namespace) -> None:
    _deliver(args, None)


def _deliver(args: argparse.Namespace, offer: SignedOffer | GivenOrders | None) -> None:
    if args.receipt:
        require_replaceable(args.receipt, OfferReceipt)
    with opened(args) as session:
        key = args.key and given_key(args)
        if not isinstance(offer, SignedOffer):
            draft = _previewed(args, session, key, offer)
            draft.require_funded()
            confirm(args)
            offer = offering.sign(draft, key)
        elif session.market.rules.signed_actions and (
            account := session.market.account_of(offer.message.participant)
        ):
            session.warn_of_recovery(account)
        receipt = offering.submit(session, offer, key)
        # Printed before it is saved, so that a full disk cannot hide an accepted offer.
        if args.json:
            print_json(receipt.to_dict())
        else:
            print(receipt_text(receipt, session.settings))
    if args.receipt:
        write_file(args.receipt, receipt.to_bytes())


def _previewed(
    args: argparse.Namespace, session: Session, key: Key, orders: GivenOrders | None
) -> OfferDraft:
    account = represented(session, key, args.member) if args.member else session.account(key)
    day, by_delegate = given_date(args), bool(args.member)
    draft = offering.prepare_offer(session, account, orders, day, by_delegate=by_delegate)
    note(offer_preview(draft))
    return draft


def _orders(args: argparse.Namespace) -> GivenOrders:
    return GivenOrders(args.file, file_options(args))


def _require_day(args: argparse.Namespace, path: Path, day: date) -> None:
    if given_date(args) not in (None, day):
        raise InputError(f"{path} is for {day}, not {args.date}")


def _is_json(path: Path) -> bool:
    """Only a plain file is looked into, since a pipe can be read but once."""
    return path.suffix.lower() == ".json" or (
        path.is_file() and read_bytes(path).lstrip().startswith(b"{")
    )
