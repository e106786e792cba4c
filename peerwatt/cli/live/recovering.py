"""Recovering an account: one command for each key that has a say."""

import argparse

from ledger.disk import write_file
from ledger.formats.action import SignedAcceptance, SignedAction
from peerwatt.cli.live.acting import carry_out
from peerwatt.cli.live.common import confirm, opened, require_replaceable
from peerwatt.cli.live.keys import given_key
from peerwatt.notes import note
from peerwatt.reports.live.acting import action_preview
from peerwatt.roles import recovering, rotating
from peerwatt.roles.session import read_stored
from peerwatt.wording import printable


def accept(args: argparse.Namespace) -> None:
    require_replaceable(args.out, SignedAcceptance)
    with opened(args, write=False) as session:
        number, name = rotating.account_wanted(session, given_key(args), args.who)
        signed = rotating.accept(session, given_key(args), number)
        write_file(args.out, signed.to_bytes())
        print(
            f"Wrote {args.out}: the key {signed.message.newKey} accepts the account of "
            f"{printable(name)}. It is good until {session.time(signed.message.expiry)}."
        )


def approve(args: argparse.Namespace) -> None:
    require_replaceable(args.out, SignedAction)
    accepted = read_stored(SignedAcceptance, args.file)
    with opened(args, write=False) as session:
        key = given_key(args)
        draft = recovering.prepare_approval(session, key, accepted)
        note(action_preview(session, draft.action))
        confirm(args)
        write_file(args.out, draft.sign(key).to_bytes())
        until = session.time(draft.consent.expiry)
        print(f"Wrote {args.out}. Hand it to the operator, who can use it until {until}.")


def begin(args: argparse.Namespace) -> None:
    approved = read_stored(SignedAction, args.file)
    with opened(args) as session:
        account = recovering.to_be_recovered(session, approved)
        note(action_preview(session, approved.action))
        confirm(args)
        recovery = recovering.begin(session, given_key(args), approved)
        print(
            f"The key {recovery.key} can take the account of {printable(account.name)} from "
            f"{session.time(recovery.effective_at)}, with `wallet finish-recovery`."
        )


def stop(args: argparse.Namespace) -> None:
    with opened(args, write=not args.out) as session:
        key = given_key(args)
        carry_out(args, session, key, recovering.prepare_stop(session, session.account(key)))


def finish(args: argparse.Namespace) -> None:
    with opened(args) as session:
        key = given_key(args)
        account = recovering.awaited_by(session, key.address)
        if account.key != key.address:
            recovering.finish(session, account, key)
        print(f"The key of {printable(account.name)} is now {key.address}.")
