"""Reading feeder files, including those of someone who is not trusted."""

import json
import random
import sys

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ConstControl
from pytest import approx

from clearing.errors import InputError
from oracle.grid.builtin import builtin_feeder
from oracle.grid.check import check_grid
from oracle.grid.document import MAX_BYTES, MAX_ROWS
from oracle.grid.feeder import Feeder
from tests.oracle.grid.nets import LIMITS, feeder_of, one_slot, street

DOCUMENT = builtin_feeder().document


def edited(**entries):
    whole = json.loads(DOCUMENT)
    whole["_object"] |= entries
    return json.dumps(whole).encode()


def stored(table, change=lambda content: None):
    entry = json.loads(DOCUMENT)["_object"][table]
    content = json.loads(entry["_object"])
    change(content)
    return entry | {"_object": json.dumps(content)}


def with_cell(table, column, value, row=0):
    def change(content):
        content["data"][row][content["columns"].index(column)] = value

    return edited(**{table: stored(table, change)})


def refusal(document):
    with pytest.raises(InputError) as caught:
        Feeder.from_bytes(document, "feeder.json")
    assert str(caught.value).startswith("feeder.json: ")
    return str(caught.value)


def test_no_module_that_a_file_names_is_imported(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    for document in (
        edited(extra=thing),
        edited(name=thing),
        edited(std_types={"line": {"a": [thing]}}),
        edited(extra=json.dumps(thing)),
        edited(bus=stored("bus") | {"_module": "planted"}),
        with_cell("bus", "name", thing),
        with_cell("bus", "geo", json.dumps(thing)),
    ):
        assert "only plain tables" in refusal(document)
    assert "planted" not in sys.modules


def test_a_table_is_never_read_from_a_path(tmp_path):
    path = tmp_path / "bus.json"
    path.write_text(stored("bus")["_object"])
    assert "table 'bus' is not JSON" in refusal(edited(bus=stored("bus") | {"_object": str(path)}))


def test_a_controller_is_refused_with_what_to_do():
    net = street((0, 1), loads=[(1, 1)])
    ConstControl(net, "load", "p_mw", 0)
    assert "remove it and save the network again" in refusal(pp.to_json(net).encode())


def _many_rows(content):
    content["data"], content["index"] = content["data"][:1] * (MAX_ROWS + 1), [0] * (MAX_ROWS + 1)


MALFORMED = {
    "is not JSON": DOCUMENT[:-200],
    "not a pandapower network": b"[]",
    "nested too deeply": b"[" * 100_000,
    "at most 16 MB": b" " * (MAX_BYTES + 1),
    "may have 10,000 rows": edited(bus=stored("bus", _many_rows)),
    "newer than this Peerwatt": edited(format_version="4.0.0"),
    "pandapower 2.0 or later": edited(format_version=1.6),
    "f_hz must be a positive number": edited(f_hz="fifty"),
    "lacks its columns": edited(bus=stored("bus", lambda table: table.pop("index"))),
    "unequal length": edited(bus=stored("bus", lambda table: table["data"][3].pop())),
    "distinct whole numbers": edited(trafo=stored("trafo", lambda t: t.update(index=[10**9]))),
    "line 2: there is no bus 99": with_cell("line", "to_bus", 99, row=2),
    "line 0: max_i_ka is empty, not a number above 0": with_cell("line", "max_i_ka", None),
    "line 0: length_km is -1.0": with_cell("line", "length_km", -1),
    "line 0: in_service is 'no', not true or false": with_cell("line", "in_service", "no"),
    "load 0: bus is 1.5": with_cell("load", "bus", 1.5),
    "load 0: p_mw is inf": with_cell("load", "p_mw", float("inf")),
    "vkr_percent above vk_percent": with_cell("trafo", "vkr_percent", 9),
    "no external grid": with_cell("ext_grid", "in_service", False),
    "no line or transformer is connected": with_cell("trafo", "in_service", False),
}


@pytest.mark.parametrize("cause", MALFORMED)
def test_malformed_files_name_their_fault(cause):
    assert cause in refusal(MALFORMED[cause])


def test_damaged_cells_are_refused_or_checked_and_never_crash():
    choose = random.Random(1).choice
    values = [None, "", "x", -1, 0, 1e-300, 1e11, 10**30, True, [], {"a": 1}, float("nan")]
    refused = 0
    for _ in range(60):
        table = choose(["bus", "line", "trafo", "load", "ext_grid"])
        column = choose(list(stored(table)["dtype"]))
        try:
            feeder = Feeder.from_bytes(with_cell(table, column, choose(values)), "feeder.json")
            check = check_grid(feeder, *one_slot((1, -5)), 1, LIMITS)
            json.dumps([check.to_dict(), feeder.layout().points], allow_nan=False)
        except InputError:
            refused += 1
    assert 10 < refused < 60


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_a_windows_editor_is_read(encoding):
    document = DOCUMENT.decode().replace("\n", "\r\n").encode(encoding)
    assert Feeder.from_bytes(document, "feeder.json").branches == builtin_feeder().branches


def test_a_file_from_pandapower_2_keeps_its_tap():
    def as_in_version_2(content):
        content["columns"][content["columns"].index("tap_changer_type")] = "tap_phase_shifter"
        content["data"][0][content["columns"].index("tap_phase_shifter")] = False
        content["data"][0][content["columns"].index("tap_pos")] = -2

    document = edited(format_version="2.14.0", trafo=stored("trafo", as_in_version_2))
    feeder = Feeder.from_bytes(document, "old.json")
    assert feeder.solve(np.zeros((1, 35))).voltage_pu[0, 1] == approx(1 / 0.95, abs=1e-4)


def test_a_change_to_one_feeder_reaches_no_other():
    changed = builtin_feeder()
    changed.tables["line"].length_km *= 2
    pp.create_sgen(changed.net, 1, 0.01)
    net = builtin_feeder().net
    assert net.line.length_km.sum() == approx(0.29383) and net.sgen.empty


def test_unknown_and_isolated_buses_are_all_named():
    feeder = feeder_of(street((0, 1), (2, 3)))
    feeder.require_buses({"home": 1})
    with pytest.raises(
        InputError, match=r"(?s)'shop': bus 3 is isolated.*'barn': there is no bus 9"
    ):
        feeder.require_buses({"home": 1, "shop": 3, "barn": 9})


def test_participants_are_spread_on_loaded_buses_or_else_on_all_below_the_source():
    assert feeder_of(street((0, 1), (1, 2), loads=[(2, 1)])).connection_buses == (2,)
    assert feeder_of(street((0, 1), (1, 2))).connection_buses == (1, 2)


def test_the_layout_keeps_coordinates_and_else_draws_a_tree():
    net = street((0, 1), (1, 2), (1, 3))
    points = feeder_of(net).layout().points
    assert points[0][0] < points[1][0] < points[2][0] == points[3][0]
    assert points[1][1] == approx((points[2][1] + points[3][1]) / 2) and points[2] != points[3]

    corners = [(10, 5), (12, 5), (14, 5), (12, 6)]
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": xy}) for xy in corners]
    net.line.loc[2, "name"] = "Soi 7"
    layout = feeder_of(net).layout()
    assert layout.points == {0: (0, 0), 1: (0.5, 0), 2: (1, 0), 3: (0.5, 0.25)}
    assert [branch.name for branch in layout.branches] == ["line 0", "line 1", "line 2 (Soi 7)"]
