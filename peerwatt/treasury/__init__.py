"""A treasurer's work: her folder and keys, the month's run, issued bills and their payment."""
