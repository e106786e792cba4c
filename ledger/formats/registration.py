# shim
from ledger.formats.members import Bus as Bus
from ledger.formats.members import CommunityRegistrationFields as CommunityRegistrationFields
from ledger.formats.members import FeeAmount as FeeAmount
from ledger.formats.members import Name as Name
from ledger.formats.members import RegistrationFields as RegistrationFields
from ledger.formats.members import Share as Share
from ledger.formats.members import SignedRegistration as SignedRegistration
