# shim
from peerwatt.roles.offers.drafts import GivenOrders as GivenOrders
from peerwatt.roles.offers.drafts import OfferDraft as OfferDraft
from peerwatt.roles.offers.drafts import prepare_offer as prepare_offer
from peerwatt.roles.offers.drafts import prepare_offline as prepare_offline
from peerwatt.roles.offers.drafts import require_nonce as require_nonce
from peerwatt.roles.offers.drafts import trading_day as trading_day
