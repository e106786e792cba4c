"""What the roles' functions return, as text and JSON."""
