"""How long work reports where it is, without knowing who listens."""

from typing import Protocol


class Report(Protocol):
    def __call__(self, step: str, done: int = 0, total: int = 0) -> None: ...


def silent(step: str, done: int = 0, total: int = 0) -> None:
    """The default listener."""
