# shim
from ledger.formats.offers import DayNumber as DayNumber
from ledger.formats.offers import OfferFields as OfferFields
from ledger.formats.offers import OfferReceipt as OfferReceipt
from ledger.formats.offers import OrderFields as OrderFields
from ledger.formats.offers import SignedOffer as SignedOffer
