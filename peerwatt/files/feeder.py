"""A feeder named on the command line: a pandapower JSON file, or the word `builtin`."""

from pathlib import Path

from oracle.grid.builtin import builtin_feeder
from oracle.grid.document import MAX_BYTES
from oracle.grid.feeder import Feeder
from peerwatt.files.text import read_bytes


def read_feeder(value: str) -> Feeder:
    if value == "builtin":
        return builtin_feeder()
    return Feeder.from_bytes(read_bytes(Path(value), MAX_BYTES), value)
