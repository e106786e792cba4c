from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from clearing.day import pair_at_reference, pair_day
from clearing.offers import REFERENCE, Bidding, bid
from clearing.rules import RULES
from clearing.units import MAX_WH
from oracle.settings.rates import TimeOfUse
from oracle.settings.settings import Settings


@pytest.mark.parametrize("rules", ["study", "community"])
@pytest.mark.parametrize(("people", "most_wh"), [(1, 9), (2, 2), (9, 3), (30, 900), (30, MAX_WH)])
def test_it_gives_what_the_auction_gives(rules, people, most_wh):
    terms = Settings(rules=RULES[rules], time_of_use=TimeOfUse()).terms(date(2027, 3, 1))
    if rules == "study" and people % 2:
        terms = replace(terms, pricing="pay-as-bid")
    nets = np.random.default_rng(people).integers(-most_wh, most_wh + 1, (people, 96))
    orders = bid(nets, terms, Bidding(people, REFERENCE, REFERENCE))
    prices, pairs = pair_at_reference(orders, terms)
    assert (prices, pairs) == pair_day(orders, terms)
    assert pairs.wh.sum() == np.minimum(nets.clip(0).sum(0), (-nets).clip(0).sum(0)).sum()
