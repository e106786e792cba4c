"""What the page of payments says that each home owes."""

from peerwatt.treasurer.money import standing
from peerwatt.wording import CENT
from tests.peerwatt.treasury.court import Court


def test_less_than_a_cent_of_credit_is_not_shown_as_one(tmp_path):
    """Ann's bill is 1.245 and asks for 1.25. Bo's is 0.735, and he pays 2."""

    def after(*words):
        finished = court.run("payments", *words, "--ledger", court.ledger, "--yes")
        assert finished.status == 0, finished.err
        return {bill.figures.name: owes / CENT for bill, owes in standing(court.treasury)["owed"]}

    court = Court(tmp_path)
    court.bill(*court.first_files())
    assert after("record", "1.25", "--from", "Ann") == {"Ann": 0, "Bo": 74, "Roof": 19}
    assert after("record", "2", "--from", "Bo")["Bo"] == -127
    assert after("payout", "Bo")["Bo"] == 0
    assert [it.amount / CENT for it in standing(court.treasury)["payouts"]] == [126]
