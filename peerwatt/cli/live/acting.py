"""A member's signed actions: `wallet leave`, `delegate` and `revoke`, and `market end`."""

import argparse

from ledger.disk import write_file
from ledger.formats.action import SignedAction
from peerwatt.cli.console import print_json
from peerwatt.cli.live.common import confirm, given_amount, opened, require_replaceable
from peerwatt.cli.live.keys import given_key
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import flag_date
from peerwatt.notes import note
from peerwatt.reports.live.acting import action_done, action_preview
from peerwatt.roles import delegating, leaving
from peerwatt.roles.connection import address_in
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session
from peerwatt.roles.signed_actions import ActionDraft, submit_action
from peerwatt.wording import printable


def leave(args: argparse.Namespace) -> None:
    with opened(args, write=not args.out) as session:
        key = given_key(args)
        carry_out(args, session, key, leaving.prepare_leave(session, session.account(key)))


def end(args: argparse.Namespace) -> None:
    with opened(args) as session:
        account = leaving.give_notice(session, given_key(args), session.find("WHO", args.who))
        ending = leaving.ending(account, session.settings)
        print(f"The membership of {printable(account.name)} {ending}. Its account remains.")


def delegate(args: argparse.Namespace) -> None:
    address, lock = address_in("the delegate", args.delegate), given_amount(args.daily_lock)
    last_day = flag_date("--until", args.until, file_options(args))
    with opened(args, write=not args.out) as session:
        key = given_key(args)
        draft = delegating.prepare_delegation(
            session, session.account(key), address, lock, last_day
        )
        carry_out(args, session, key, draft)
        session.provide_gas(address)


def revoke(args: argparse.Namespace) -> None:
    with opened(args, write=not args.out) as session:
        key = given_key(args)
        carry_out(args, session, key, delegating.prepare_revocation(session, session.account(key)))


def carry_out(args: argparse.Namespace, session: Session, key: Key, draft: ActionDraft) -> None:
    """Or only sign it, with --out."""
    if args.out:
        require_replaceable(args.out, SignedAction)
    note(action_preview(session, draft.action))
    confirm(args)
    signed = draft.sign(key)
    if args.out:
        write_file(args.out, signed.to_bytes())
        until = session.time(signed.message.expiry)
        print(f"Wrote {args.out}. Anyone can submit it until {until}.")
    else:
        done = action_done(session, draft.action)
        submit_action(session, signed, key)
        print(done)


def submit_signed(args: argparse.Namespace, signed: SignedAction) -> None:
    with opened(args) as session:
        done = action_done(session, signed.action)
        receipt = submit_action(session, signed, args.key and given_key(args))
    if args.json:
        print_json(receipt.model_dump())
    else:
        print(f"{done}\nBlock {receipt.block}, hash {receipt.block_hash}")
