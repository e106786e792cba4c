# shim
from ledger.formats.offers import CommunityPeriodFields as CommunityPeriodFields
from ledger.formats.offers import CommunityTermsFields as CommunityTermsFields
from ledger.formats.offers import PeriodFields as PeriodFields
from ledger.formats.offers import Rate as Rate
from ledger.formats.offers import TermsFields as TermsFields
from ledger.formats.offers import TermsFile as TermsFile
