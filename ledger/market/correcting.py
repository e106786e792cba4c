# shim
from ledger.market.readings import WINDOW as WINDOW
from ledger.market.readings import correct_readings as correct_readings
from ledger.market.readings import correction_data as correction_data
