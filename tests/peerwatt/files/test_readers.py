from dataclasses import replace
from datetime import date

import pytest

from clearing.errors import InputError
from oracle.settings.settings import Settings
from peerwatt.files.market import market_toml, read_market
from peerwatt.files.orders import orders_csv, read_offer, read_orders
from peerwatt.files.participants import ParticipantRow, read_participants
from peerwatt.files.rates import read_rates
from peerwatt.files.readings import read_readings
from tests.paths import ROOT

ZURICH, AUTUMN = Settings(timezone="Europe/Zurich"), date(2026, 10, 25)
SLOTS, TERMS = ZURICH.slots(AUTUMN), ZURICH.terms(AUTUMN)
ORDERS = "participant,slot,side,kwh,price"
READINGS = "participant,slot,import_kwh,export_kwh"


@pytest.fixture
def file(tmp_path):
    def write(*lines, encoding="utf-8"):
        (tmp_path / "input").write_text("\n".join(lines), encoding)
        return tmp_path / "input"

    return write


def test_offers_arrive_by_their_last_rows_and_the_latest_row_counts(file):
    rows = ["A,00:15,buy,1,2", "B,00:00,buy,2,3", "C,00:00,sell,3,4", "A,00:15,sell,4,5"]
    found = read_orders(file(ORDERS, *rows, "A,00:00,buy,5,ATO", "B,00:00,,0,"), SLOTS, TERMS)
    assert found.names == ["C", "A", "B"]
    assert list(found.orders.rows()) == [
        (0, 0, 1, 3_000, 4_000_000),
        (1, 0, 0, 5_000, -1),
        (1, 1, 1, 4_000, 5_000_000),
    ]
    assert found.rows.tolist() == [4, 6, 5]


def test_the_hour_that_repeats_needs_its_offset(file):
    rows = ["A,02:15+02:00,buy,1,2", "A,2:15+01:00,buy,1,2", "A,03:00,buy,1,2"]
    assert read_orders(file(ORDERS, *rows), SLOTS, TERMS).orders.slot.tolist() == [9, 13, 16]
    with pytest.raises(InputError, match=r"row 2.*02:15\+02:00 or 02:15\+01:00"):
        read_orders(file(ORDERS, "A,02:15,buy,1,2"), SLOTS, TERMS)


def test_two_days_in_one_file_are_not_merged(file):
    rows = ["A,09:00,buy,1,2,2026-10-25", "A,09:00,buy,1,2,2026-10-26"]
    with pytest.raises(InputError, match="row 3: date: a second day"):
        read_orders(file(ORDERS + ",date", *rows), SLOTS, TERMS)


def test_written_orders_read_back_whatever_the_names(file):
    first = read_orders(file(ORDERS, "A,09:00,buy,1,2", "B,02:00+01:00,sell,2,ATO"), SLOTS, TERMS)
    names, path = ['=HYPERLINK("x", 1)', "'+สมชาย"], file()
    path.write_bytes(orders_csv(names, SLOTS, first.orders))
    again = read_orders(path, SLOTS, TERMS)
    assert (again.names, again.orders) == (names, first.orders)


def test_an_offer_is_one_participants(file):
    offer = read_offer(file("slot,side,kwh,price", "00:30,sell,1.5,2"), SLOTS, TERMS)
    assert list(offer.orders.rows()) == [(0, 2, 1, 1_500, 2_000_000)]
    assert not len(read_offer(file("slot,side,kwh,price"), SLOTS, TERMS).orders)
    with pytest.raises(InputError, match="both 'A' and 'B'"):
        read_offer(file(ORDERS, "A,09:00,buy,1,2", "B,09:00,buy,1,2"), SLOTS, TERMS)


def test_participants(file):
    path = file("Participant;Bus;Limit (kW)", "A;3.0;5,5", "B;๑๒;", "Total;15;5,5")
    assert read_participants(path) == [
        ParticipantRow("A", 3, 5_500, 2),
        ParticipantRow("B", 12, None, 3),
    ]


def test_a_misspelt_optional_column_is_pointed_out(file, caplog):
    assert read_participants(file("participant,bus,limit", "A,3,5"))[0].limit_watts is None
    assert "not using the column 'limit'" in caplog.text


def test_readings():
    path = ROOT / "examples" / "readings.csv"
    found = read_readings(path, Settings().slots(AUTUMN))
    assert found.names == ["B1", "B2", "B3", "S1", "S2"]
    assert list(found.readings.rows())[-1] == (4, 47, 0, 825)


@pytest.mark.parametrize(
    ("read", "lines", "cause"),
    [
        (read_participants, ["participant,bus", "A,1", "A,2"], "row 3.*already in row 2"),
        (read_participants, ["participant,bus", "A,1.5"], "row 2: bus"),
        (read_participants, ["participant,bus,limit_kw", "A,1,0"], "row 2: limit_kw"),
        (read_rates, ["slot,rate", "9:00,1", "09.00,2"], "row 3.*already in row 2"),
        (read_rates, ["slot,rate", "9:05,1"], "row 2.*no 15-minute slot"),
        (read_rates, ["slot,rate"], "no rates"),
        (
            lambda path: read_readings(path, SLOTS),
            [READINGS, "A,09:00,1,0", "A,9:00,1,0"],
            "row 3.*already in row 2",
        ),
        (read_market, ["flor = 2"], "flor: unknown key; did you mean floor"),
        (read_market, [" ", ""], "is empty"),
        (read_market, ["floor = 1,5"], "not valid TOML.*line 1"),
        (read_market, ["floor = " + "[" * 50_000], "nested too deeply"),
    ],
)
def test_refusals(file, read, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(file(*lines))


def test_a_market_file_as_notepad_saves_it(file):
    path = file('name =\xa0"บ้านสวน"\r', "floor = 2.1\r", "", encoding="utf-16")
    assert read_market(path) == replace(Settings(), name="บ้านสวน", floor=2_100_000)


def test_a_written_market_file_reads_back(file):
    market = Settings.from_dict(
        {
            "name": 'บ้าน "3" \\ 🌞',
            "wheeling": {"09:00": "0.1", "02:15+01:00": "0.3"},
            "time_of_use": {"holidays": ["2027-04-13"]},
            "critical_peak": {"rate": "9"},
        }
    )
    assert read_market(file(market_toml(market).decode())) == market
