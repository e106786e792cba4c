"""A market for programs. Results are dicts and DataFrames with the released JSON's fields."""

import datetime as dt
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from eth_utils import to_checksum_address

from clearing.errors import InputError
from ledger.chains import evm
from ledger.errors import LedgerError
from ledger.market.market import OPERATOR, UTILITY
from peerwatt.api.given import PathLike, given_day, given_table, options_for
from peerwatt.audit.history import Expected
from peerwatt.audit.report import AuditReport
from peerwatt.audit.sources import audit_export, audit_folder, audit_node, check_cache
from peerwatt.books.cache import FILE, Index, read_books
from peerwatt.books.day import IndexedDay
from peerwatt.books.statement import account_statement
from peerwatt.reports.statement import statement_json
from peerwatt.roles.days import LiveOracle
from peerwatt.roles.offers.delivery import send_offer
from peerwatt.roles.offers.drafts import GivenOrders, prepare_offer, sign_draft
from peerwatt.roles.session import connection
from peerwatt.roles.session.connection import TIMEOUT_SECONDS, MarketLocation
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, find_account
from peerwatt.server.explorer.views.days import day_view
from peerwatt.server.explorer.views.slots import reading_views, trade_views
from peerwatt.server.values import View

if TYPE_CHECKING:
    import pandas as pd
    from web3 import Web3
    from web3.contract import Contract

    from ledger.chains.node import NodeChain
    from peerwatt.api.given import Table

_TRADE_COLUMNS = {
    **dict.fromkeys(("slot", "buyer", "seller"), str),
    **dict.fromkeys(("kwh", "buyer_pays", "seller_receives"), float),
    **dict.fromkeys(("wheeling", "buyer_wheeling", "seller_wheeling", "spread"), float),
}
_READING_COLUMNS = {
    **dict.fromkeys(("slot", "participant"), str),
    **dict.fromkeys(("import_kwh", "export_kwh", "deviation_kwh", "shared_kwh", "owed"), float),
    "standing_charge": float,
    "estimated": bool,
}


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
    inputs: PathLike | None = None,
) -> Iterator["Client"]:
    """Reach a market by its ledger's folder or URL, or else by a node's `rpc` and its `address`.

    A private market's URL needs the `keystore` of a member, a role or a named auditor. A node
    keeps no documents, so the oracle and an auditor name their folder in `inputs`.
    """
    if (keystore is None) != (password is None):
        raise InputError("give keystore and password together")
    keys = [] if keystore is None else [Key(Path(keystore), lambda: password or "")]
    if confirmations < 0 or timeout <= 0:
        raise InputError("confirmations cannot be negative, and timeout must be above 0")
    source = None if ledger is None else os.fspath(ledger)
    kept = None if inputs is None else Path(inputs)
    location = MarketLocation(source, rpc, address, kept, chain_id, confirmations, timeout, max_fee)
    with ExitStack() as stack:
        yield Client(location, stack, keys)


