"""What a feeder costs, what it earns, and how to price a critical peak."""
