"""One command's hold on a market and a key, and how it speaks of them."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from clearing.errors import InputError
from clearing.units import MONEY_PLACES, format_fixed
from ledger.chains.chain import Signer
from ledger.formats.stored import Stored
from ledger.market.market import ROLES, Account, Market
from oracle.settings.publishing import Published
from oracle.settings.settings import Settings
from peerwatt.cli.options.connection import connect
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import flag_date
from peerwatt.files.names import parse_name
from peerwatt.files.text import quoted, read_bytes
from peerwatt.roles.connection import Connection, address_in
from peerwatt.roles.keys import Key
from peerwatt.wording import did_you_mean, printable

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder

MOST_JSON_BYTES = 1_000_000


@dataclass
class Session:
    args: argparse.Namespace
    connection: Connection

    @property
    def market(self) -> Market:
        return self.connection.market

    @cached_property
    def published(self) -> Published:
        return Published.read(self.market)

    @property
    def settings(self) -> Settings:
        return self.published.settings

    @cached_property
    def key(self) -> Key:
        return Key(self.args.key, self.args.password_file)

    @property
    def signer(self) -> Signer:
        return self.key.signer

    @property
    def date(self) -> date | None:
        text = self.args.date
        return None if text is None else flag_date("--date", text, file_options(self.args))

    def account(self, role: int | None = None) -> Account:
        """The key's account, which must be `role` if that is given."""
        address = self.key.address
        account = self.market.account_of(address)
        whose = f"the key in {self.key.path}, {address},"
        if role is not None and (account is None or account.id != role):
            holder = self.market.account(role).key
            raise InputError(f"{whose} is not the {ROLES[role]}'s, which is {holder}")
        if account is None and self.market.call("idOf", address):
            raise InputError(f"{whose} was retired when its account moved to a new key")
        if account is None:
            raise InputError(
                f"{whose} is not registered; `wallet join` signs a form for the operator"
            )
        return account

    def find(self, flag: str, who: str) -> Account:
        """By its name, its role or its address."""
        accounts = [*map(self.market.account, ROLES), *self.market.participants()]
        if len(who) == 42 and who.startswith("0x"):
            address = address_in(flag, who)
            matches = [account for account in accounts if account.key == address]
        else:
            matches = [account for account in accounts if account.name == parse_name(who)]
        if len(matches) != 1:
            advice = did_you_mean(who, (account.name for account in accounts))
            cause = (
                "names two accounts; give an address" if matches else f"has no account here{advice}"
            )
            raise InputError(f"{flag}: {quoted(who)} {cause}")
        return matches[0]

    def feeder(self, digest: bytes) -> "Feeder":
        from oracle.grid.feeder import Feeder

        document = self.connection.documents.get(digest)
        if document is None:
            raise InputError(
                f"the market's feeder, {digest.hex()}.json, is not among the published inputs "
                "(with --rpc, the folder in --inputs)"
            )
        return Feeder.from_bytes(document, "the market's feeder")

    def money(self, amount: int) -> str:
        return money_text(amount, self.settings)

    def time(self, timestamp: int) -> str:
        return time_text(timestamp, self.settings)


@contextmanager
def opened(args: argparse.Namespace, *, write: bool = True) -> Iterator[Session]:
    with connect(args, write=write) as connection:
        yield Session(args, connection)


def given_feeder(args: argparse.Namespace) -> "Feeder | None":
    if args.feeder is None:
        return None
    from peerwatt.files.feeder import read_feeder

    return read_feeder(args.feeder)


def money_text(amount: int, settings: Settings) -> str:
    """Exact, with at least two places."""
    whole, _, fraction = format_fixed(abs(amount), MONEY_PLACES).partition(".")
    sign = "-" if amount < 0 else ""
    return f"{sign}{int(whole):,}.{fraction:0<2} {printable(settings.currency)}"


def local_time(timestamp: int, settings: Settings) -> datetime:
    return datetime.fromtimestamp(timestamp, ZoneInfo(settings.timezone))


def time_text(timestamp: int, settings: Settings) -> str:
    return f"{local_time(timestamp, settings):%Y-%m-%d %H:%M %Z}"


def parse_time(text: str, settings: Settings) -> int:
    try:
        moment = datetime.fromisoformat(text)
        if not 2000 <= moment.year < 3000:
            raise ValueError(text)
    except ValueError:
        raise InputError(f"{quoted(text)} is not a time such as 2027-03-01T18:00") from None
    return int(moment.replace(tzinfo=moment.tzinfo or ZoneInfo(settings.timezone)).timestamp())


def confirm(args: argparse.Namespace) -> None:
    """Only a person is asked; a script has said what it wants by running the command."""
    if args.yes or not sys.stdin.isatty():
        return
    print("Sign this? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("nothing was signed")


def require_replaceable(path: Path, kind: type[Stored]) -> None:
    """A slip in an output's name must not cost a keystore or the orders themselves."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists():
        try:
            kind.from_bytes(read_bytes(path, MOST_JSON_BYTES), str(path))
        except InputError:
            raise InputError(f"{path} exists and is not {kind.WHAT}; give another name") from None
