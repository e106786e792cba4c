# shim
from peerwatt.roles.keys import awaited_by as awaited_by
from peerwatt.roles.keys import begin_recovery as begin  # noqa: F401
from peerwatt.roles.keys import finish_recovery as finish  # noqa: F401
from peerwatt.roles.keys import pending_recovery as pending  # noqa: F401
from peerwatt.roles.keys import prepare_approval as prepare_approval
from peerwatt.roles.keys import prepare_stop as prepare_stop
from peerwatt.roles.keys import to_be_recovered as to_be_recovered
