"""Keystores, and moving an account or its offers to another key."""

import argparse
from functools import partial
from pathlib import Path

from clearing.errors import InputError
from ledger.disk import write_file
from peerwatt.cli.live.actions import (
    AS_MEMBER,
    AS_OPERATOR,
    AS_UTILITY,
    URL,
    Actions,
    KeyFlag,
    act_for_member,
    add_signing,
    add_yes,
    carry_out,
    confirm,
    given_amount,
    require_replaceable,
    sign_for_operator,
)
from peerwatt.cli.options.common import add_out, file_options, flag_date
from peerwatt.cli.options.session import (
    NEW_PASSWORD_VARIABLE,
    add_password,
    given_key,
    given_secret,
    key_in,
    new_password,
    opened,
)
from peerwatt.notes import note
from peerwatt.roles.session.connection import address_in
from peerwatt.wording import printable


def add_keystores(actions: Actions) -> None:
    add = partial(actions.add, example="--key mali.json", connects=False)
    new = KeyFlag("the keystore to write")
    add("create", create, "make a key in a new encrypted keystore, and print its address", key=new)
    summary = "put a private key that you have into a new encrypted keystore"
    add("import", partial(create, imports=True), summary, key=new).add_argument(
        "--secret-file", type=Path, metavar="FILE", help="the key, in hex (default: a prompt)"
    )
    add("address", show_address, "print a keystore's address", key=KeyFlag("your keystore"))


def create(args: argparse.Namespace, *, imports: bool = False) -> None:
    from ledger.formats.keys import parse_private_key
    from peerwatt.roles.session.keystore import require_new, write_keystore

    require_new(args.key)
    signer = parse_private_key(given_secret(args)) if imports else None
    address = write_keystore(args.key, new_password(args), signer)
    note(f"Wrote {args.key}. Back it up: nobody can recover the key or its password.")
    print(address)


def show_address(args: argparse.Namespace) -> None:
    print(given_key(args).address)


def add_rotate(actions: Actions, whose: str) -> None:
    summary = "hand an account to a new key; the old key is retired for good"
    example = f"--key {whose}.json --new-key {whose}-2.json {URL}"
    old, new = KeyFlag("the keystore that holds the account now"), "the keystore to take over"
    parser = actions.add("rotate", rotate, summary, example, key=old)
    parser.add_argument("--new-key", type=Path, metavar="FILE", required=True, help=new)
    add_password(parser, "--new-password-file", NEW_PASSWORD_VARIABLE)


def rotate(args: argparse.Namespace) -> None:
    from peerwatt.roles import keys

    new = key_in(args.new_key, args.new_password_file, NEW_PASSWORD_VARIABLE)
    new.read()
    with opened(args, new) as session:
        account = keys.rotate(session, given_key(args), new)
        print(f"The key of {printable(account.name)} is now {new.address}.")


def add_replace_oracle(actions: Actions) -> None:
    summary = "give the oracle's role to another address"
    parser = actions.add("replace-oracle", replace_oracle, summary, "0x...", key=AS_OPERATOR)
    parser.add_argument("oracle", metavar="ADDRESS")
    meaning = "from `wallet accept oracle`; the community rules need it"
    parser.add_argument("--acceptance", type=Path, metavar="FILE", help=meaning)


def replace_oracle(args: argparse.Namespace) -> None:
    from ledger.formats.action import SignedAcceptance
    from peerwatt.roles import keys
    from peerwatt.roles.session.session import read_stored

    address = address_in("the new oracle", args.oracle)
    accepted = args.acceptance and read_stored(SignedAcceptance, args.acceptance)
    with opened(args) as session:
        keys.replace_oracle(session, given_key(args), address, accepted)
        print(f"The key of oracle is now {address}.")


def add_delegation(actions: Actions) -> None:
    summary = "let another key make your offers, and nothing else"
    example = "0x... --daily-lock 100 --until 2027-12-31"
    parser = actions.add("delegate", delegate, summary, example, key=AS_MEMBER)
    add = parser.add_argument
    add("delegate", metavar="ADDRESS")
    add("--daily-lock", metavar="AMOUNT", required=True, help="the most that a day's offer locks")
    add("--until", metavar="YYYY-MM-DD", required=True, help="the last day that it may offer for")
    add_signing(parser)
    summary = "take your delegate's right away"
    add_signing(actions.add("revoke", revoke, summary, key=AS_MEMBER))


def delegate(args: argparse.Namespace) -> None:
    from peerwatt.roles import keys

    address, lock = address_in("the delegate", args.delegate), given_amount(args.daily_lock)
    last_day = flag_date("--until", args.until, file_options(args))
    with opened(args, write=not args.out) as session:
        account = session.account(given_key(args))
        carry_out(args, session, keys.prepare_delegation(session, account, address, lock, last_day))
        session.provide_gas(address)


