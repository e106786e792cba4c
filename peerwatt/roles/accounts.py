# shim
from peerwatt.roles.session.session import UnknownAccount as UnknownAccount
from peerwatt.roles.session.session import find_account as find_account
from peerwatt.roles.session.session import membership_of as membership_of
