"""Pages, the API, the index, and taking signed messages."""
