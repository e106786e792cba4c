# shim
from peerwatt.roles.backups import fetch_export as fetch_export
