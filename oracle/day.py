# shim
from oracle.days import settle_day as settle_day
