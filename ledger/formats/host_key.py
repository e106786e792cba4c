"""The key that signs heads, in its ledger's folder. It holds no account, so it has no password.

Each file is named for its address, so a new key replaces none until the chain has named it.
"""

import json
from pathlib import Path

from eth_account import Account

from ledger.chains.chain import Signer
from ledger.disk import write_file
from ledger.errors import LedgerError
from ledger.formats.keystore import parse_private_key
from ledger.hex import to_hex

FORMAT = 1


def create_host_key(folder: Path) -> str:
    """Returns its address."""
    key: Signer = Account.create()
    content = json.dumps({"format": FORMAT, "private_key": to_hex(bytes(key.key))})
    write_file(_file(folder, key.address), f"{content}\n".encode(), mode=0o600)
    return key.address


def read_host_key(folder: Path, address: str) -> Signer:
    file = _file(folder, address)
    try:
        fields = json.loads(file.read_bytes())
        if fields["format"] > FORMAT:
            raise LedgerError(f"{file.name} has a newer format; upgrade Peerwatt to use it")
        key = parse_private_key(fields["private_key"])
    except OSError as error:
        raise LedgerError(f"cannot read {file.name}: {error.strerror}") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        key = None
    if key is None or key.address != address:
        raise LedgerError(f"{file.name} is damaged")
    return key


def delete_host_keys(folder: Path, but: str) -> None:
    for file in set(folder.glob(_file(folder, "0x*").name)) - {_file(folder, but)}:
        file.unlink()


def _file(folder: Path, address: str) -> Path:
    return folder / f"host-{address}.key"
