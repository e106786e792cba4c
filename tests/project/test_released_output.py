"""Every field that a release printed keeps its value, and its commands and flags still exist."""

import json
import lzma
import math
from dataclasses import dataclass
from fnmatch import fnmatchcase

import pytest

from tests.project.released_output import RELEASED, flags_in, help_pages, player, result_of


@dataclass(frozen=True)
class Correction:
    """A wrong result that a release printed. Its right value needs a test of its own."""

    commands: str
    """A pattern for lines of the script, such as `run *--meters*`."""
    field: str
    """A pattern for a path as a failure prints it, such as `json.participants.*.benefit`."""
    reason: str
    kept_as: str | None = None
    """The field beside it that must now hold the released value."""


_UNMETERED = "It assumed delivery, whatever the meters showed."
_SINCE_0_1_0 = [
    Correction("run *--meters*", "json.participants.*.benefit", _UNMETERED, "planned_benefit"),
    Correction("*statement*", "json.*benefit", _UNMETERED, "planned_benefit"),
    *(
        Correction(f"GET /api/v1/{route}", "json.*benefit", _UNMETERED, "planned_benefit")
        for route in ("market", "days*", "participants*")
    ),
    Correction("GET /api/v1/events", "json.items.*.summary", "It gave amounts to nine places."),
]
_UNDONE = "An undone trade stood as energy both in and out, and its loss had no line."
_SUNS_BILL = "−3.74 3.5598 +14.24 −0.50 5.25 0.37 5.62"
_UNDONE_AMOUNTS = {
    "READ stored/bills/all.html": "−8.00 0.5 1.68 +0.84 −0.20 7.66 0.54 8.20 5.7982 −11.60 +8.00",
    "READ community/bills/all.html": _SUNS_BILL,
    "GET /me/bill?month=2031-03 as Sun": f"{_SUNS_BILL} 3.7391",
}
_UNDONE_COLUMNS = ("from_*", "to_*", "wheeling", "undoing", "rounding", "taxed_with_vat", "vat")
_SINCE_3C989B6 = [
    *(Correction("READ *bills.csv", f"json.*.{column}", _UNDONE) for column in _UNDONE_COLUMNS),
    *(
        Correction(page, f"amounts.{amount}", _UNDONE)
        for page, amounts in _UNDONE_AMOUNTS.items()
        for amount in amounts.split()
    ),
]
CORRECTIONS = {"0.1.0": _SINCE_0_1_0, "3c989b6": _SINCE_3C989B6}

RECORDS = {
    file.name.removesuffix(".json.xz"): json.loads(lzma.decompress(file.read_bytes()))
    for file in sorted(RELEASED.glob("*.json.xz"))
}
MISSING = "<missing>"


@dataclass(frozen=True)
class Change:
    field: str
    was: object
    now: object
    siblings: dict

    def is_corrected_by(self, correction, line):
        """No field may go. A page's wrong amount can only go, so it must be named exactly."""
        is_named = self.field == correction.field and self.field.startswith("amounts.")
        return (
            fnmatchcase(line, correction.commands)
            and fnmatchcase(self.field, correction.field)
            and (self.now != MISSING or is_named)
            and (correction.kept_as is None or self.siblings.get(correction.kept_as) == self.was)
        )

    def is_solver_noise(self, line):
        """The best critical rate tops a flat hill, so its figures vary by machine."""
        follows = (".rate", ".peak_mw", ".cut_kwh", ".returned_kwh", ".revenue_change")
        is_rate = line.startswith("tariff peak") and self.field.endswith(follows)
        return is_rate and self.now != MISSING and same(float(self.was), float(self.now))


def changes(was, now, path=(), siblings=None):
    if isinstance(was, dict) and isinstance(now, dict):
        for name, value in was.items():
            yield from changes(value, now.get(name, MISSING), (*path, name), now)
    elif isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for index, pair in enumerate(zip(was, now, strict=True)):
            yield from changes(*pair, (*path, str(index)))
    elif not same(was, now):
        yield Change(".".join(path), was, now, siblings or {})


