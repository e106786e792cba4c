# shim
from peerwatt.files.feeder import read_background as read_background
