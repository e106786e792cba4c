"""A ledger folder as the records of its export."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from clearing.errors import InputError, PeerwattError
from clearing.progress import Report, silent
from ledger.chains.chain import Log
from ledger.chains.embedded import EmbeddedChain
from ledger.errors import LedgerDamaged, LedgerError
from ledger.formats.documents import Documents, Undamaged
from ledger.formats.export import BlockRecord, Document, End, Header, Record, record_line
from ledger.formats.folder import Ledger, open_ledger, read_manifest
from ledger.market.events import SlotSettled
from ledger.market.versions import VERSIONS
from oracle.settings.publishing import Inputs
from peerwatt.audit.scene import their_fault

# After slot, price and volume, in the data of `SlotSettled`.
_INPUTS = slice(96, 128)


def write_export(
    folder: Path,
    file: BinaryIO,
    progress: Report = silent,
    on_missing: Callable[[bytes], None] = lambda digest: None,
) -> End:
    """Stream the ledger as it stands now. `on_missing` hears of each document that it lacks."""
    manifest = read_manifest(folder)
    if manifest is not None and not manifest.embedded:
        raise LedgerError(
            f"the market of {folder} is on a node, whose chain cannot be replayed from a file. "
            f"Give an auditor its address, {manifest.market}, and the folder {folder / 'inputs'} "
            "for `peerwatt audit --rpc`"
        )
    with ExitStack() as stack:
        with reading_stored():
            ledger = stack.enter_context(open_ledger(folder))
            blocks = ledger.market.chain.head().number
        for record in ledger_records(ledger, on_missing):
            file.write(record_line(record))
            if isinstance(record, BlockRecord):
                progress("Exporting blocks", record.number, blocks)
    assert isinstance(record, End)
    return record


def ledger_records(
    ledger: Ledger, on_missing: Callable[[bytes], None] = lambda digest: None
) -> Iterator[Record]:
    """Up to the head seen at the start, whatever a writer adds meanwhile."""
    chain, address = ledger.market.chain, ledger.market.address
    assert isinstance(chain, EmbeddedChain)
    names, documents = DocumentNames(), Undamaged(ledger.documents)
    with reading_stored():
        head = chain.head()
        yield Header(chain.chain_id, address, ledger.manifest.simulated)
        for number in range(head.number + 1):
            block, raw = chain.block(number), b"".join(chain.raw_transactions(number))
            assert block is not None
            yield BlockRecord(number, block.timestamp, block.hash, block.state_root, raw or None)
            logs = chain.logs(address, number, number, [[ledger.market.topic_of(SlotSettled)]])
            for digest in names.first_named(logs, documents):
                if (content := documents.get(digest)) is None:
                    on_missing(digest)
                else:
                    yield Document(content)
        yield End(head.number, head.hash)


@contextmanager
def reading_stored() -> Iterator[None]:
    """A record that was altered with its checksum fails somewhere inside py-evm."""
    try:
        yield
    except PeerwattError:
        raise
    except Exception as error:
        raise LedgerDamaged(f"the ledger is damaged: {their_fault(error)}") from error


class DocumentNames:
    """Decides which documents an export holds, and where, for its writer and its reader."""

    def __init__(self) -> None:
        self._named: set[bytes] = set()
        self._topics = {(version.topic_of(SlotSettled),) for version in VERSIONS}

    def first_named(self, logs: Iterable[Log], documents: Documents) -> Iterator[bytes]:
        """A day's inputs, and then the feeder that they name, each unless named before."""
        for log in logs:
            if log.topics[:1] not in self._topics or not self._is_new(digest := log.data[_INPUTS]):
                continue
            yield digest
            feeder = None
            with suppress(InputError):
                feeder = Inputs.from_bytes(documents.get(digest) or b"").feeder
            if feeder is not None and self._is_new(feeder):
                yield feeder

    def _is_new(self, digest: bytes) -> bool:
        new = digest not in self._named
        self._named.add(digest)
        return new
