"""The long-running process: its config file, its jobs, the readings inbox and its health."""
