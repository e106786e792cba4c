"""Who is asking, and what they may see. `docs/privacy.md` states the rules."""