def same(was, now):
    if type(was) is not type(now):
        return False
    # Money and energy are strings. Floats come from solvers, whose last digits vary by machine.
    return math.isclose(was, now, rel_tol=1e-6, abs_tol=1e-9) if type(was) is float else was == now


def breaks(found, corrections):
    return [
        f"{line}: {change.field} was {change.was!r:.200}, and is {change.now!r:.200}"
        for line, change in found
        if not change.is_solver_noise(line)
        and not any(change.is_corrected_by(correction, line) for correction in corrections)
    ]


@pytest.mark.parametrize("version", sorted({*RECORDS, *CORRECTIONS}))
def test_every_recorded_field_keeps_its_value(version, tmp_path):
    record, corrections, found = RECORDS[version], CORRECTIONS[version], []
    with player(tmp_path, record["inputs"]) as play:
        for line, was in record["results"]:
            status, out, _ = play(line)
            found += [(line, change) for change in changes(was, result_of(line, status, out))]
    broken = breaks(found, corrections)
    assert not broken, "\n".join(broken)
    needless = [
        correction
        for correction in corrections
        if not any(change.is_corrected_by(correction, line) for line, change in found)
    ]
    assert needless == []


@pytest.mark.parametrize("version", RECORDS)
def test_every_recorded_command_and_flag_exists(version):
    now = {command: flags_in(page) for command, page in help_pages()}
    was = RECORDS[version]["flags"]
    assert was.keys() - now.keys() == set()
    assert [(name, flag) for name in was for flag in was[name] if flag not in now[name]] == []


def broken_fields(now, *corrections):
    found = [("run", change) for change in changes({"rows": [{"benefit": "4"}]}, {"rows": now})]
    return [text.split()[1] for text in breaks(found, corrections)]


@pytest.mark.parametrize(
    ("rows", "fields"),
    [
        ([{"benefit": "4", "new": {"deep": 1}}], []),
        ([{"benefit": "4.0"}], ["rows.0.benefit"]),
        ([{"benefit": 4}], ["rows.0.benefit"]),
        ([{"gain": "4"}], ["rows.0.benefit"]),
        ([{"benefit": "4"}, {"benefit": "4"}], ["rows"]),
    ],
)
def test_only_a_new_field_is_no_break(rows, fields):
    assert broken_fields(rows) == fields


TABLE = "READ bills.csv", "name,saving\nAnn,1.50\n"
BILL = "GET /me/bill as Ann", "<td>+1.50</td>"


@pytest.mark.parametrize(
    ("recorded", "now", "fields"),
    [
        (TABLE, "number,name,saving\n7,Ann,1.50\n", []),
        (TABLE, "name,saving\nAnn,1.51\n", ["json.0.saving"]),
        (TABLE, "name,saved\nAnn,1.50\n", ["json.0.saving"]),
        (BILL, "<p>Saved +1.50, and 2.00 is due.</p>", []),
        (BILL, "<td>-1.50</td>", ["amounts.+1.50"]),
    ],
)
def test_a_table_may_gain_columns_and_a_bill_amounts(recorded, now, fields):
    line, was = recorded
    found = changes(result_of(line, 0, was), result_of(line, 0, now))
    assert [change.field for change in found] == fields


@pytest.mark.parametrize(
    ("commands", "row", "fields"),
    [
        ("run*", {"benefit": "-1", "planned": "4"}, []),
        ("clear*", {"benefit": "-1", "planned": "4"}, ["rows.0.benefit"]),
        ("run*", {"benefit": "-1", "planned": "5"}, ["rows.0.benefit"]),
        ("run*", {"planned": "4"}, ["rows.0.benefit"]),
    ],
)
def test_a_correction_excuses_only_what_it_names(commands, row, fields):
    correction = Correction(commands, "rows.*.benefit", "It ignored the meters.", "planned")
    assert broken_fields([row], correction) == fields
