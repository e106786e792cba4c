"""Runs an export's blocks on a fresh EVM, and hands the market's events to the auditor."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from ledger.chains.chain import Log, Receipt, Transaction
from ledger.chains.embedded import EmbeddedChain
from ledger.errors import LedgerDamaged, Reverted
from ledger.formats.documents import DocumentFolder, digest_of
from ledger.formats.export import BlockRecord, Document, End, Header, Record
from ledger.hex import to_hex
from ledger.market.contract import named_refusal
from ledger.market.market import Market
from ledger.market.versions import open_market
from peerwatt.audit.auditor import Auditor
from peerwatt.audit.contract_state import check_code, read_holdings
from peerwatt.audit.export_records import DocumentNames, errors_as_damage, settings_in
from peerwatt.audit.history import History
from peerwatt.audit.location import source_fault
from peerwatt.audit.report import SIMULATED, AuditReport, Finding
from peerwatt.audit.table_store import TableStore


class _Broken(Exception):
    """The chain stops being a chain here."""

    def __init__(self, message: str, expected: str | None = None, found: str | None = None) -> None:
        self.finding = Finding("chain", message, expected=expected, found=found)


class Replay:
    def __init__(
        self,
        report: AuditReport,
        records: Iterator[Record],
        history: History,
        scratch: Path,
        stored: Market | None = None,
    ) -> None:
        """`stored` is a folder's own market. Statements are read from it, so it must agree."""
        self._report, self._records, self._history = report, records, history
        self._scratch, self._stored = scratch, stored
        self._documents, self._names = DocumentFolder(scratch / "inputs"), DocumentNames()
        self._number: int | None = None
        self._next: Record | None = None

    def run(self, on_block: Callable[[int], None]) -> None:
        try:
            with ExitStack() as stack:
                self._run(stack, on_block)
        except _Broken as error:
            self._report.add(replace(error.finding, block=self._number))
        except LedgerDamaged as error:
            self._report.add(Finding("chain", str(error), self._number))

    def _run(self, stack: ExitStack, on_block: Callable[[int], None]) -> None:
        report = self._report
        header = self._advance()
        if not isinstance(header, Header):
            raise _Broken("the export has lost its first line")
        report.chain_id, report.market = header.chain_id, header.market
        report.note(
            SIMULATED
            if header.simulated
            else "One writer orders this chain and sets its times. Only a head or a receipt "
            "kept elsewhere can show that it rewrote history."
        )
        self._number = 0
        self._advance()
        chain = stack.enter_context(closing(self._fresh_chain(header)))
        tables = stack.enter_context(closing(TableStore(self._scratch)))
        market = open_market(chain, header.market)
        auditor = Auditor(
            report, market, self._documents, tables, self._history, not header.simulated
        )
        deployment: Transaction | None = None

        while isinstance(block := self._next, BlockRecord):
            on_block(block.number)
            receipt = self._mine(chain, block)
            logs = [log for log in receipt.logs if log.address == header.market] if receipt else []
            if receipt and receipt.created == header.market:
                deployment = chain.transaction(receipt.transaction)
                auditor.use_contract(open_market(chain, header.market))
            self._history.see_block(last := block, settings_in(logs))
            self._number += 1
            self._advance()
            self._take_documents(logs, header)
            auditor.follow(block.timestamp, logs)
        end = self._require_end(header)
        report.completed.add("chain")
        if self._stored:
            self._history.note_folder()
        else:
            domain, live = open_market(chain, header.market).domain, not header.simulated
            self._history.check_signature(end.head, header.signed, domain, last, live)

        check_code(report, chain, header.market, deployment)
        # A folder's records are checked as they are read, against the root that was replayed.
        market = self._stored or open_market(chain, header.market)
        auditor.finish(read_holdings(report, market.at(self._number - 1)))

    def _advance(self) -> Record | None:
        self._next = next(self._records, None)
        return self._next

    def _fresh_chain(self, header: Header) -> EmbeddedChain:
        if not isinstance(self._next, BlockRecord):
            raise _Broken("the export has no first block")
        return EmbeddedChain(
            self._scratch / "chain.sqlite",
            header.chain_id,
            simulated=header.simulated,
            write=True,
            genesis_time=self._next.timestamp,
            durable=False,
        )

    def _mine(self, chain: EmbeddedChain, block: BlockRecord) -> Receipt | None:
        if block.number != self._number:
            numbers = f"block {self._number}", f"block {block.number}"
            raise _Broken("a block is missing, repeated or out of order", *numbers)
        receipt = None
        try:
            if block.number or block.transaction:
                receipt = chain.mine(block.transaction, block.timestamp)
        except Reverted as error:
            raise _Broken(f"its transaction fails: {named_refusal(error.data)}") from None
        except Exception as error:
            raise _Broken(f"the block does not replay: {source_fault(error)}") from None
        head = chain.head()
        for what, replayed, stated in (
            ("state root", head.state_root, block.state_root),
            ("hash", head.hash, block.hash),
        ):
            if replayed != stated:
                raise _Broken(
                    f"the block replays to another {what}", to_hex(replayed), to_hex(stated)
                )
        if self._stored and receipt:
            with errors_as_damage():
                stored = self._stored.chain.receipt(receipt.transaction)
            if stored != receipt:
                raise _Broken("the folder's stored events are not the replayed ones")
        self._report.head, self._report.head_hash = head.number, head.hash
        return receipt

    def _take_documents(self, logs: list[Log], header: Header) -> None:
        self._take(self._names.first_named(logs, self._documents))
        if header.format > 1 and isinstance(self._next, Document):
            self._take(self._names.waiting())
            if isinstance(self._next, BlockRecord):
                raise _Broken("a feeder that no settled day names comes before the last block")
        while isinstance(self._next, Document):
            message = "the export holds a document that this block does not call for"
            found = digest_of(self._next.content).hex()
            self._report.add(Finding("chain", message, self._report.head, found=found))
            self._advance()

    def _take(self, digests: Iterable[bytes]) -> None:
        for digest in digests:
            if isinstance(self._next, Document) and digest_of(self._next.content) == digest:
                self._documents.put(self._next.content)
                self._advance()

    def _require_end(self, header: Header) -> End:
        end, report = self._next, self._report
        if end is None:
            raise _Broken("the export is cut short: it has no last line")
        if not isinstance(end, End):
            raise _Broken("the export's first line is repeated")
        assert report.head_hash is not None
        if (end.number, end.hash) != (report.head, report.head_hash):
            raise _Broken(
                "the export does not end at the block that its last line names",
                f"block {end.number}, {to_hex(end.hash)}",
                f"block {report.head}, {to_hex(report.head_hash)}",
            )
        if end.head and not header.signed:
            raise _Broken("the export has a signed head, and its first line says that it has none")
        if self._advance() is not None:
            raise _Broken("the export goes on after its last line")
        return end
