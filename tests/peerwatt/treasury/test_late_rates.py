"""Rates that came after their day are a warning only where a member could have lost by it."""

import json

from tests.peerwatt.treasury.court import HOMES, days

NOTE, WARNING = "are those that this market started with", "were published after the day had begun"


def audited(court):
    report = json.loads(court.run("audit", court.ledger, "--json").out)
    assert report["passed"]
    notes = [it for it in report["notes"] if "first rates" in it]
    return report["late_rates"], notes, [it["message"] for it in report["warnings"]]


def bill_of(court, month):
    (page, *_) = sorted((court.out / month).glob("*.html"))
    return page.read_text()


def test_days_from_before_the_market_get_a_plain_note(billed):
    note = "The market was set up later, so its first rates apply to 2027-03-31."
    assert audited(billed) == (["2027-03-31"], [note], [])
    page = bill_of(billed, "2027-03")
    assert f"The rates for 31 March {NOTE}" in page and WARNING not in page


def test_rates_that_take_the_place_of_others_stay_a_warning(billed):
    billed.bill(*billed.market(retail=0.4))
    warning = "rates were published after their day began: 2027-03-31"
    assert audited(billed) == (["2027-03-31"], [], [warning])


def test_a_bill_tells_the_two_apart_and_says_nothing_of_rates_that_were_known(billed):
    """The market was set up on 1 April. In May she learns of a rise from 29 April."""
    billed.now = "2027-05-02T09:00"
    rise = billed.market("[[changes]]\nfrom = 2027-04-29\nretail = 0.4")
    rows = [f"{home},{span}" for home in HOMES for span in ("2027-03-31,2027-04-02", "2027-04-28")]
    april = days("2027-04-01", "2027-04-02") + days("2027-04-28", "2027-04-30")
    billed.bill(billed.meters("april.csv", april), *rise, *billed.roster(*rows))
    page = bill_of(billed, "2027-04")
    assert f"The rates for 1 April {NOTE}" in page
    assert f"The rates for 29–30 April {WARNING}" in page
    _, (note,), (warning,) = audited(billed)
    assert note.endswith("2027-03-31, 2027-04-01.")
    assert warning.endswith(": 2027-04-29, 2027-04-30")
