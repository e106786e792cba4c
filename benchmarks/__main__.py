"""Every benchmark, or those named: `python -m benchmarks clearing grid`."""

import sys
from importlib import import_module

from benchmarks.figures import show
from peerwatt.notes import note

TOPICS = (
    "clearing",
    "files",
    "simulation",
    "grid",
    "ageing",
    "books",
    "explorer",
    "account",
    "readers",
    "audit",
    "month",
    "scale",
    "community",
)
# More a long test than a measurement.
WHEN_NAMED = ("unattended", "billing", "year", "payments")

topics = sys.argv[1:] or TOPICS
if unknown := set(topics) - set(known := TOPICS + WHEN_NAMED):
    sys.exit(f"no benchmark is called {', '.join(unknown)}; choose from {', '.join(known)}")
for topic in topics:
    note(f"Measuring {topic}")
    show(import_module(f"benchmarks.{topic}").measure())
    print()
