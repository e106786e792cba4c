# These tests change the market, so they need the pilot's and not the one served to all.
from tests.pilot import community

__all__ = ["community"]
