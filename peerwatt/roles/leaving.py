# shim
from peerwatt.roles.members import ending as ending
from peerwatt.roles.members import give_notice as give_notice
from peerwatt.roles.members import last_day_before as last_day_before
from peerwatt.roles.members import prepare_leave as prepare_leave
