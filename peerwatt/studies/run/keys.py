"""A simulation's throwaway keys, all derived from one seed in its ledger folder."""

import json
import secrets
from pathlib import Path
from typing import Self

from eth_account import Account
from eth_utils import keccak

from ledger.chains.chain import Signer
from ledger.disk import write_file
from ledger.errors import LedgerError
from ledger.folder import Ledger, versioned_fields

FORMAT = 1
FILE = "simulation.json"


def is_simulation(ledger: Ledger) -> bool:
    """A rehearsal has a simulated clock too, but people hold its keys."""
    return ledger.manifest.simulated and (ledger.path / FILE).exists()


class SimulationKeys:
    def __init__(self, seed: bytes) -> None:
        self._seed = seed
        self.operator = self._key("role", "operator")
        self.utility = self._key("role", "utility")
        self.oracle = self._key("role", "oracle")

    @classmethod
    def create(cls, folder: Path) -> Self:
        seed = secrets.token_bytes(32)
        text = json.dumps({"format": FORMAT, "seed": seed.hex()}, indent=2)
        write_file(folder / FILE, f"{text}\n".encode(), mode=0o600)
        return cls(seed)

    @classmethod
    def read(cls, folder: Path) -> Self:
        file = folder / FILE
        if not file.exists():
            raise LedgerError(
                f"the ledger in {folder} holds no keys: it is not a simulation, or was restored "
                f"and has no {FILE} yet"
            )
        with versioned_fields(file, FORMAT) as fields:
            return cls(bytes.fromhex(fields["seed"]))

    def participant(self, name: str) -> Signer:
        return self._key("participant", name)

    def _key(self, kind: str, name: str) -> Signer:
        signer: Signer = Account.from_key(keccak(self._seed + f"{kind}:{name}".encode()))
        return signer
