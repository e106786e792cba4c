"""One piece of work's hold on a market: its accounts, and how it words money and time."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast
from zoneinfo import ZoneInfo

from eth_account import Account as Keys

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.units import MONEY_PLACES, format_fixed
from ledger.chains.chain import Signer
from ledger.formats.stored import Stored
from ledger.market.events import Event
from ledger.market.market import ROLES, Market
from ledger.market.refusals import Stage
from ledger.market.values import Account, Day, Membership, Recovery
from oracle.settings.fields import MOST_READINGS_DAYS
from oracle.settings.published import Published
from oracle.settings.settings import Settings
from peerwatt.files.names import parse_name
from peerwatt.files.text import quoted, read_bytes
from peerwatt.notes import note
from peerwatt.roles.session.connection import MarketConnection, address_in
from peerwatt.roles.session.keystore import Key
from peerwatt.wording import did_you_mean, printable

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder
    from peerwatt.roles.session.served import DoorClient

MOST_JSON_BYTES = 1_000_000

S = TypeVar("S", bound=Stored)
E = TypeVar("E", bound=Event)


class UnknownAccount(InputError):
    def __init__(self, who: str, advice: str) -> None:
        super().__init__(f"{quoted(who)} has no account here{advice}")
        self.advice = advice


@dataclass
class Session:
    """It reads the published settings once, so a long-running program makes one for each job."""

    connection: MarketConnection
    _warned: set[Recovery] = field(default_factory=set, init=False)

    @property
    def market(self) -> Market:
        return self.connection.market

    def at_head(self) -> Market:
        """The market as of its latest block, so that several reads agree with each other."""
        return self.market.at(self.market.chain.head().number)

    def history(
        self, kinds: Sequence[type[E]], first: int | None = None, last: int | None = None
    ) -> Iterable[E]:
        """As `Market.events`, but from a folder's cache where it has one, and not each block."""
        from peerwatt.books.cache import FILE, read_books

        ledger = self.connection.ledger
        if not (ledger and ledger.manifest.embedded and (ledger.path / FILE).exists()):
            return self.market.events(kinds, first, last)
        found = read_books(ledger.market, ledger, lambda books: list(books.history(kinds)))
        return (cast("E", it) for it in found if (first or 0) <= it.log.block <= (last or inf))

    @cached_property
    def published(self) -> Published:
        return Published.read(self.market)

    @property
    def settings(self) -> Settings:
        return self.published.settings

    def account(self, key: Key, role: int | None = None) -> Account:
        """The key's account, which must be `role` if that is given."""
        address = key.address
        account = self.market.account_of(address)
        whose = f"the key in {key.path}, {address},"
        if role is not None and (account is None or account.id != role):
            holder = self.market.account(role).key
            raise InputError(f"{whose} is not the {ROLES[role]}'s, which is {holder}")
        if account is None and self.market.has_known(address):
            raise InputError(f"{whose} was retired when its account moved to a new key")
        if account is None:
            raise InputError(
                f"{whose} is not registered; `wallet join` signs a form for the operator"
            )
        self.warn_of_recovery(account)
        return account

    def warn_of_recovery(self, account: Account) -> None:
        """Once in a session. A recovery takes the account from a member who does not stop it."""
        recovery = account.membership and account.membership.recovery
        if recovery and recovery not in self._warned:
            self._warned.add(recovery)
            note(
                f"Warning: the operator and the utility are moving the account of "
                f"{printable(account.name)} to the key {recovery.key}, which can take it from "
                f"{self.time(recovery.effective_at)}. If you did not ask for this, run "
                "`peerwatt wallet stop-recovery` now."
            )

    @property
    def relaying_door(self) -> "DoorClient | None":
        """The server that takes signed messages to the market, if there is one."""
        door = self.connection.door
        return door if door and door.relays else None

    def is_hidden_from(self, key: str) -> bool:
        """Whether the members are out of this key's sight, as it is new to a private server."""
        door = self.connection.door
        return bool(door and door.private and door.embedded) and not self.market.has_known(key)

    def sender(self, payer: Key | None) -> Signer:
        """Who carries a signed message. On an embedded chain gas is free, so anyone may."""
        ledger = self.connection.ledger
        if ledger and ledger.manifest.embedded:
            return cast("Signer", Keys.create())
        if payer is None:
            raise InputError("a market on a node needs a key to pay for gas")
        return payer.signer

    def provide_gas(self, address: str) -> None:
        """Gives the key coins to pay for gas, but only in a rehearsal."""
        if (ledger := self.connection.ledger) and ledger.manifest.simulated:
            self.market.chain.provide_gas(address)

    def within_reach(self) -> list[Account]:
        """Every participant, or on a closed ledger those that the signed-in key acts for."""
        door = self.connection.door
        is_closed = door and door.private and self.settings.ledger_open_to == "auditors"
        only = door.only_accounts() if door and is_closed else None
        return self.market.participants() if only is None else [*map(self.market.account, only)]

    def find(self, source: str, who: str, among: list[Account] | None = None) -> Account:
        """By its name, its role or its address. `source` tells a person where `who` came from."""
        accounts = [*map(self.market.account, ROLES), *(among or self.market.participants())]
        if len(who) == 42 and who.startswith("0x"):
            # Money sent to an address must not reach someone who took it for a name.
            address = address_in(source, who)
            accounts = [account for account in accounts if account.key == address]
        else:
            who = parse_name(who)
        try:
            return find_account(accounts, who)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def feeder(self, digest: bytes) -> "Feeder":
        from oracle.grid.feeder import Feeder

        document = self.connection.documents.get(digest)
        if document is None:
            raise InputError(
                f"the market's feeder, {digest.hex()}.json, is not among the published inputs "
                f"(with {Choice('rpc')}, the folder in {Choice('inputs')})"
            )
        return Feeder.from_bytes(document, "the market's feeder")

    def money(self, amount: int) -> str:
        return money_text(amount, self.settings)

    def time(self, timestamp: int) -> str:
        return time_text(timestamp, self.settings)

    def day_at(self, timestamp: int) -> date:
        return local_time(timestamp, self.settings).date()

    def oldest_day(self) -> date:
        return oldest_day_at(self.market.chain.now(), self.settings)


