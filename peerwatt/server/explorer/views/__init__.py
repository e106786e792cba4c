"""What the API returns and the pages show, worked out from the index."""
