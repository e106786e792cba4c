"""The explorer: what the API returns, and the pages that show it."""
