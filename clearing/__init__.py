"""Market arithmetic as pure functions. Only the names listed here are public."""

from clearing.auction import Auction, clear
from clearing.tables import ATO, BUY, SELL

__all__ = ["ATO", "BUY", "SELL", "Auction", "clear"]
