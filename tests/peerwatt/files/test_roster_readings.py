"""From meters to homes, by the roster's dates, shares and factors."""

from datetime import date

import numpy as np

from clearing.slots import day_slots
from peerwatt.files.meters.issues import Combined
from peerwatt.files.roster import read_roster, roster_csv, write_roster
from peerwatt.files.roster_readings import by_home
from peerwatt.roles.roster import erase, roster_in
from tests.paths import DATA

SECOND_FORMAT = DATA / "formats" / "roster-2.csv"
AUTUMN = day_slots(date(2026, 10, 25), "Europe/Zurich")


def homes(wh, absent=()):
    """Each meter of the sample imports the same in each of the day's 100 slots."""
    roster, shape = read_roster(SECOND_FORMAT), (len(wh), len(AUTUMN))
    imported = np.array(list(wh.values()))[:, None] + np.zeros(shape, np.int64)
    present = np.array([meter not in absent for meter in wh])[:, None] & np.ones(shape, bool)
    zeros = {"export_wh": 0 * imported, "received": 0 * imported, "estimated": present & False}
    meters = Combined(list(wh), imported, present=present, lacking={}, **zeros)
    return by_home(meters, AUTUMN, roster, list(roster))


def test_a_swap_at_noon_adds_up_with_a_share_and_a_factor():
    found = homes({"OLD": 100, "NEW": 7, "STAIRS": 30, "SHOP": 2, "MAIN": 999})
    # Noon is slot 52 on the day that the clocks go back.
    assert found.import_wh[0].tolist() == [110] * 52 + [17] * 48
    assert set(found.import_wh[1].tolist()) == {2 * 40 + 20}
    assert set(found.limits_wh[0].tolist()) == {3_000}


def test_shares_add_up_to_the_wh_and_favour_nobody():
    found = homes({"OLD": 0, "NEW": 0, "STAIRS": 1, "SHOP": 0, "MAIN": 0})
    assert set(found.import_wh.sum(axis=0).tolist()) == {1}
    assert abs(found.import_wh[0].sum() - 33) <= 1


def test_a_reading_is_missing_only_where_one_of_its_current_meters_is():
    found = homes({"OLD": 1, "NEW": 1, "STAIRS": 3, "SHOP": 1, "MAIN": 1}, absent=("NEW", "MAIN"))
    assert found.present.sum(axis=1).tolist() == [52, 100]


def test_the_second_format_is_kept_as_it_was_and_survives_an_erasure(tmp_path):
    roster = read_roster(SECOND_FORMAT)
    assert roster_csv(roster) == SECOND_FORMAT.read_bytes()
    assert (roster["Ann"].meter, roster["Ann"].iban) == (
        "NEW, STAIRS (1/3)",
        "CH9300762011623852957",
    )
    write_roster(tmp_path / "roster.csv", roster)
    erase(tmp_path, "Shop")
    assert [row.meter for row in roster_in(tmp_path).unowned] == ["MAIN", "STAIRS"]


def test_a_kept_roster_opens_with_whatever_a_release_let_in(tmp_path):
    text = 'nickname,real_name,meter,limit_kw,sells,format,Email\nA,Ann,"1, 2",5,no,1,by post\n'
    (tmp_path / "roster.csv").write_text(text)
    (row,) = roster_in(tmp_path)["A"].rows
    assert (row.meter, row.others) == ("1, 2", (("Email", "by post"),))


def test_spaces_do_not_tell_names_apart_and_letter_case_is_warned_of(tmp_path, caplog):
    rows = "A,Ann B,1,5,no\nA,Ann\xa0B,2,5,no\na,Ann B,3,5,no\n"
    (file := tmp_path / "homes.csv").write_text(
        f"nickname,real_name,meter,limit_kw,sells\n{rows}", "utf-8"
    )
    assert [len(home.rows) for home in read_roster(file).values()] == [2, 1]
    assert "'A' and 'a' are two homes" in caplog.text
