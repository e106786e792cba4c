"""A ledger as one file, which its host signs as complete: writing it, and fetching it."""

import shutil
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, BinaryIO

from clearing.progress import Report, silent
from ledger.errors import LedgerDamaged, LedgerError
from ledger.folder import open_ledger, read_manifest
from ledger.formats.export import BlockRecord, End, Header, read_records, record_line
from peerwatt.audit.export_records import errors_as_damage, has_waiting_feeder, ledger_records
from peerwatt.roles.host import Host, latest_block
from peerwatt.roles.session.connection import TIMEOUT_SECONDS

if TYPE_CHECKING:
    from peerwatt.roles.session.served import Keys


def write_export(
    folder: Path,
    file: BinaryIO,
    progress: Report = silent,
    on_missing: Callable[[bytes], None] = lambda digest: None,
) -> End:
    """Stream the ledger as it stands now, signed if its settings name a host key.

    `on_missing` hears of each document that it lacks.
    """
    manifest = read_manifest(folder)
    if manifest is not None and not manifest.embedded:
        raise LedgerError(
            f"the market of {folder} is on a node, whose chain cannot be replayed from a file. "
            f"Give an auditor its address, {manifest.market}, and the folder {folder / 'inputs'} "
            f"for `peerwatt audit --rpc`"
        )
    with ExitStack() as stack:
        with errors_as_damage():
            ledger = stack.enter_context(open_ledger(folder))
            head, time = latest_block(ledger.market)
            host = Host.of(ledger, head.number)
            # The first format serves wherever it can, as every release reads it.
            version = 2 if host or has_waiting_feeder(ledger, head) else 1
        digest = sha256()
        for record in ledger_records(ledger, head, on_missing):
            if isinstance(record, Header):
                record = replace(record, format=version, signed=host is not None)
            elif isinstance(record, BlockRecord):
                progress("Exporting blocks", record.number, head.number)
            elif isinstance(record, End) and host:
                record = replace(record, head=host.sign(head, time, digest.digest()))
            file.write(line := record_line(record))
            digest.update(line)
    assert isinstance(record, End)
    return record


def fetch_export(url: str, keys: "Keys", file: BinaryIO) -> End:
    """Writes nothing unless it came whole. Only an audit says whether it is true."""
    from peerwatt.roles.session.served import DoorClient  # web3 is slow to import

    with TemporaryFile() as fetched:
        DoorClient(url, TIMEOUT_SECONDS, keys=keys).download_export(fetched)
        fetched.seek(0)
        (end,) = deque(read_records(fetched, "the server's export"), maxlen=1)
        if not isinstance(end, End):
            raise LedgerDamaged("the server's export was cut short")
        fetched.seek(0)
        shutil.copyfileobj(fetched, file)
    return end
