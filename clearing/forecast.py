# shim
from clearing.offers import HISTORY_DAYS as HISTORY_DAYS
from clearing.offers import ReadDay as ReadDay
from clearing.offers import known_days as known_days
from clearing.offers import median_forecast as median_forecast
