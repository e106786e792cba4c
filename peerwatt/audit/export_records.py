"""A ledger folder as the records of an export, which is the form that a replay reads."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from clearing.errors import InputError, PeerwattError
from ledger.chains.chain import Block, Log
from ledger.chains.embedded import EmbeddedChain
from ledger.errors import LedgerDamaged
from ledger.folder import Ledger
from ledger.formats.documents import Documents, Undamaged
from ledger.formats.export import FORMAT, BlockRecord, Document, End, Header, Record
from ledger.market.events import SettingsPublished, SlotSettled
from ledger.market.versions import VERSIONS, decode_event
from oracle.settings.published import Inputs, Published
from peerwatt.audit.location import source_fault

# After slot, price and volume, in the data of `SlotSettled`.
_INPUTS = slice(96, 128)
_SETTINGS = {(version.topic_of(SettingsPublished),) for version in VERSIONS}


def ledger_records(
    ledger: Ledger, head: Block, on_missing: Callable[[bytes], None] = lambda digest: None
) -> Iterator[Record]:
    """Up to `head`, whatever a writer adds meanwhile. They are not signed."""
    chain, address = ledger.market.chain, ledger.market.address
    assert isinstance(chain, EmbeddedChain)
    names, documents, topics = DocumentNames(), Undamaged(ledger.documents), _naming_topics(ledger)
    with errors_as_damage():
        yield Header(chain.chain_id, address, ledger.manifest.simulated, FORMAT)
        for number in range(head.number + 1):
            block, raw = chain.block(number), b"".join(chain.raw_transactions(number))
            assert block is not None
            yield BlockRecord(number, block.timestamp, block.hash, block.state_root, raw or None)
            logs = chain.logs(address, number, number, topics)
            for digest in names.first_named(logs, documents):
                if (content := documents.get(digest)) is None:
                    on_missing(digest)
                else:
                    yield Document(content)
        yield from map(Document, filter(None, map(documents.get, names.waiting())))
        yield End(head.number, head.hash)


def settings_in(logs: Iterable[Log]) -> Iterator[bytes]:
    for log in logs:
        if log.topics[:1] in _SETTINGS:
            try:
                event = decode_event(log)
            except Exception as error:  # The auditor reports what a false contract emits.
                source_fault(error)
            else:
                assert isinstance(event, SettingsPublished)
                yield event.settings


def has_waiting_feeder(ledger: Ledger, head: Block) -> bool:
    """Whether the folder holds a published feeder that no settled day has named."""
    names, documents, market = DocumentNames(), Undamaged(ledger.documents), ledger.market
    logs = market.chain.logs(market.address, 0, head.number, _naming_topics(ledger))
    for _ in names.first_named(logs, documents):
        pass
    return any(map(documents.get, names.waiting()))


def _naming_topics(ledger: Ledger) -> list[list[bytes]]:
    return [[ledger.market.topic_of(kind) for kind in (SlotSettled, SettingsPublished)]]


@contextmanager
def errors_as_damage() -> Iterator[None]:
    """A record that was altered with its checksum fails somewhere inside py-evm."""
    try:
        yield
    except PeerwattError:
        raise
    except Exception as error:
        raise LedgerDamaged(f"the ledger is damaged: {source_fault(error)}") from error


class DocumentNames:
    """Decides which documents an export holds, and where, for its writer and its reader."""

    def __init__(self) -> None:
        self._named: set[bytes] = set()
        self._published: list[bytes | None] = []
        self._topics = {(version.topic_of(SlotSettled),) for version in VERSIONS}

    def first_named(self, logs: Iterable[Log], documents: Documents) -> Iterator[bytes]:
        """A day's inputs, and then the feeder that they name, each unless named before."""
        for log in logs:
            for settings in settings_in([log]):
                with suppress(InputError):
                    self._published.append(Published.from_bytes(settings).feeder)
            if log.topics[:1] not in self._topics or not self._is_new(digest := log.data[_INPUTS]):
                continue
            yield digest
            feeder = None
            with suppress(InputError):
                feeder = Inputs.from_bytes(documents.get(digest) or b"").feeder
            if feeder is not None and self._is_new(feeder):
                yield feeder

    def waiting(self) -> list[bytes]:
        """The published feeders that no settled day has named, which a restore still needs."""
        return [one for one in dict.fromkeys(self._published) if one and one not in self._named]

    def _is_new(self, digest: bytes) -> bool:
        new = digest not in self._named
        self._named.add(digest)
        return new
