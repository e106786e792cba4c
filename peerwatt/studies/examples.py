"""Where the built-in data is, on which a study runs until it is given files."""

from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"
