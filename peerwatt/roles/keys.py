"""Keystores on the command line. No password or private key is ever an argument."""

import argparse
import getpass
import os
import sys
from functools import cached_property
from pathlib import Path

from eth_account import Account

from clearing.errors import InputError
from ledger.chains.chain import Signer
from ledger.disk import write_file
from ledger.formats.keystore import Keystore, encrypted, parse_private_key
from peerwatt.cli.options.live import PASSWORD_VARIABLE
from peerwatt.files.text import read_bytes
from peerwatt.notes import note

_MOST_BYTES = 100_000


class Key:
    """Asks for the password only once something is to be signed."""

    def __init__(
        self, path: Path, password_file: Path | None, variable: str = PASSWORD_VARIABLE
    ) -> None:
        self.path = path
        self._keystore = Keystore.from_bytes(read_bytes(path, _MOST_BYTES), str(path))
        self._password_file = password_file
        self._variable = variable

    @property
    def address(self) -> str:
        return self._keystore.address or self.signer.address

    @cached_property
    def signer(self) -> Signer:
        password = _given_password(self._password_file, self._variable)
        if password is None:
            password = _ask(f"Password for {self.path}: ", _password_sources(self._variable))
        return self._keystore.unlock(password)


def create(args: argparse.Namespace) -> None:
    _require_new(args.key)
    _store(args, Account.create())


def adopt(args: argparse.Namespace) -> None:
    _require_new(args.key)
    if args.secret_file:
        secret = _first_line(args.secret_file)
    else:
        secret = _ask("Private key: ", "give --secret-file")
    _store(args, parse_private_key(secret))


def show_address(args: argparse.Namespace) -> None:
    print(Key(args.key, args.password_file).address)


def _require_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and a keystore is never overwritten")


def _store(args: argparse.Namespace, signer: Signer) -> None:
    password = _given_password(args.password_file, PASSWORD_VARIABLE)
    if password is None:
        sources = _password_sources(PASSWORD_VARIABLE)
        password = _ask("New password: ", sources)
        if password != _ask("The same again: ", sources):
            raise InputError("the two passwords differ")
    if not password:
        raise InputError("the password is empty")
    content = encrypted(signer, password)
    _require_new(args.key)
    write_file(args.key, content, mode=0o600)
    note(f"Wrote {args.key}. Back it up: nobody can recover the key or its password.")
    print(signer.address)


def _given_password(file: Path | None, variable: str) -> str | None:
    return _first_line(file) if file else os.environ.get(variable)


def _password_sources(variable: str) -> str:
    return f"give the password in a file (see --help) or in ${variable}"


def _first_line(path: Path) -> str:
    text = read_bytes(path, _MOST_BYTES).decode("utf-8-sig", "surrogateescape")
    return text.partition("\n")[0].removesuffix("\r")


def _ask(prompt: str, otherwise: str) -> str:
    if not sys.stdin.isatty():
        raise InputError(f"there is no terminal to ask at; {otherwise}")
    try:
        return getpass.getpass(prompt)
    except EOFError:
        raise InputError(f"nothing was typed; {otherwise}") from None
