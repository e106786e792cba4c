"""What is played or worked out: `run`, `simulate`, `compare` and `tariff`."""
