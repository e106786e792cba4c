# shim
from peerwatt.roles.members import arrears_warning as arrears_warning
from peerwatt.roles.members import set_suspended as set_suspended
