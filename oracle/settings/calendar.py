# shim
from oracle.settings.rates import CRITICAL_PEAK as CRITICAL_PEAK
from oracle.settings.rates import HOURS as HOURS
from oracle.settings.rates import TIME_OF_USE as TIME_OF_USE
from oracle.settings.rates import WEEKDAYS as WEEKDAYS
from oracle.settings.rates import CriticalPeak as CriticalPeak
from oracle.settings.rates import Hours as Hours
from oracle.settings.rates import TimeOfUse as TimeOfUse
from oracle.settings.rates import possible_rates as possible_rates
from oracle.settings.rates import retail_rates as retail_rates