def revoke(args: argparse.Namespace) -> None:
    from peerwatt.roles import keys

    act_for_member(args, keys.prepare_revocation)


def add_member_recovery(actions: Actions) -> None:
    as_new = KeyFlag("the new keystore", f"--key mali-2.json {URL}")
    summary = "agree, with a new key, to take over a lost account or the oracle's role"
    parser = actions.add("accept", accept, summary, "Mali --out acceptance.json", key=as_new)
    parser.add_argument("who", metavar="WHO", help="the member's name or lost address, or `oracle`")
    add_out(parser, "the file for the utility, or for the operator if it is the oracle's role")
    summary = "take over a lost account, 14 days after its recovery began"
    actions.add("finish-recovery", finish_recovery, summary, key=as_new)
    summary = "stop a recovery of your account that you did not ask for"
    add_signing(actions.add("stop-recovery", stop_recovery, summary, key=AS_MEMBER))


def accept(args: argparse.Namespace) -> None:
    from ledger.formats.action import SignedAcceptance
    from peerwatt.roles import keys

    require_replaceable(args.out, SignedAcceptance)
    with opened(args, write=False) as session:
        number, name = keys.account_wanted(session, given_key(args), args.who)
        signed = keys.accept(session, given_key(args), number)
        write_file(args.out, signed.to_bytes())
        print(
            f"Wrote {args.out}: the key {signed.message.newKey} accepts the account of "
            f"{printable(name)}. It is good until {session.time(signed.message.expiry)}."
        )


def finish_recovery(args: argparse.Namespace) -> None:
    from peerwatt.roles import keys

    with opened(args) as session:
        key = given_key(args)
        account = keys.awaited_by(session, key.address)
        if account.key != key.address:
            keys.finish_recovery(session, account, key)
        print(f"The key of {printable(account.name)} is now {key.address}.")


def stop_recovery(args: argparse.Namespace) -> None:
    from peerwatt.roles import keys

    act_for_member(args, keys.prepare_stop)


def add_approve_recovery(actions: Actions) -> None:
    summary = "agree that a member's lost account moves to a new key"
    example = "acceptance.json --out recovery.json"
    parser = actions.add("approve-recovery", approve_recovery, summary, example, key=AS_UTILITY)
    parser.add_argument("file", type=Path, metavar="FILE", help="from `wallet accept`")
    add_out(parser, "the file for the operator")
    add_yes(parser)


def approve_recovery(args: argparse.Namespace) -> None:
    from ledger.formats.action import SignedAcceptance
    from peerwatt.roles import keys
    from peerwatt.roles.session.session import read_stored

    accepted = read_stored(SignedAcceptance, args.file)
    with opened(args, write=False) as session:
        sign_for_operator(args, session, keys.prepare_approval(session, given_key(args), accepted))


def add_recover(actions: Actions) -> None:
    summary = "begin moving a lost account to a new key, which the old key can stop for 14 days"
    parser = actions.add("recover", recover, summary, "recovery.json", key=AS_OPERATOR)
    parser.add_argument("file", type=Path, metavar="FILE", help="from `meter approve-recovery`")
    add_yes(parser)


def recover(args: argparse.Namespace) -> None:
    from ledger.formats.action import SignedAction
    from peerwatt.reports.live.actions import action_preview
    from peerwatt.roles import keys
    from peerwatt.roles.session.session import read_stored

    approved = read_stored(SignedAction, args.file)
    with opened(args) as session:
        account = keys.to_be_recovered(session, approved)
        note(action_preview(session, approved.action))
        confirm(args)
        recovery = keys.begin_recovery(session, given_key(args), approved)
        print(
            f"The key {recovery.key} can take the account of {printable(account.name)} from "
            f"{session.time(recovery.effective_at)}, with `wallet finish-recovery`."
        )
        ledger, timezone = session.connection.ledger, session.settings.timezone
    folder = ledger.path if ledger else None
    _tell_of_recovery(folder, account.name, recovery.effective_at, timezone)


def _tell_of_recovery(folder: Path | None, name: str, due: int, timezone: str) -> None:
    from peerwatt.cli.options.treasury import smtp_password
    from peerwatt.reports.letters import tell_of_recovery
    from peerwatt.treasury.folder import Treasury

    try:
        if folder is None:
            raise InputError("no mail was sent, as that needs the ledger's folder and not a URL")
        told = tell_of_recovery(Treasury(folder), name, due, timezone, smtp_password)
        note(printable(f"Told her by mail, at {told}."))
    except InputError as error:
        note(printable(f"Tell the member yourself: {error}."))
