# shim
from peerwatt.roles.readings.posting import Deviation as Deviation
from peerwatt.roles.readings.posting import MeteredDay as MeteredDay
from peerwatt.roles.readings.posting import MeterStatus as MeterStatus
from peerwatt.roles.readings.posting import ReadingsDraft as ReadingsDraft
from peerwatt.roles.readings.posting import meter_status as meter_status
from peerwatt.roles.readings.posting import prepare_readings as prepare_readings
from peerwatt.roles.readings.posting import require_metered as require_metered
from peerwatt.roles.readings.posting import submit_readings as submit_readings
