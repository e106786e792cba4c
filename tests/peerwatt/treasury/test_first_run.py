"""What a first run refuses before it makes anything."""

from tests.peerwatt.treasury.court import HOMES, days


def test_wheeling_by_a_feeder_from_a_later_day_is_refused(court):
    later = court.market('[[changes]]\nfrom = 2027-06-01\nwheeling = "contract-path"')
    march = court.meters("march.csv", days("2027-03-31"))
    assert "wheeling by a feeder" in court.refused(march, *later, *court.roster(*HOMES))
