# shim
from oracle.settings.rates import UTILITY_RATE as UTILITY_RATE
from oracle.settings.rates import Rate as Rate
from oracle.settings.rates import SlotRates as SlotRates
from oracle.settings.rates import every_rate as every_rate
from oracle.settings.rates import rates_on as rates_on
from oracle.settings.rates import read_slot_rates as read_slot_rates
from oracle.settings.rates import write_rate as write_rate
