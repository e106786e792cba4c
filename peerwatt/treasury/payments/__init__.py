"""The money side of bills: what came into the bank, what went out, and who is late."""
