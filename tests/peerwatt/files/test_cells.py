from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clearing.errors import InputError
from clearing.units import parse_fixed
from peerwatt.files.names import parse_name
from peerwatt.files.numbers import evident_units, plain_number
from peerwatt.files.spreadsheet import guarded, unguarded
from peerwatt.files.times import parse_clock, parse_date, parse_stamp


def wh(cell):
    return parse_fixed(plain_number(cell, lambda mark: mark == "."), 3, 10**7)


@given(st.integers(0, 5_000_000), st.integers(0, 5_000_000))
def test_a_spreadsheets_sum_reads_as_the_exact_sum(first, second):
    assert wh(repr(first / 1000 + second / 1000)) == first + second


@pytest.mark.parametrize(
    ("cell", "expected"),
    [("5.551115123125783e-17", 0), ("1 234,5", 1_234_500), ("1'234.5", 1_234_500), (",5", 500)],
)
def test_numbers(cell, expected):
    assert wh(cell) == expected


@pytest.mark.parametrize(
    "cell",
    ["1.0005", "1.0000001", "1e-13", "-1", "−1", "inf", "NaN", "1e999", "1_0", "10²", "1,2,3", "."],
)
def test_what_is_no_exact_amount(cell):
    with pytest.raises(InputError):
        wh(cell)


def test_the_maximum_itself_is_allowed():
    assert wh("10000") == 10**7
    with pytest.raises(InputError, match="above the maximum"):
        wh("10000.001")


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-02-29", "29/2/2024", "2/29/24", "29.02.2024", "20240229", "29-Feb-24"),
        *("February 29, 2024", "29/02/2567", "๒๙ กุมภาพันธ์ พ.ศ. ๒๕๖๗", "2024-02-29 00:00:00"),
    ],
)
def test_dates(cell):
    assert parse_date(cell) == date(2024, 2, 29)


def test_day_and_month_are_not_guessed():
    with pytest.raises(InputError, match="pass the date order"):
        parse_date("1/2/2026")
    assert parse_date("1/2/2026", "dmy") == parse_date("1.2.2026") == date(2026, 2, 1)
    assert parse_date("1/2/2026", "mdy") == date(2026, 1, 2)


@pytest.mark.parametrize("cell", ["9", "9.3", "9:60", "24:15", "13:00 PM", "09:00:30", "0.375"])
def test_what_is_no_time(cell):
    with pytest.raises(InputError):
        parse_clock(cell)


@given(st.text("0123456789๑٣²:./-+, TZeEapm", max_size=20) | st.text(max_size=8))
def test_any_text_is_read_or_refused_and_never_crashes(cell):
    refusals = 0
    for parse in (wh, parse_clock, parse_stamp):
        try:
            parse(cell)
        except InputError:
            refusals += 1
    assert refusals, "no text is at once an amount, a time and a date"


def test_names():
    assert parse_name("Cafe\u0301") == "Caf\u00e9"
    assert parse_name("ก" * 64) == "ก" * 64
    for name in ("", "ก" * 65, "a\tb", "a\x1b[2J", "a\u202eb"):
        with pytest.raises(InputError):
            parse_name(name)


@pytest.mark.parametrize("text", ["=1+1", "+66", "-2+3", "@SUM(A1)", "\t=1", " =1", "＝1"])
def test_a_formula_is_written_as_text(text):
    assert guarded(text) == "'" + text


@given(st.text("'=-+@1. a\t", max_size=6))
def test_guarded_text_reads_back(text):
    assert unguarded(guarded(text)) == text


@given(st.lists(st.text("0123456789" * 3 + "...,-e ๒", max_size=17), max_size=20))
def test_an_evident_cell_reads_as_it_does_one_at_a_time(cells):
    cells = [*cells, "5.7982", "4294.967295", "4294.967296", "1.234", "."]
    units, evident = evident_units(cells, 6, 2**32 - 1)
    assert evident[-5:].tolist() == [True, True, False, False, False]
    for cell, found, known in zip(cells, units, evident, strict=True):
        if known:
            assert found == parse_fixed(plain_number(cell, lambda mark: None), 6, 2**32 - 1)
