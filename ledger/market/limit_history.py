# shim
from ledger.market.members import LimitHistory as Tenures  # noqa: F401
