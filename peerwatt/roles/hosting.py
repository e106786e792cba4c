# shim
from peerwatt.roles.setup import fetch_head as fetch_head
from peerwatt.roles.setup import name_host_key as name_host_key
