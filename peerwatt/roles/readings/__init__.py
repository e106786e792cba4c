"""The utility's meter readings, from its files to the ledger."""
