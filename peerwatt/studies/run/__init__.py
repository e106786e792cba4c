"""Playing every role of a market in one process, on a simulated clock."""
