# shim
from oracle.settings.rates import COST_RECOVERY as COST_RECOVERY
from oracle.settings.rates import DEFAULT_RATE as DEFAULT_RATE
from oracle.settings.rates import METHODS as METHODS
from oracle.settings.rates import WHEELING as WHEELING
from oracle.settings.rates import Wheeling as Wheeling
from oracle.settings.rates import needs_feeder as needs_feeder
