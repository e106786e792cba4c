# shim
from peerwatt.files.rates import read_tariff as read_tariff
