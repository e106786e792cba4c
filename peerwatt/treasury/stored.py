"""The treasury's own JSON files: versioned, private, and each written whole or not at all."""

from pathlib import Path
from typing import ClassVar, Self

from pydantic import ConfigDict

from ledger.disk import write_file
from ledger.formats.stored import Stored


class TreasuryFile(Stored):
    IS_LARGE: ClassVar[bool] = False
    """Then it is written without indents."""
    # Not strict, so that JSON's text and lists are taken for dates and tuples.
    model_config = ConfigDict(strict=False)

    @classmethod
    def from_file(cls, file: Path) -> Self:
        """An empty one where there is no file yet."""
        return cls.from_bytes(file.read_bytes(), str(file)) if file.exists() else cls(format=1)

    def to_file(self, file: Path) -> None:
        file.parent.mkdir(0o700, parents=True, exist_ok=True)
        content = self.model_dump_json().encode() if self.IS_LARGE else self.to_bytes()
        write_file(file, content, mode=0o600)
