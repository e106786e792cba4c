"""A few days of the month that `python -m benchmarks unattended` plays."""

from tests.peerwatt.service import month

DAYS, MEMBERS, STEP, KILLS = 4, 3, 60, 3


def test_kills_and_bad_files_change_no_balance(tmp_path, peerwatt):
    founded = month.found(tmp_path / "founded", MEMBERS, peerwatt)
    calm = month.play(founded, tmp_path / "calm", DAYS, MEMBERS, STEP, kills=0)
    killed = month.play(founded, tmp_path / "killed", DAYS, MEMBERS, STEP, KILLS)
    month.require_alike(founded, calm, killed, DAYS, MEMBERS, STEP, KILLS)
