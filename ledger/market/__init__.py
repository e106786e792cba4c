"""The contract from Python: calls, events, packing and signing."""
