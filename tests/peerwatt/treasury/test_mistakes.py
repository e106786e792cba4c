"""Each way to get the three files wrong stops before anything is written, and names the remedy."""

import pytest

from tests.peerwatt.treasury.court import HOMES, NOON, days

ANN, BO, ROOF = HOMES


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ((), "homes.csv lists no home"),
        ((ANN, ROOF), "march.csv: the meter 'B1' is in no row of the roster"),
        ((ANN, "Bo,Bo,b1,20,no", ROOF), "is in no row of the roster; did you mean 'b1'?"),
        ((ANN, '"Bo",Bo,"B1, B2",20,no'), "row 3: meter: this is more than one meter; give each"),
        ((ANN, "Bo,Bo,10000001 10000002,20,no"), "row 3: meter: this is more than one meter"),
        ((ANN, "Bo,Bo,,20,no"), "row 3: 'Bo' has no meter; give its number"),
        ((ANN, ",Bo,B1,20,no"), "row 3: nickname: the cell is empty; for a meter that is nobody's"),
        ((ANN, "Bo,,B1,20,no"), "row 3: real_name: the cell is empty"),
        ((ANN, "Ann,Bo,B1,20,no"), "row 3: this nickname is already in row 2, with another real_n"),
        ((ANN, "Bo,Bo,A1,20,no"), "row 3: this meter is already in row 2; where it changed hands"),
        ((f"{ANN},,2027-03-31", "Bo,Bo,A1,20,no,2027-03-31"), "in row 2 on 2027-03-31; where it"),
        ((f"{ANN},,,33%", "Bo,Bo,A1,20,no,,,66%"), "add up to 99/100, and not to 1; write a third"),
        ((f"{ANN},,2027-03-10,1/2", "Bo,Bo,A1,20,no,,,1/2"), "add up to 1/2 on 2027-03-11"),
        ((f"{ANN},,,12-Jan",), "row 2: share: '12-Jan' is not a share such as 1/12 or 25%"),
        ((f"{ANN},,,1/2,40", "Bo,Bo,A1,20,no,,,1/2"), "row 3: this meter is spelt otherwise, or"),
        ((f"{ANN},,,,0",), "row 2: factor: it must be above 0"),
        ((f"{ANN},2027-03-20,2027-03-10",), "row 2: `to` is before `from`"),
        ((f"{ANN},2027-02-30",), "row 2: from: there is no date"),
        ((f"{ANN},03/04/2027",), "row 2: from: '03/04/2027' could have the day or the month first"),
        ((f"{ANN},2027-03-31 12:10",), "is not a local time on a quarter of an hour"),
        (("Utility,Ann,A1,20,no",), "row 2: 'Utility' is the name of a role"),
        (("Ann,Ann,A1,20000,no",), "row 2: limit_kw"),
        ((ANN, BO, "Roof,Owners,R1,20,no"), "row 4: 'Roof' exported 2 kWh, first at 2027-03-31 12"),
        (("Ann,Ann,A1,11,no", BO, ROOF), "row 2: 'Ann' passes its limit, with 12 kW at 2027-03-31"),
    ],
)
def test_a_wrong_roster(court, rows, message):
    march, *market, _, _ = court.first_files()
    assert message in court.refused(march, *market, *court.roster(*rows))


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("email", "ann@example.org; bo@example.org", "is not one address"),
        ("iban", "CH93 0076 2011 6238 5295 8", "fails an IBAN's check"),
        ("language", "Klingon", "'Klingon' is not en or"),
        ("fee", "200", "fee: it can only be lower than the connection_fee"),
    ],
)
def test_a_wrong_detail(court, column, cell, message):
    header = f"nickname,real_name,meter,limit_kw,sells,{column}"
    said = court.refused(*court.market(), *court.roster(f"{ANN},{cell}", header=header))
    assert "homes.csv, row 2" in said and message in said


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": None}, "market.toml: add the first day to bill, as in start = 2027-04-01"),
        ({"start": "2027-04-01"}, "all before the market's start, 2027-04-01"),
        ({"wheeling": 0.25}, "market.toml: no energy could ever be shared"),
        ({"retail": "0,30"}, "market.toml is not valid TOML"),
        ({"connection_fee": None}, "market.toml: connection_fee"),
        ({"dynamic_rates": "true"}, "market.toml: dynamic"),
        ({"format": None, "start": None, "standing_charge": None, "tables": ""}, "format = 3"),
    ],
)
def test_a_wrong_market_file(court, keys, message):
    march, _, _, *roster = court.first_files()
    assert message in court.refused(march, *court.market(**keys), *roster)


def test_wrong_meter_files_and_places(court):
    march, *rest = court.first_files()
    future = court.meters("2028.csv", days("2028-03-31"))
    assert "2028.csv: its readings run from 2028-03-31" in court.refused(future, *rest)
    assert "homes.csv" in court.refused(rest[-1], *rest)
    assert "is a folder; name the meter files" in court.refused(court.folder, *rest)
    assert "no ledger in" in court.refused(march)
    assert "not on the roster" in court.refused(march, *rest, "--export-only", "X")
    assert "keep it outside" in court.refused(march, *rest, "--backups", court.ledger / "b")
    assert "the password is empty" in court.refused(march, *rest, password="")
    court.ledger = court.folder
    assert "a ledger needs a folder of its own" in court.refused(march, *rest)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ((ANN, "Bo,Zoe Newcomer,B1,20,no", ROOF), "row 3: 'Bo' was billed as 'Bo Example', and a"),
        ((ANN, "Zoe,Zoe,B1,20,no,2027-04-01", ROOF), "'Bo' is a member, and has no row"),
        ((*HOMES, "Zoe,Zoe,Z1,20,no"), "row 5: months are billed already, so under `from` give"),
    ],
)
def test_a_wrong_roster_once_a_month_is_billed(billed, rows, message):
    assert message in billed.refused(*billed.roster(*rows))


def test_other_mistakes_once_a_month_is_billed(billed):
    again = billed.meters("again.csv", days("2027-03-31"), NOON | {"B1": (2, 0)})
    assert "wrong password" in billed.refused(again, password="wrong")
    assert "start cannot become 2027-03-01" in billed.refused(*billed.market(start="2027-03-01"))
    assert "market.toml" in billed.refused(*billed.market(retail=30))
    assert "market.toml" in billed.refused(*billed.market(currency='"EUR"'))
    _, roster = billed.roster(*HOMES, "Zoe,Zoe,Z1,20,no")
    assert "under `from`" in billed.run("roster", "load", roster, "--ledger", billed.ledger).err


def test_energy_that_no_row_covers_is_warned_of(court):
    march, *market, _, _ = court.first_files()
    said = court.attempt(march, *market, *court.roster(ANN, f"{BO},2027-04-01", ROOF)).err
    assert "the meter B1 showed 1 kWh from 2027-03-31 to 2027-03-31, outside the dates" in said
