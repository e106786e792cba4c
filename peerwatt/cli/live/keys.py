"""Keystores on the command line. No password or private key is ever an argument."""

import argparse
import getpass
import os
import sys
from pathlib import Path

from clearing.errors import InputError
from ledger.chains.chain import Signer
from ledger.formats.keystore import parse_private_key
from peerwatt.cli.options.live import PASSWORD_VARIABLE
from peerwatt.files.text import read_bytes
from peerwatt.notes import note
from peerwatt.roles.keys import MOST_KEY_BYTES, Key, require_new, write_keystore


def given_key(args: argparse.Namespace) -> Key:
    """The same one each time, so that its password is asked for once."""
    if "keystore" not in args:
        args.keystore = key_in(args.key, args.password_file, PASSWORD_VARIABLE)
    key: Key = args.keystore
    return key


def given_keys(args: argparse.Namespace) -> list[Key]:
    """To sign in with, where --key is optional."""
    return [given_key(args)] if args.key else []


def key_in(path: Path, password_file: Path | None, variable: str) -> Key:
    def password() -> str:
        given = _given_password(password_file, variable)
        if given is None:
            return _ask(f"Password for {path}: ", _password_sources(variable))
        return given

    return Key(path, password)


def create(args: argparse.Namespace) -> None:
    require_new(args.key)
    _store(args, None)


def adopt(args: argparse.Namespace) -> None:
    require_new(args.key)
    if args.secret_file:
        secret = _first_line(args.secret_file)
    else:
        secret = _ask("Private key: ", "give --secret-file")
    _store(args, parse_private_key(secret))


def show_address(args: argparse.Namespace) -> None:
    print(given_key(args).address)


def _store(args: argparse.Namespace, signer: Signer | None) -> None:
    password = _given_password(args.password_file, PASSWORD_VARIABLE)
    if password is None:
        sources = _password_sources(PASSWORD_VARIABLE)
        password = _ask("New password: ", sources)
        if password != _ask("The same again: ", sources):
            raise InputError("the two passwords differ")
    address = write_keystore(args.key, password, signer)
    note(f"Wrote {args.key}. Back it up: nobody can recover the key or its password.")
    print(address)


def _given_password(file: Path | None, variable: str) -> str | None:
    return _first_line(file) if file else os.environ.get(variable)


def _password_sources(variable: str) -> str:
    return f"give the password in a file (see --help) or in ${variable}"


def _first_line(path: Path) -> str:
    text = read_bytes(path, MOST_KEY_BYTES).decode("utf-8-sig", "surrogateescape")
    return text.partition("\n")[0].removesuffix("\r")


def _ask(prompt: str, otherwise: str) -> str:
    if not sys.stdin.isatty():
        raise InputError(f"there is no terminal to ask at; {otherwise}")
    try:
        return getpass.getpass(prompt)
    except EOFError:
        raise InputError(f"nothing was typed; {otherwise}") from None
