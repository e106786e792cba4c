# shim
from peerwatt.roles.exports import write_export as write_export
