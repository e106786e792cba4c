# shim
from peerwatt.server.relay.limits import Allowance as Allowance
from peerwatt.server.relay.limits import AllowanceSpent as AllowanceSpent
