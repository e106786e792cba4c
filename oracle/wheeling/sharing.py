# shim
from oracle.wheeling.methods import by_distance as by_distance
from oracle.wheeling.methods import by_rating as by_rating
from oracle.wheeling.methods import by_use as by_use
