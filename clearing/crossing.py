# shim
from clearing.day import pair_at_reference as pair_at_reference
