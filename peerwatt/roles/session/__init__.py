"""Reaching a market, holding a key, and handing the market what the key has signed."""

from peerwatt.roles.session.session import MOST_JSON_BYTES as MOST_JSON_BYTES  # shim
from peerwatt.roles.session.session import S as S  # shim
from peerwatt.roles.session.session import Session as Session  # shim
from peerwatt.roles.session.session import local_time as local_time  # shim
from peerwatt.roles.session.session import money_text as money_text  # shim
from peerwatt.roles.session.session import parse_time as parse_time  # shim
from peerwatt.roles.session.session import read_stored as read_stored  # shim
from peerwatt.roles.session.session import time_text as time_text  # shim
