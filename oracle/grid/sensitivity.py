# shim
from oracle.grid.bounds import DIRECT_SHARE as DIRECT_SHARE
from oracle.grid.bounds import Sensitivity as Sensitivity
