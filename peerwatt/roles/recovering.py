# shim
from peerwatt.roles.keys import awaited_by as awaited_by
from peerwatt.roles.keys import prepare_approval as prepare_approval
from peerwatt.roles.keys import prepare_stop as prepare_stop
from peerwatt.roles.keys import to_be_recovered as to_be_recovered
