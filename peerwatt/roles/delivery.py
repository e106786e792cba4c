# shim
from peerwatt.roles.offers.delivery import deliver_offer as deliver_offer
