"""What people touch. `main` runs the command line; nothing else here is public."""

from peerwatt.cli import main

__all__ = ["main"]
