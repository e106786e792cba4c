"""A participant's offer for a day: its check, its draft, its delivery, and automatic bidding."""
