# shim
from peerwatt.roles.offers.autobid import Autobidder as Autobidder
from peerwatt.roles.offers.autobid import Placed as Placed
from peerwatt.roles.offers.autobid import Skipped as Skipped
