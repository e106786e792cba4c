# shim
from oracle.settings.rates import Tariff as Tariff
from oracle.settings.rates import UtilityRates as UtilityRates
