"""Reaching a market, holding a key, and handing the market what the key has signed."""
