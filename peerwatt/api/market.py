"""A market for programs. Results are plain dicts, in the shapes of the released JSON."""

import datetime as dt
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypeAlias

from clearing.errors import InputError
from ledger.errors import LedgerError
from ledger.market.market import OPERATOR, UTILITY
from peerwatt.books.cache import FILE, Index, read_books
from peerwatt.books.day import IndexedDay
from peerwatt.books.statement import account_statement
from peerwatt.files.options import FileOptions
from peerwatt.reports.statement import statement_json
from peerwatt.roles.offers.delivery import send_offer
from peerwatt.roles.offers.drafts import GivenOrders, prepare_offer, sign_draft
from peerwatt.roles.session import connection
from peerwatt.roles.session.connection import TIMEOUT_SECONDS, MarketLocation
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, find_account
from peerwatt.server.explorer.views.days import day_view

PathLike = str | os.PathLike[str]

if TYPE_CHECKING:
    import pandas as pd

    Orders: TypeAlias = PathLike | Sequence[Mapping[str, object]] | pd.DataFrame


@contextmanager
def connect(
    ledger: PathLike | None = None,
    *,
    rpc: str | None = None,
    address: str | None = None,
    chain_id: int | None = None,
    confirmations: int = 0,
    timeout: float = TIMEOUT_SECONDS,
    max_fee: float | None = None,
    keystore: PathLike | None = None,
    password: str | None = None,
) -> Iterator["Client"]:
    """Reach a market by its ledger's folder or URL, or else by a node's `rpc` and its `address`.

    A private market's URL needs the `keystore` of a member, a role or a named auditor.
    """
    if (keystore is None) != (password is None):
        raise InputError("give keystore and password together")
    keys = [] if keystore is None else [Key(Path(keystore), lambda: password or "")]
    if confirmations < 0 or timeout <= 0:
        raise InputError("confirmations cannot be negative, and timeout must be above 0")
    source = None if ledger is None else os.fspath(ledger)
    location = MarketLocation(source, rpc, address, None, chain_id, confirmations, timeout, max_fee)
    with ExitStack() as stack:
        yield Client(location, stack, keys)


class Client:
    """What `connect` gives. Each call sees the market as it stands then."""

    def __init__(
        self, location: MarketLocation, stack: ExitStack, keys: Sequence[Key] = ()
    ) -> None:
        self._location, self._stack = location, stack
        reached = self._stack.enter_context(connection.connect(location, keys=keys))
        self._market, self._ledger = reached.market, reached.ledger
        self._index: Index | None = None
        self._closed = False
        stack.callback(self._mark_closed)

    def day(self, date: dt.date | str) -> dict[str, Any]:
        """Its stage, each slot's price and volume, and each participant's outcome."""
        self._require_open()
        day = _day(date)
        if self._index is None:
            folder = Path(self._stack.enter_context(TemporaryDirectory(prefix="peerwatt-")))
            self._index = self._stack.enter_context(closing(Index(folder / FILE, self._market)))
        self._index.catch_up()
        if self._index.fault:
            raise LedgerError(self._index.fault)
        with self._index.snapshot() as snapshot:
            return day_view(IndexedDay(snapshot, day)).model_dump(mode="json")

    def statement(self, participant: str) -> dict[str, Any]:
        """One account's whole history, by its name or address, or `utility` or `operator`."""
        self._require_open()
        market = self._market
        accounts = [*market.participants(), market.account(UTILITY), market.account(OPERATOR)]
        account = find_account(accounts, participant).id
        found = read_books(market, self._ledger, lambda books: account_statement(books, account))
        return statement_json(found)

    def submit_offer(
        self,
        orders: "Orders",
        *,
        keystore: PathLike,
        password: str,
        date: dt.date | str | None = None,
    ) -> dict[str, Any]:
        """Sign and submit a day's orders in place of any earlier offer, and return the receipt."""
        self._require_open()
        key, day = Key(Path(keystore), lambda: password), None if date is None else _day(date)
        given = _given(orders)
        # A folder has one writer, so that place is held no longer than this takes.
        with connection.connect(self._location, write=True, keys=[key]) as writer:
            session = Session(writer)
            draft = prepare_offer(session, session.account(key), given, day)
            draft.require_funded()
            return send_offer(session, sign_draft(draft, key), key).to_dict()

    def _mark_closed(self) -> None:
        self._closed = True

    def _require_open(self) -> None:
        if self._closed:
            raise LedgerError("the connection is closed; use it inside its `with` block")


def _given(orders: "Orders") -> GivenOrders | None:
    if isinstance(orders, str | os.PathLike):
        return GivenOrders(Path(orders))
    import pandas as pd

    from peerwatt.files.frame import frame_sheet

    frame = pd.DataFrame(orders)
    if not len(frame):
        return None
    return GivenOrders(frame_sheet(frame, "orders"), FileOptions(decimal="point"))


def _day(given: dt.date | str) -> dt.date:
    """A datetime is refused: which day it falls on depends on the time zone."""
    try:
        return dt.date.fromisoformat(str(given))
    except ValueError:
        raise InputError(f"{given!r} is not a date such as 2027-03-01") from None
