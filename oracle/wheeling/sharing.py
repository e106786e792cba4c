"""Sharing a cost among one slot's trades. Each function gives what each trade pays."""

import numpy as np

from clearing.units import Floats


def by_distance(cost: float, kw: Floats, distance: Floats) -> Floats:
    """In proportion to power × distance; to power alone where no trade goes any distance."""
    weights = kw * distance if (kw * distance).any() else kw
    charges: Floats = cost * weights / weights.sum()
    return charges


def by_use(line_costs: Floats, kw: Floats, use: Floats) -> Floats:
    """Each line's cost among its users. `use` is a trade's flow on each line, per kW traded."""
    return by_rating(line_costs, kw, use, kw @ use)


def by_rating(line_costs: Floats, kw: Floats, use: Floats, rating_kw: Floats) -> Floats:
    """Each line's cost, for the part of its rating that a trade takes up."""
    return kw * (use @ (line_costs / np.where(rating_kw > 0, rating_kw, np.inf)))