def oldest_day_at(now: int, settings: Settings) -> date:
    """The earliest that can still be opened or mended, with an hour to spare for the work."""
    reach = settings.rules.correction_days * 86_400
    return local_time(now - reach + 3_600, settings).date() + timedelta(days=1)


def find_account(accounts: Sequence[Account], who: str) -> Account:
    name = unicodedata.normalize("NFC", who)
    # An address first, as anyone could take another's address for a name.
    found = [account for account in accounts if account.key.lower() == who.lower()]
    found = found or [account for account in accounts if account.name == name]
    if len(found) > 1:
        raise InputError(f"{quoted(who)} names two accounts; give an address")
    if not found:
        raise UnknownAccount(who, did_you_mean(name, (account.name for account in accounts)))
    return found[0]


def membership_of(market: Market, account: Account, wish: str) -> Membership:
    """`wish` completes "nobody can", for a market that has no memberships."""
    market.rules.require("signed_actions", wish)
    if account.id in ROLES or account.membership is None:
        raise InputError(f"the {account.name} is not a member")
    return account.membership


def unclosed_days(market: Market) -> list[Day]:
    return [day for day in map(market.day, market.active_days()) if day.stage != Stage.CLOSED]


def days_in_progress(market: Market) -> list[Day]:
    """The unclosed days, and those that wait for readings with no money at stake.

    A contract need not list the latter among its active days.
    """
    found = {state.terms.day: state for state in unclosed_days(market)}
    day, since = market.last_day(), market.chain.now() - MOST_READINGS_DAYS * 86_400
    while market.rules.restates and day and (state := found.get(day) or market.find_day(day)):
        if state.terms.end < since:
            break
        found[day], day = state, day - timedelta(days=1)
    return [state for _, state in sorted(found.items()) if state.stage != Stage.CLOSED]


def read_stored(kind: type[S], path: Path) -> S:
    return kind.from_bytes(read_bytes(path, MOST_JSON_BYTES), str(path))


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
