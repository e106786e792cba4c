# shim
from peerwatt.roles.keys import accept as accept
from peerwatt.roles.keys import account_wanted as account_wanted
from peerwatt.roles.keys import prepare_key_change as prepare_key_change
from peerwatt.roles.keys import replace_oracle as replace_oracle
from peerwatt.roles.keys import rotate as rotate
