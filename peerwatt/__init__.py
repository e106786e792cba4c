"""What people touch. Only the names listed here are public."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from clearing.errors import PeerwattError
    from peerwatt.api.market import audit_ledger, connect
    from peerwatt.api.notebook import Simulation, check_grid, simulate
    from peerwatt.cli import main

__all__ = [
    "PeerwattError",
    "Simulation",
    "audit_ledger",
    "check_grid",
    "connect",
    "main",
    "simulate",
]

# Each is imported on first use, as every command would otherwise wait for py-evm and pandas.
_HOMES = {
    "PeerwattError": "clearing.errors",
    "Simulation": "peerwatt.api.notebook",
    "audit_ledger": "peerwatt.api.market",
    "check_grid": "peerwatt.api.notebook",
    "connect": "peerwatt.api.market",
    "main": "peerwatt.cli",
    "simulate": "peerwatt.api.notebook",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'peerwatt' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
