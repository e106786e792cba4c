# shim
from clearing.offers import REFERENCE as REFERENCE
from clearing.offers import TICK as TICK
from clearing.offers import Bidding as Bidding
from clearing.offers import bid as bid
