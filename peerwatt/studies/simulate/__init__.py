"""What a market would have been worth to a community, from its meter data."""
