# shim
from oracle.grid.topology import Layout as Layout
from oracle.grid.topology import Point as Point
from oracle.grid.topology import place_buses as place_buses
