"""Whatever a reader names as its remedy can be answered on the pages."""

# ruff: noqa: F811  (the fixture is imported)

from peerwatt.files.meters.answers import NAMES
from peerwatt.treasurer.questions import ANSWERS
from tests.peerwatt.treasurer.test_messages import SETUP, in_german  # noqa: F401
from tests.peerwatt.treasury.court import Court, days


def test_each_choice_of_how_to_read_a_file_has_its_question():
    assert set(NAMES) <= set(ANSWERS)


def set_up(her, court, **more):
    her.sends("setup", **SETUP | more)
    her.sends("homes-upload", court.roster("Ann,Ann,A1,900,no")[1])


def test_she_says_that_a_high_reading_is_true(in_german, tmp_path):
    court = Court(tmp_path / "desk")

    def read(meter, start):
        return 100 if f"{start:%H:%M}" == "12:00" else 0.1, 0

    with in_german(court.ledger) as her:
        set_up(her, court)
        said = her.sends("meters", court.meters("march.csv", days("2026-03-31"), ["A1"], read))
        assert "400,0 kW" in said and "Falls der hohe Wert stimmt" in said
        for wrong in ("viel", "399,5"):
            assert "Falls der hohe Wert stimmt" in her.presses("answer", answer0=wrong)
        assert "Falls der hohe Wert stimmt" not in her.presses("answer", answer0="400,5")
        her.presses("go")
    assert court.issued()[0].figures.imported_wh == 109_500


def test_she_names_the_zone_of_a_meter_that_keeps_no_summer_time(in_german, tmp_path):
    court = Court(tmp_path / "desk")
    rows = [f"A1,2026-03-29 {at // 4:02}:{at % 4 * 15:02},1" for at in range(96)]
    with in_german(court.ledger) as her:
        set_up(her, court, start="2026-03-29")
        said = her.sends("meters", court.file("march.csv", "meter,start,import_kwh", *rows))
        assert "Nach welcher Zeitzone geht der Zähler" in said
        assert "Ann A1 96 0 0" in her.presses("answer", answer0="UTC")


def test_she_names_the_column_of_times(in_german, tmp_path):
    court = Court(tmp_path / "desk")
    rows = [f"A1,2026-03-31,{at // 4:02}:{at % 4 * 15:02},1" for at in range(96)]
    with in_german(court.ledger) as her:
        set_up(her, court)
        her.sends("meters", court.file("march.csv", "meter,date,Xq,import_kwh", *rows))
        said = her.presses("answer", answer0="start")
        assert "Überschrift einer falsch gelesenen Spalte" in said
        assert "Ann A1 96 0 0" in her.presses("answer", column0="Xq", answer0="time")
