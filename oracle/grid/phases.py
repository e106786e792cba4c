# shim
from oracle.grid.flows import BALANCE_ASSUMED as BALANCE_ASSUMED
from oracle.grid.flows import PHASES as PHASES
from oracle.grid.flows import per_phase as per_phase
