from datetime import date, timedelta
from statistics import median
from typing import NamedTuple

import numpy as np
import pytest

from clearing.errors import InputError
from clearing.offers import Bidding, bid, known_days, median_forecast
from clearing.slots import DaySlots, day_slots
from clearing.tables import ATO, BUY, SELL
from oracle.settings.settings import Settings

MONDAY = date(2027, 3, 1)
TERMS = Settings().terms(MONDAY)
NET = np.tile([[500], [-300]], (100, 96))


def test_need_buys_and_surplus_sells_within_the_window():
    net = np.zeros((2, 96), dtype=np.int64)
    net[0, 35:38], net[1, 39:41] = (1, 2, -3), (-4, 5)
    terms = Settings.from_dict({"window": "09:00-10:00"}).terms(MONDAY)
    assert sorted(bid(net, terms, Bidding(0, 5_000_000, 2_000_000)).rows()) == [
        (0, 36, BUY, 2, 5_000_000),
        (0, 37, SELL, 3, 2_000_000),
        (1, 39, SELL, 4, 2_000_000),
    ]


def test_limits_are_uniform_in_the_band():
    prices = bid(NET, TERMS, Bidding()).price
    counts, _ = np.histogram(prices, bins=10, range=(1_680_000, 5_798_200))
    # 19,200 draws: each tenth expects 1,920, with a standard deviation of 42.
    assert counts.sum() == 19_200
    assert np.abs(counts - 1_920).max() < 4 * 42


def test_limits_follow_each_slots_cap():
    terms = Settings.from_dict({"time_of_use": {}}).terms(MONDAY)
    orders = bid(NET, terms, Bidding(buy_limit=5_000_000))
    off_peak = (orders.slot < 36) | (orders.slot >= 88)
    assert set(orders.price[off_peak & (orders.side == BUY)]) == {2_636_900}
    assert orders.price[off_peak].max() == 2_636_900 < orders.price[orders.side == SELL].max()
    with pytest.raises(InputError, match="below the floor"):
        bid(NET, terms, Bidding(sell_limit=1))


def test_the_seed_and_the_date_decide_limits_and_arrival():
    first = bid(NET, TERMS, Bidding(7))
    assert bid(NET, TERMS, Bidding(7)) == first
    tuesday = Settings().terms(date(2027, 3, 2))
    for other in (bid(NET, TERMS, Bidding(8)), bid(NET, tuesday, Bidding(7))):
        assert (other.price != first.price).mean() > 0.99
        assert (other.participant != first.participant).mean() > 0.9


def test_ato_changes_no_other_order():
    ato = np.zeros(NET.shape, dtype=bool)
    ato[3, 40:44] = True
    plain, mixed = bid(NET, TERMS, Bidding()), bid(NET, TERMS, Bidding(), ato)
    changed = mixed.take(mixed.price != plain.price)
    assert list(changed.rows()) == [(3, slot, SELL, 300, ATO) for slot in range(40, 44)]


ZONE, DAY = "Europe/Zurich", date(2026, 6, 21)


class Day(NamedTuple):
    slots: DaySlots
    net_wh: np.ndarray
    present: np.ndarray


def steady(day, wh):
    slots = day_slots(day, ZONE)
    return Day(slots, np.full((1, len(slots)), wh), np.full((1, len(slots)), True))


def forecast(days, day=DAY):
    slots = day_slots(day, ZONE)
    return median_forecast(days, slots, slots.start - 6 * 3600)


def test_the_eve_is_not_known_at_the_gate_unless_the_gate_is_at_midnight():
    days = [steady(DAY + timedelta(step), 0) for step in range(-20, 3)]
    midnight = day_slots(DAY, ZONE).start
    assert [it.slots.day.day for it in known_days(days, midnight - 1)] == list(range(6, 20))
    assert [it.slots.day.day for it in known_days(days, midnight)] == list(range(7, 21))


@pytest.mark.parametrize(
    ("nets", "expected"),
    [([], 0), ([70], 70), ([900, -5, 10], 10), ([10, 15], 12), ([-10, -15], -12), ([-4, 4], 0)],
)
def test_the_first_days_use_what_history_there_is(nets, expected):
    days = [steady(DAY + timedelta(at - len(nets) - 1), wh) for at, wh in enumerate([*nets, 999])]
    assert forecast(days).tolist() == [[expected] * 96]


def test_it_is_the_median_of_the_readings_that_are_there():
    random = np.random.default_rng(1)
    days = [
        Day(
            day_slots(DAY - timedelta(age), ZONE),
            random.integers(-3000, 3000, (3, 96)),
            random.random((3, 96)) < [[1], [0.6], [0.05]],
        )
        for age in range(20, 0, -1)
    ]
    for (who, slot), found in np.ndenumerate(forecast(days)):
        read = [int(it.net_wh[who, slot]) for it in days[5:19] if it.present[who, slot]]
        assert found == int(median(read or [0]))


def test_slots_are_matched_by_the_local_clock_when_it_changes():
    long_day, short_day = date(2026, 10, 25), date(2026, 3, 29)

    def counting(day):
        empty = steady(day, 0)
        return [empty._replace(net_wh=np.arange(1, len(empty.slots) + 1)[None])]

    two = timedelta(2)
    assert forecast(counting(long_day - two), long_day)[0, 8:17].tolist() == [9, 10, 11, 12] * 2 + [
        13
    ]
    assert forecast(counting(long_day), long_day + two)[0, 10:13].tolist() == [11, 12, 17]
    assert forecast(counting(short_day), short_day + two)[0, 7:13].tolist() == [8, 0, 0, 0, 0, 9]