class Client:
    """What `connect` gives. Each call sees the market as it stands then."""

    def __init__(
        self, location: MarketLocation, stack: ExitStack, keys: Sequence[Key] = ()
    ) -> None:
        self._location, self._stack, self._keys = location, stack, keys
        self._reached = self._stack.enter_context(connection.connect(location, keys=keys))
        self._market, self._ledger = self._reached.market, self._reached.ledger
        self._index: Index | None = None
        self._closed = False
        stack.callback(self._mark_closed)

    @cached_property
    def web3(self) -> "Web3":
        """On the market's chain. It signs in, and signs transactions, with `connect`'s keystore."""
        self._require_open()
        return self._node().web3(self._keys[0].signer if self._keys else None)

    @cached_property
    def contract(self) -> "Contract":
        """The market's contract, on `web3`."""
        address = to_checksum_address(self._market.address)
        return self.web3.eth.contract(address, abi=self._market.artifact.abi)

    def day(self, date: dt.date | str) -> dict[str, Any]:
        """Its stage, each slot's price and volume, and each participant's outcome."""
        with self._indexed(date) as day:
            return day_view(day).model_dump(mode="json")

    def trades(self, date: dt.date | str) -> "pd.DataFrame":
        """A row for each trade of the day's auction."""
        with self._indexed(date) as day:
            return _frame(trade_views(day, day.trades), _TRADE_COLUMNS)

    def readings(self, date: dt.date | str) -> "pd.DataFrame":
        """A row for each reading, as it was last posted."""
        with self._indexed(date) as day:
            views = [it for slot in day.metered for it in reading_views(day, day.readings_in(slot))]
        return _frame(views, _READING_COLUMNS)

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
        orders: "Table",
        *,
        keystore: PathLike,
        password: str,
        date: dt.date | str | None = None,
    ) -> dict[str, Any]:
        """Sign and submit a day's orders in place of any earlier offer, and return the receipt."""
        self._require_open()
        key, day = Key(Path(keystore), lambda: password), None if date is None else given_day(date)
        table = given_table(orders, "orders")
        given = None if table is None else GivenOrders(table, options_for(table))
        # A folder has one writer, so that place is held no longer than this takes.
        with connection.connect(self._location, write=True, keys=[key]) as writer:
            session = Session(writer)
            draft = prepare_offer(session, session.account(key), given, day)
            draft.require_funded()
            return send_offer(session, sign_draft(draft, key), key).to_dict()

    def settle(
        self,
        date: dt.date | str,
        *,
        keystore: PathLike,
        password: str,
        background: PathLike | None = None,
    ) -> dict[str, Any]:
        """As the oracle, check the grid and settle a day whose gate has closed. Returns `day`."""
        self._require_open()
        key, day = Key(Path(keystore), lambda: password), given_day(date)
        loads = None if background is None else Path(background)
        with connection.connect(self._location, write=True, keys=[key]) as writer:
            LiveOracle(Session(writer), key, background=loads).settle(day)
        return self.day(day)

    def _audit(self, stock_evm: bool) -> AuditReport:
        self._require_open()
        door, market = self._reached.door, self._market
        if self._location.rpc:
            if stock_evm:
                raise InputError("stock_evm is for a replay, and a node's chain is not replayed")
            report = audit_node(self._node(), market.address, self._reached.documents)
            if self._ledger:
                check_cache(report, self._ledger)
            return report
        if self._ledger:
            return audit_folder(self._ledger.path)
        assert door is not None
        with TemporaryDirectory(prefix="peerwatt-") as folder:
            with (export := Path(folder, "export.jsonl")).open("wb") as file:
                door.download_export(file)
            return audit_export(
                export, Expected(chain_id=market.chain.chain_id, market=market.address)
            )

    def _node(self) -> "NodeChain":
        from ledger.chains.node import NodeChain

        if not isinstance(self._market.chain, NodeChain):
            raise InputError("web3 needs a node or a URL; serve the folder with `peerwatt serve`")
        return self._market.chain

    @contextmanager
    def _indexed(self, date: dt.date | str) -> Iterator[IndexedDay]:
        self._require_open()
        day = given_day(date)
        if self._index is None:
            folder = Path(self._stack.enter_context(TemporaryDirectory(prefix="peerwatt-")))
            self._index = self._stack.enter_context(closing(Index(folder / FILE, self._market)))
        self._index.catch_up()
        if self._index.fault:
            raise LedgerError(self._index.fault)
        with self._index.snapshot() as snapshot:
            yield IndexedDay(snapshot, day)

    def _mark_closed(self) -> None:
        self._closed = True

    def _require_open(self) -> None:
        if self._closed:
            raise LedgerError("the connection is closed; use it inside its `with` block")


def audit_ledger(source: PathLike | Client, *, stock_evm: bool = False) -> dict[str, Any]:
    """Audit an export, a ledger folder, or a market from `connect`. A finding raises nothing."""
    with evm.stock_evm(stock_evm):
        if isinstance(source, Client):
            return source._audit(stock_evm).to_dict()
        if not (path := Path(source)).exists():
            raise InputError(f"there is no {source}; for a URL, give the market from `connect`")
        return (audit_folder if path.is_dir() else audit_export)(path).to_dict()


def _frame(views: Sequence[View], columns: Mapping[str, type]) -> "pd.DataFrame":
    """Made from the JSON, so that the two have the same figures. An account goes by its name."""
    import pandas as pd

    records = (view.model_dump(mode="json") for view in views)
    rows = [
        [cell["name"] if isinstance(cell := record[key], dict) else cell for key in columns]
        for record in records
    ]
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)
