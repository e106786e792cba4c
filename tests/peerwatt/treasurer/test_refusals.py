"""Refusals as the command words them, and as the pages show them."""

from peerwatt.language import Words
from peerwatt.treasurer.refusals import translate
from tests.peerwatt.treasury.court import HOMES, Court, days

ANN, BO, ROOF = HOMES


def test_the_commonest_refusals_are_in_her_language(tmp_path):
    court = Court(tmp_path)
    march = court.meters("march.csv", days("2027-03-31"))
    for homes, rates, expected in [
        (HOMES, {"wheeling": 0.25}, "Mit diesen Tarifen"),
        ((ANN, "Bo,Bo,b1,20,no", ROOF), {}, "die Nummer. Ist es b1?"),
        ((ANN, BO, "Roof,Owners,R1,20,no"), {}, "Roof hat erstmals am 31. März 2027"),
    ]:
        refusal = court.refused(march, *court.market(**rates), *court.roster(*homes))
        known, rest = translate(Words("de"), [refusal.partition("peerwatt: ")[2].strip()])
        assert expected in known[0]
        assert rest == []


def test_what_is_not_recognised_is_kept():
    lacks = "each of the meters A1 (Ann), B1 (Bo) and 3 more lacks 1,004 readings on 2027-03-30"
    assert translate(Words("en"), [f"one\n{lacks}\ntwo"]) == (
        ["A1 (Ann), B1 (Bo) +3 · 30 March 2027 · Quarter hours missing per meter: 1004"],
        ["one\ntwo"],
    )
