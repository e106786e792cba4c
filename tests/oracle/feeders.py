"""Small feeders and days that can be worked by hand."""

import math
from datetime import date

import pandapower

from clearing.day import Pairs
from clearing.tables import BUY, SELL, Orders
from oracle.grid.feeder import Feeder
from oracle.wheeling.rates import Site
from tests.oracle.grid.nets import fresh

DAY = date(2027, 1, 4)
# 100 kW at 400 V.
_RATED_KA = 0.1 / (math.sqrt(3) * 0.4)


def network(lines, points=None):
    """Bus 0 is the source. Each line is (from, to, metres), at 0.4 Ω per km."""
    net = fresh()
    for bus in range(1 + max(max(line[:2]) for line in lines)):
        pandapower.create_bus(net, 0.4, geodata=points[bus] if points else None)
    pandapower.create_ext_grid(net, 0)
    for start, end, metres in lines:
        pandapower.create_line_from_parameters(
            net, start, end, metres / 1000, 0.4, 0.08, 0, _RATED_KA
        )
    return net


def feeder_of(net):
    return Feeder.from_bytes(pandapower.to_json(net).encode(), "a test feeder")


def trading(feeder, trades, slot=40):
    """Each trade is (seller's bus, buyer's bus, Wh), at a price of 4, between two newcomers."""
    pairs, orders, bus_of = [], [], {}
    for number, (seller_bus, buyer_bus, wh) in enumerate(trades):
        seller, buyer = 2 * number, 2 * number + 1
        bus_of |= {seller: seller_bus, buyer: buyer_bus}
        orders += [(seller, slot, SELL, wh, 4_000_000), (buyer, slot, BUY, wh, 4_000_000)]
        pairs.append((slot, buyer, seller, wh, 4_000_000, 4_000_000))
    return Pairs.from_rows(pairs), Site(feeder, bus_of, Orders.from_rows(orders))
