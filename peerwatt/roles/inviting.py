# shim
from peerwatt.roles.roster import DEFAULT_DAYS as DEFAULT_DAYS
from peerwatt.roles.roster import MOST_DAYS as MOST_DAYS
from peerwatt.roles.roster import AdmissionOutcome as Decision  # noqa: F401
from peerwatt.roles.roster import InvitationLink as InvitationLink
from peerwatt.roles.roster import acceptance_of as acceptance_of
from peerwatt.roles.roster import admit as admit
from peerwatt.roles.roster import admit_waiting as admit_waiting
from peerwatt.roles.roster import fee_of as fee_of
from peerwatt.roles.roster import good_until as good_until
from peerwatt.roles.roster import invite as invite
from peerwatt.roles.roster import mismatch as mismatch
from peerwatt.roles.roster import parse_site as parse_site
from peerwatt.roles.roster import uninvited as uninvited
from peerwatt.roles.roster import waiting as waiting
