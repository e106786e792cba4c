# shim
from tests.proxy import HangUp as HangUp
from tests.proxy import error as error
from tests.proxy import proxied as proxied
from tests.proxy import result as result
