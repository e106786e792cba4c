# shim
from peerwatt.roles.session.connection import TIMEOUT_SECONDS as TIMEOUT_SECONDS
from peerwatt.roles.session.connection import MarketConnection as MarketConnection
from peerwatt.roles.session.connection import MarketLocation as MarketLocation
from peerwatt.roles.session.connection import address_in as address_in
from peerwatt.roles.session.connection import connect as connect
from peerwatt.roles.session.connection import is_url as is_url
