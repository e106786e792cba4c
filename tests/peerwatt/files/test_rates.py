from datetime import date

import pytest

from clearing.errors import InputError
from clearing.slots import day_slots
from peerwatt.files.rates import read_tariff

HEADER, ZONE = "start,retail,feed_in", "Europe/Vienna"


def retail_on(path, day):
    return [rate // 10**6 for rate in read_tariff(path, ZONE).on(day_slots(day, ZONE)).retail]


def by_quarter(hours):
    return [hour for hour in range(hours) for _ in range(4)]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("day", "hours"),
    [
        (date(2027, 4, 21), [*range(24)]),
        (date(2027, 3, 28), [0, 1, *range(3, 24)]),
        (date(2027, 10, 31), [0, 1, 2, *range(2, 24)]),
    ],
)
def test_local_hours_across_a_clock_change(file, day, hours, newest_first):
    rows = [f"{day} {hour:02d}:00,{count},0" for count, hour in enumerate(hours)]
    path = file(HEADER, *(rows[::-1] if newest_first else rows))
    assert retail_on(path, day) == by_quarter(len(hours))


def test_offsets_win_over_the_markets_zone(file):
    starts = ["2027-04-20T22:00Z", "2027-04-21T00:00+01:00"]
    starts += [f"2027-04-21T{hour:02d}:00:00Z" for hour in range(22)]
    path = file(HEADER, *(f"{start},{count},0" for count, start in enumerate(starts)))
    assert retail_on(path, date(2027, 4, 21)) == by_quarter(24)


def test_a_tariff_may_go_from_hours_to_quarters_between_days(file):
    hourly = [f"2027-04-21 {hour}:00,{hour},0" for hour in range(24)]
    quarters = [f"2027-04-22 {at // 4}:{at % 4 * 15:02d},{at},0" for at in range(96)]
    path = file(HEADER, *hourly, *quarters)
    assert retail_on(path, date(2027, 4, 21)) == by_quarter(24)
    assert retail_on(path, date(2027, 4, 22)) == [*range(96)]


def test_negative_rates_with_decimal_commas(file):
    path = file("Start;Retail;Feed-in", "21.04.2027 00:00;-0,05;-0,125", "21.04.2027 00:30;0,2;0")
    rates = read_tariff(path, ZONE).rates
    assert rates.retail == (-50_000, -50_000, 200_000, 200_000)
    assert rates.feed_in == (-125_000, -125_000, 0, 0)


@pytest.mark.parametrize(
    ("starts", "message"),
    [
        (["04-21 00:00", "04-21 01:00", "04-21 03:00"], r"row 3.* from 2027-04-21 02:00\+02:00 to"),
        (["04-21 00:00", "04-21 00:15", "04-21 01:15"], r"row 3.* from 2027-04-21 00:30\+02:00 to"),
        (["04-21 23:00", "04-23 00:00", "04-23 01:00"], "row 2.* no rate from 2027-04-22 00:00"),
        (["10-31 01:00", "10-31 02:00", "10-31 03:00"], r"row 3.* from 2027-10-31 02:00\+01:00"),
        (["04-21 00:00", "04-21 00:45"], "45 minutes apart"),
        (["04-21 00:00", "04-21 00:00"], "row 3.* already in row 2"),
        (["03-28 01:00", "03-28 02:00"], "row 3.* the clocks skip"),
        (["04-21 00:00", "04-21 00:05"], "row 3.* no 15-minute slot"),
        (["04-21 00:00"], "needs a row for each hour"),
        ([], "needs a row for each hour"),
    ],
)
def test_times_that_leave_a_doubt_are_refused(file, starts, message):
    with pytest.raises(InputError, match=message):
        read_tariff(file(HEADER, *(f"2027-{start},1,0" for start in starts)), ZONE)


def test_an_empty_rate_is_not_zero(file):
    with pytest.raises(InputError, match=r"row 3.*feed_in: the cell is empty"):
        read_tariff(file(HEADER, "2027-04-21 00:00,1,0", "2027-04-21 01:00,1,"), ZONE)
