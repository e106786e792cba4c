"""Flags, prompts and printing."""

from peerwatt.cli.program import main

__all__ = ["main"]
