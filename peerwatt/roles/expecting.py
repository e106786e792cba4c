# shim
from peerwatt.roles.readings.roll import ExpectedReadings as Expected  # noqa: F401
from peerwatt.roles.readings.roll import expected_readings as expected_readings
from peerwatt.roles.readings.roll import meters_of as meters_of
from peerwatt.roles.readings.roll import read_meter_files as read_meter_files
