"""Fetching a served market's export."""

import shutil
from collections import deque
from tempfile import TemporaryFile
from typing import BinaryIO

from ledger.errors import LedgerDamaged
from ledger.formats.export import End, read_records
from peerwatt.roles.connection import TIMEOUT_SECONDS
from peerwatt.roles.served import DoorClient
from peerwatt.roles.signing_in import Keys


def fetch_export(url: str, keys: Keys, file: BinaryIO) -> End:
    """Writes nothing unless it came whole. Only an audit says whether it is true."""
    with TemporaryFile() as fetched:
        DoorClient(url, TIMEOUT_SECONDS, keys=keys).download_export(fetched)
        fetched.seek(0)
        (end,) = deque(read_records(fetched, "the server's export"), maxlen=1)
        if not isinstance(end, End):
            raise LedgerDamaged("the server's export was cut short")
        fetched.seek(0)
        shutil.copyfileobj(fetched, file)
    return end
