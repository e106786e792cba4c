# shim
from peerwatt.server.startup import Explorer as Explorer
from peerwatt.server.startup import http_server as http_server
from peerwatt.server.startup import listen as listen
from peerwatt.server.startup import open_explorer as open_explorer
from peerwatt.server.startup import serve as serve
from peerwatt.server.startup import url_of as url_of
