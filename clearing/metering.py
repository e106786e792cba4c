# shim
from clearing.readings import Corrected as Corrected
from clearing.readings import Metered as Metered
from clearing.readings import correct_readings as correct_readings
from clearing.readings import correction_charge as correction_charge
from clearing.readings import positions as positions
from clearing.readings import settle_readings as settle_readings
from clearing.readings import utility_cost as utility_cost
