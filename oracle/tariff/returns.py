# shim
from oracle.settings.cost import AMOUNT as AMOUNT
from oracle.settings.cost import COST_KEYS as COST_KEYS
from oracle.settings.cost import DAYS_PER_YEAR as DAYS_PER_YEAR
from oracle.settings.cost import PERCENT as PERCENT
from oracle.settings.cost import Cost as Cost
