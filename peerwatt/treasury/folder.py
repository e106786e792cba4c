"""The treasury: what `peerwatt bill` keeps in a ledger folder, with its keys under one password."""

import fcntl
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import date
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path

from eth_account import Account as Keys
from eth_account.hdaccount import key_from_seed

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from ledger.chains.embedded import LONGEST_PAUSE_DAYS
from ledger.disk import write_file
from ledger.errors import DateInDoubt
from ledger.folder import own_chain, read_manifest, server_of
from ledger.market.values import Account
from oracle.settings.payee import Payee
from oracle.settings.settings import Settings
from peerwatt.files.market import parse_market
from peerwatt.files.options import DETECT
from peerwatt.files.roster import Roster
from peerwatt.notes import note
from peerwatt.roles import backups, setup
from peerwatt.roles.roster import roster_in
from peerwatt.roles.session.connection import MarketLocation, connect
from peerwatt.roles.session.keystore import HeldKey, Key, write_keystore
from peerwatt.roles.session.session import Session
from peerwatt.treasury.issued import IssuedBills

_DRAFT = f".{backups.TREASURY}"
# A treasurer may bill by the quarter, and she sees the dates before she agrees.
_LONGEST_PAUSE_DAYS = 100
_KEYS = ("operator", "utility", "oracle", "homes")


def no_password() -> str:
    raise InputError("this needs the treasurer's password")


