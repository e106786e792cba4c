# shim
from peerwatt.roles.days import Oracle as Oracle
from peerwatt.roles.days import Tended as Tended
