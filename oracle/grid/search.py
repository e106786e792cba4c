# shim
from oracle.grid.caps import NO_SOLUTION as NO_SOLUTION
from oracle.grid.caps import SlotSearch as SlotSearch