class Treasury:
    """`password` is called at most once, and only when something is to be signed."""

    def __init__(self, ledger: Path, password: Callable[[], str] = no_password) -> None:
        self.ledger, self.path, self._password = ledger, ledger / backups.TREASURY, cache(password)
        self.is_today: Callable[[DateInDoubt], bool] = lambda _: False
        """A front end that can ask a person on the spot puts its question here."""
        self.unfinished = ledger / f"{_DRAFT}.unfinished"
        """It is there from a command's first write to its backup."""
        self.keys, self.market_file = self.path / "keys", self.path / "market.toml"
        self.meters, self.bills = self.path / "meters", IssuedBills(self.path / "bills")
        self.operator, self.utility, self.oracle, self._homes = (
            Key(self.keys / f"{name}.json", self._password) for name in _KEYS
        )

    @classmethod
    def of(cls, ledger: Path | None, operator: Key | None) -> "Treasury | None":
        """The folder's, if it has one, for whoever has the operator's key from elsewhere."""
        password = operator.password if operator else no_password
        if ledger is None or not (treasury := cls(ledger, password)).exists:
            return None
        treasury.operator = operator or treasury.operator
        return treasury

    @property
    def has_ledger(self) -> bool:
        return read_manifest(self.ledger) is not None

    @property
    def exists(self) -> bool:
        return self.keys.is_dir()

    def require(self) -> None:
        if self.has_ledger and (self.ledger / _DRAFT).is_dir() and not self.path.exists():
            (self.ledger / _DRAFT).rename(self.path)  # `found` was killed at its last step.
        if not self.has_ledger:
            raise InputError(f"{self.ledger} is not a ledger folder; `peerwatt bill` makes one")
        if not self.exists:
            raise InputError(
                f"`peerwatt bill` did not make {self.ledger}, so it lacks the keys; put the "
                f"operator's and the utility's keystores, under one password, in {self.keys}, as "
                "operator.json and utility.json"
            )

    def found(self, settings: Settings, simulated_start: int | None, report: Report) -> None:
        """The keys are on disk before the ledger is, so that no kill leaves it without them."""
        if not self._password():
            raise InputError("the password is empty")
        self.ledger.mkdir(parents=True, exist_ok=True)
        with self.locked():
            if not self.has_ledger:
                report("Making the keys")
                self._found(settings, simulated_start)
            self.require()

    def _found(self, settings: Settings, simulated_start: int | None) -> None:
        password, keys = self._password(), self.ledger / _DRAFT / self.keys.name
        shutil.rmtree(keys.parent, ignore_errors=True)
        keys.parent.mkdir(0o700)
        keys.mkdir(0o700)
        for key in (self.operator, self.utility, self.oracle, self._homes):
            key.signer = Keys.create()
            write_keystore(keys / key.path.name, password, key.signer)
        setup.create(
            self.ledger,
            HeldKey(self.operator.signer),
            settings,
            utility=self.utility.signer.address,
            oracle=self.oracle.signer.address,
            simulated_start=simulated_start,
        )

    def home_key(self, nickname: str) -> Key:
        """Derived as a wallet's are (BIP 32), so that a home costs no keystore and no backup."""
        digest = sha256(nickname.encode()).digest()
        steps = (f"{int.from_bytes(digest[at : at + 4]) >> 1}'" for at in (0, 4, 8))
        return HeldKey(Keys.from_key(key_from_seed(self._seed, "/".join(["m", *steps]))))

    def held_key(self, account: Account) -> Key | None:
        """None where the member holds her own."""
        key = self.home_key(account.name) if self._homes.path.exists() else None
        return key if key and key.address == account.key else None

    @cached_property
    def _seed(self) -> bytes:
        if not self._homes.path.exists():
            _ = self.operator.signer  # Only the operator's password may become the seed's.
            write_keystore(self._homes.path, self._password())
        return bytes(self._homes.signer.key)

    def roster(self) -> Roster:
        return roster_in(self.ledger)

    def payee(self) -> Payee | None:
        file = self.market_file
        return parse_market(file, DETECT, None).payee if file.exists() else None

    def require_date(self) -> None:
        """Raises `DateInDoubt` where the clock is too far ahead, until `confirm_date`."""
        with own_chain(self.ledger) as chain:
            try:
                if chain:
                    chain.require_date(_LONGEST_PAUSE_DAYS)
            except DateInDoubt as doubt:
                if not self.is_today(doubt):
                    raise
                self.confirm_date(doubt.today)

    def confirm_date(self, today: date) -> None:
        with own_chain(self.ledger) as chain:
            if chain:
                chain.confirm_date(today)

    def _vouch_for_date(self) -> None:
        """The chain, or its server, allows a shorter pause than a treasurer's commands do."""
        self.require_date()
        with own_chain(self.ledger) as chain:
            idle = chain.idle_seconds() if chain else 0
            if chain and idle > (LONGEST_PAUSE_DAYS - 1) * 86_400:
                chain.confirm_date(date.fromtimestamp(chain.now()))
            elif idle < -86_400:
                note("Warning: this computer's clock is behind the ledger, whose date is used.")

    @contextmanager
    def reading(self) -> Iterator[Session]:
        self.require()
        with connect(MarketLocation(self.ledger)) as connection:
            yield Session(connection)

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """While the folder is served, its server is the one writer, and is handed the work."""
        self.require()
        self._vouch_for_date()
        with ExitStack() as stack:
            stack.enter_context(self.locked())
            if url := server_of(self.ledger):
                own = stack.enter_context(self.reading()).connection
                there = MarketLocation(url, chain_id=own.market.chain.chain_id)
                served = stack.enter_context(connect(there, keys=[self.operator]))
                yield Session(replace(served, ledger=own.ledger))
            else:
                setup.mend_host_key(self.ledger, self.operator)
                here = MarketLocation(self.ledger)
                yield Session(stack.enter_context(connect(here, write=True)))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Commands and the service take turns, since they sign with the same keys."""
        with (self.ledger / f"{_DRAFT}.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def backup_folder(self, given: Path | None = None) -> Path:
        ledger = self.ledger.resolve()
        if given and given.resolve().is_relative_to(ledger):
            raise InputError(f"{Choice('backups')} would be lost with the ledger; keep it outside")
        named = self.ledger if self.ledger.name == ledger.name else ledger
        return given or named.with_name(f"{named.name}-backups")

    def back_up(self, folder: Path | None = None, report: Report = silent) -> Path:
        """Not while `writing`, since it waits for the same lock."""
        with self.locked():
            backup = backups.write_backup(self.ledger, self.backup_folder(folder), None, report)
            self.unfinished.unlink(missing_ok=True)
            return backup

    def begin(self, where: str = "") -> None:
        """A killed command's note of where it began stays, until `finish`."""
        if not (self.unfinished.exists() and self.unfinished.read_text().strip()):
            write_file(self.unfinished, f"{where}\n".encode())

    def finish(self, report: Report = silent) -> None:
        if self.unfinished.exists():
            self.back_up(report=report)
