# shim
from peerwatt.roles.setup import name_auditor as name_auditor
from peerwatt.roles.setup import remove_auditor as remove_auditor
