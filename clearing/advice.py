# shim
from clearing.offers import Misfits as Misfits
from clearing.offers import misfits as misfits
from clearing.offers import why_closed as why_closed
from clearing.offers import worse_than_utility as worse_than_utility
