# shim
from peerwatt.roles.keys import delegate_of as delegate_of
from peerwatt.roles.keys import last_day_text as last_day_text
from peerwatt.roles.keys import prepare_delegation as prepare_delegation
from peerwatt.roles.keys import prepare_revocation as prepare_revocation
from peerwatt.roles.keys import represented as represented
from peerwatt.roles.keys import require_delegate as require_delegate
from peerwatt.roles.keys import require_in_time as require_in_time
