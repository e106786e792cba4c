# shim
from peerwatt.roles.days import LiveOracle as LiveOracle
from peerwatt.roles.days import Tended as Tended
