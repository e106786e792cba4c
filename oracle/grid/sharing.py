# shim
from oracle.grid.caps import LinearLimits as LinearLimits
from oracle.grid.caps import share_room as share_room
