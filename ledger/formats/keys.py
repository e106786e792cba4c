"""Keys at rest: an account's keystore, and the key with which a ledger's host signs heads.

A keystore has the Web3 Secret Storage format (version 3) that geth and ethers use. The host's key
holds no account, so it has no password. Its file is named for its address, so a new key replaces
none until the chain has named it.
"""

import json
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from eth_account import Account
from eth_keys.constants import SECPK1_N
from eth_utils import to_checksum_address

from clearing.errors import InputError
from ledger.chains.chain import Signer
from ledger.disk import remove_drafts, write_file
from ledger.errors import LedgerError
from ledger.hex import to_hex

VERSION = 3
# Four times what geth asks for. More is damage, and would exhaust the memory or never end.
_MOST_SCRYPT_WORK = 4 * 2**18 * 8
_MOST_PBKDF2_ROUNDS = 20_000_000

HOST_KEY_FORMAT = 1


@dataclass(frozen=True)
class Keystore:
    source: str
    fields: dict[str, Any]

    @classmethod
    def from_bytes(cls, content: bytes, source: str) -> Self:
        try:
            fields = {key.lower(): value for key, value in json.loads(content).items()}
            version, crypto = fields["version"], fields["crypto"]
            if version != VERSION:
                raise InputError(
                    f"{source} is a keystore of version {version!r:.20}; "
                    f"this release of Peerwatt reads version {VERSION}"
                )
            cost = crypto["kdfparams"]
            if crypto["kdf"] == "scrypt":
                usable = int(cost["n"]) * int(cost["r"]) * int(cost["p"]) <= _MOST_SCRYPT_WORK
            else:
                usable = crypto["kdf"] == "pbkdf2" and cost["c"] <= _MOST_PBKDF2_ROUNDS
            if not usable or crypto["cipher"] != "aes-128-ctr" or cost["dklen"] > 64:
                raise InputError(f"the keystore {source} is damaged, or uses unknown encryption")
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            raise InputError(f"{source} is not a keystore, or is damaged") from None
        return cls(source, fields)

    @property
    def address(self) -> str | None:
        """What the file says in the clear, if anything. `unlock` checks it."""
        found = re.fullmatch("(?:0x)?([0-9a-fA-F]{40})", str(self.fields.get("address")))
        return to_checksum_address(found[1]) if found else None

    def unlock(self, password: str) -> Signer:
        # geth takes a password as typed, and ethers normalises it first.
        for spelling in dict.fromkeys([password, unicodedata.normalize("NFKC", password)]):
            try:
                signer: Signer = Account.from_key(Account.decrypt(self.fields, _bytes(spelling)))
            except (ValueError, TypeError, KeyError, ArithmeticError) as error:
                if "MAC mismatch" in str(error):
                    continue
                raise InputError(f"the keystore {self.source} is damaged") from None
            if self.address not in (None, signer.address):
                raise InputError(
                    f"the keystore {self.source} is damaged: its key is not that of its address"
                )
            return signer
        raise InputError("wrong password for %(file)s", file=self.source)


def encrypted(signer: Signer, password: str) -> bytes:
    fields = Account.encrypt(signer.key, _bytes(password), kdf="scrypt")
    return json.dumps(fields, indent=2).encode() + b"\n"


def parse_private_key(text: str) -> Signer:
    """Its message never repeats the text, which may be nearly a key."""
    found = re.fullmatch("(?:0x)?([0-9a-fA-F]{64})", text.strip())
    if not found or not 0 < int(found[1], 16) < SECPK1_N:
        raise InputError("that is not a private key: 64 hexadecimal digits, with or without 0x")
    signer: Signer = Account.from_key(found[1])
    return signer


def _bytes(password: str) -> Any:
    """eth-account takes bytes too, though its annotations say text."""
    return password.encode(errors="surrogateescape")


def create_host_key(folder: Path) -> str:
    """Returns its address."""
    key: Signer = Account.create()
    content = json.dumps({"format": HOST_KEY_FORMAT, "private_key": to_hex(bytes(key.key))})
    write_file(_host_key_file(folder, key.address), f"{content}\n".encode(), mode=0o600)
    return key.address


def read_host_key(folder: Path, address: str) -> Signer:
    file = _host_key_file(folder, address)
    try:
        fields = json.loads(file.read_bytes())
        if fields["format"] > HOST_KEY_FORMAT:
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
    remove_drafts(folder, names := _host_key_file(folder, "0x*").name)
    for file in set(folder.glob(names)) - {_host_key_file(folder, but)}:
        file.unlink()


def _host_key_file(folder: Path, address: str) -> Path:
    return folder / f"host-{address}.key"
