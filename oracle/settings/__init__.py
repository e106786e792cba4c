"""The market file: its keys, its calendar, and publishing it."""
