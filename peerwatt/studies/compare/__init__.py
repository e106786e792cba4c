"""The same meter data billed under every scheme."""
