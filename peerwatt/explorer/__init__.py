"""The explorer: pages and a JSON API over an index of the market's events."""
