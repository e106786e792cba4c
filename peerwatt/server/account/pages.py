# shim
from peerwatt.server.account.visit import session_on as session_on
