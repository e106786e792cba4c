"""Files as utilities and portals write them, read with no flags or once they are answered."""

import json
import re
import shlex

import pytest

from tests.paths import DATA
from tests.peerwatt.files.meters.exports import ANSWERS, EXPORTS

CASES = DATA / "meters"
# Import and export in kWh, and the answers that the file cannot do without.
RIGHT = {
    "register-newest-first.csv": (12, 0, ""),
    "register-resets-daily.csv": (36, 0, ""),
    "register-two-tariffs.csv": (12, 4, ""),
    "register-by-entity.csv": (12, 6, "kWh"),
    "tariff-columns.csv": (10, 4, ""),
    "phase-columns.csv": (4, 4, ""),
    "tariff-columns-blank.csv": (3, 0, "kWh start"),
    "gas-channel.csv": (2, 0, ""),
    "produced.csv": (0, 2, ""),
    "battery-columns.csv": (12, 0, ""),
    "read-value.csv": (0.8, 2, ""),
    "volume-by-register.csv": (0.4, 1, ""),
    "repeated-heading.csv": (1, 0, ""),
    "inverter-standby.csv": (8.32, 12, ""),
    "unlabelled-total.csv": (2, 0, ""),
    "times-across.csv": (2, 4, "start"),
    "two-headers.csv": (1, 0, "end"),
    "dst-suffix.csv": (1, 4, "Europe/Berlin start"),
    "hours-1-to-24.csv": (12, 0, ""),
    "interval-changes.csv": (0.315, 0, ""),
    "nem12-interval-05.csv": (2.88, 0, ""),
    "nem12.zip": (4.8, 0, ""),
}


def follow(peerwatt, answers, *words):
    """The only participant, after each placeholder has been replaced by the next answer."""
    finished, answers = peerwatt(*words), answers.split()
    while finished.status:
        assert answers and "in capitals" in finished.err, finished.err
        command = shlex.split(finished.err.splitlines()[-1])[1:]
        assert peerwatt(*command).status == 2, "the printed command must not run as it is"
        added = [
            re.sub(r"(?<![^=])[A-Z_]+$", lambda _: answers.pop(0), it)
            for it in command[len(words) :]
        ]
        finished = peerwatt(*(words := [*words, *added]))
    assert not answers
    (home,) = json.loads(finished.out)["participants"]
    return home


@pytest.mark.parametrize("name", RIGHT)
def test_each_kind_of_file_is_read_rightly(peerwatt, name):
    *right, answers = RIGHT[name]
    home = follow(peerwatt, answers, "meter", "inspect", CASES / name, "--json")
    assert [float(home["import_kwh"]), float(home["export_kwh"])] == right


@pytest.mark.parametrize("name", EXPORTS)
def test_real_layouts(peerwatt, file, name):
    lines, right = EXPORTS[name]
    words = ("meter", "inspect", file(*lines), "--json", "--timezone", "UTC")
    home = follow(peerwatt, ANSWERS.get(name, ""), *words)
    assert (float(home["import_kwh"]), float(home["export_kwh"]), home["from"][-5:]) == right


def test_an_error_code_stops_the_run_and_no_command_is_offered(peerwatt):
    finished = peerwatt("simulate", CASES / "error-code.csv")
    assert finished.status == 2
    assert "row 22: 'import_kwh' of 'error-code' is 33.6 MW" in finished.err
    assert "peerwatt simulate" not in finished.err
    assert peerwatt("simulate", CASES / "error-code.csv", "--max-kw", 40_000).status == 0


def test_inspect_shows_columns_period_totals_and_gaps(peerwatt, file):
    path = file("start,import_kwh", *(f"2027-06-14 {hour}:00,0.5" for hour in (1, 2, 5, 6)))
    assert peerwatt("meter", "inspect", path).out.splitlines()[2:] == [
        "home",
        f"  import     import_kwh in kWh every 60 minutes ({path})",
        "  period     2027-06-14 01:00 to 2027-06-14 07:00",
        "  totals     import 2 kWh, export 0 kWh, peak 0.5 kW",
        "  gaps       8 slots",
        "             2027-06-14 03:00 to 2027-06-14 05:00",
    ]
