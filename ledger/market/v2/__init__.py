"""Contract `v2`, which holds the community rules."""
