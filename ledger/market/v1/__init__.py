"""Contract `v1`, which holds the study's rules."""
