# shim
from ledger.formats.members import Invitation as Invitation
from ledger.formats.members import Invitations as Invitations
from ledger.formats.members import Purpose as Purpose
from ledger.formats.members import changing_invitations as changing_invitations
from ledger.formats.members import hash_of as hash_of
from ledger.formats.members import read_invitations as read_invitations
