from datetime import date, timedelta
from statistics import median
from typing import NamedTuple

import numpy as np
import pytest

from clearing.offers import known_days, median_forecast
from clearing.slots import DaySlots, day_slots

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
