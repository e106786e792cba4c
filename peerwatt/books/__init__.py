"""A disposable SQLite cache of the market's events, with running totals."""
