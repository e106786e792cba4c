# shim
from peerwatt.files.members import read_batteries as read_batteries
