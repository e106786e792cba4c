# shim
from oracle.grid.caps import DaySearch as Capping  # noqa: F401
