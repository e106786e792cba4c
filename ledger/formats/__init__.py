"""What is stored or handed over, each with its version."""
