"""Bank statements: camt.053, camt.054, MT940, and a bank's own CSV or xlsx."""
