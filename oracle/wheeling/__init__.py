"""What each trade pays for its use of the feeder."""
