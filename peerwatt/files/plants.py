# shim
from peerwatt.files.utility import MAX_PLANTS as MAX_PLANTS
from peerwatt.files.utility import read_plants as read_plants
from peerwatt.files.utility import read_system_load as read_system_load
