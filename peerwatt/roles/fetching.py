# shim
from peerwatt.roles.session.served import fetch_export as fetch_export
