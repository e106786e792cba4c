"""What is played or worked out: `clear`, `run`, `grid`, `simulate`, `compare` and `tariff`."""

from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"
"""The built-in data, on which a study runs until it is given files."""
