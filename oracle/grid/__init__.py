"""The grid check: feeders, power flow and caps."""
