import json
from datetime import date

import pytest
from pytest import approx

from clearing.errors import InputError
from clearing.slots import day_slots
from clearing.tables import Orders
from oracle.grid.background import Background
from oracle.grid.builtin import builtin_feeder
from oracle.grid.check import check_grid
from peerwatt.files.feeder import read_background
from tests.oracle.grid.nets import LIMITS
from tests.paths import DATA

STORED = json.loads((DATA / "formats/background-1.json").read_text())
SLOTS = day_slots(date(2026, 6, 1), "Asia/Bangkok")
FEEDER = builtin_feeder()


@pytest.fixture
def read(tmp_path):
    def from_text(text, slots=SLOTS):
        (tmp_path / "background.csv").write_text(text)
        return read_background(tmp_path / "background.csv", slots, FEEDER)

    return from_text


def test_format_1_opens_and_round_trips():
    background = Background.from_dict(STORED)
    assert (background.buses, background.watts.tolist()) == ((4,), [[1200], [-5]])
    assert background.to_dict() == STORED


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (STORED | {"format": 2}, "needs a newer Peerwatt"),
        ([], "states no format"),
        ({"format": 1}, "'buses' is missing"),
        (STORED | {"buses": STORED["buses"] * 2}, "each of its buses once"),
        (STORED | {"buses": [{"bus": 4, "kw": ["1"], "kvar": []}]}, "differ in length"),
        (STORED | {"buses": [{"bus": 4, "kw": [1], "kvar": [1]}]}, "decimal strings"),
        (STORED | {"buses": [{"bus": 4, "kw": ["NaN"], "kvar": ["0"]}]}, "not a finite number"),
    ],
)
def test_a_damaged_stored_background_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        Background.from_dict(data)


def test_a_background_for_another_length_of_day_is_refused():
    with pytest.raises(InputError, match="has 2 slots, and the day has 96"):
        check_grid(FEEDER, Orders.from_rows([]), {}, 96, LIMITS, Background.from_dict(STORED))


def test_rows_replace_the_feeders_load_and_gaps_are_noted(read, caplog):
    background = read(
        "bus,slot,load_kw,generation_kw,kvar\n4,00:00,10,,\n4,00:15,1,3,-0.5\n5,00:00,2,,\n"
    )
    # Bus 4 has 1.2 kW and 0.58 kvar of its own, and bus 5 nothing.
    assert background.watts[:3].tolist() == [[10_000, 2000], [-2000, 0], [1200, 0]]
    assert background.vars[:3].tolist() == [[4833, 0], [-500, 0], [580, 0]]
    assert "no row for bus 4 at 00:30 and 188 more" in caplog.text
    check = check_grid(FEEDER, Orders.from_rows([]), {}, 96, LIMITS, background)
    assert [slot.load_kw for slot in check.slots[:3]] == approx([36.54, 24.54, 25.74])


def test_the_repeated_hour_has_its_own_rows(read):
    slots = day_slots(date(2026, 10, 25), "Europe/Zurich")
    background = read("bus,slot,load_kw\n5,02:15+01:00,2\n", slots)
    assert (len(background.watts), background.watts.argmax()) == (100, 13)


def test_every_bad_row_is_reported(read):
    with pytest.raises(InputError) as caught:
        read("bus,slot,load_kw\n99,09:00,1\n4,09:07,1\n4,09:00,-1\n5,09:00,1\n5,9:00,2\n")
    for part in ("row 2: bus: there is no bus 99", "row 3: slot", "row 4: load_kw", "in row 5"):
        assert part in str(caught.value)
    with pytest.raises(InputError, match="no rows"):
        read("bus,slot,load_kw\n")
