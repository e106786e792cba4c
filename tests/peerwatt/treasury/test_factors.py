"""A transformer's factor counts once, whether the meter file or the roster gives it."""

from datetime import date

from clearing.slots import day_slots
from tests.peerwatt.service.test_inbox import Box
from tests.peerwatt.treasury.court import HOMES, ZONE, days


def with_factor(court):
    """Every meter's figures are to be doubled, says the file."""
    header, *rows = court.meters("march.csv", days("2027-03-31")).read_text().splitlines()
    return court.file("march.csv", f"{header},factor", *(f"{row},2" for row in rows))


def imported(court):
    return court.issued()[0].figures.imported_wh


def test_a_new_file_is_refused_where_the_roster_has_its_factor_too(court):
    files = with_factor(court), *court.market(), *court.roster("Ann,Ann,A1,30,no,,,,2", *HOMES[1:])
    assert "factor for 'A1' too" in court.refused(*files, "--factors", "apply")
    court.bill(*files, "--factors", "applied")
    assert imported(court) == 6_000


def test_a_roster_is_refused_where_a_kept_file_has_its_factor_too(court):
    ann = "Ann,Ann,A1,60,no"
    roster = court.roster(ann, *HOMES[1:])
    court.bill(with_factor(court), *court.market(), *roster, "--factors", "apply")
    before = court.balances()
    assert imported(court) == 6_000
    assert "multiplied twice" in court.refused(*court.roster(f"{ann},,,,2", *HOMES[1:]))

    # It may have a factor for the days after that file.
    court.bill(*court.roster(f"{ann},,2027-03-31", f"{ann},2027-04-01,,,2", *HOMES[1:]))
    assert court.balances() == before


def test_the_inbox_leaves_out_a_meter_whose_factor_is_on_the_roster_too(court):
    box = Box(court.folder / "inbox")
    box.restart(files={"factors": "apply"})
    box.now, box.inbox.factored = day_slots(date(2027, 4, 2), ZONE).start, frozenset({"A1"})
    box.meters = {"Ann": "A1", "Bo": "B1"}
    box.send(with_factor(court).read_text())
    assert {it.meter for it in box.inbox.issues} == {"B1"}
    assert "factor for 'A1' too" in box.reasons()[0]
