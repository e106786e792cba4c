"""Readings under the community rules, and their correction before format 3."""

import json

DAY = "2027-03-02"


def debts(pilot):
    """What each owes, less its funds."""
    accounts = pilot.show()["accounts"][3:]
    return {one["name"]: round(float(one["debt"]) - float(one["free"]), 9) for one in accounts}


def test_no_meter_blocks_the_rest(community):
    community.clock("2027-03-01T18:00")
    community.admit("Late")
    community.settle(2)
    submit = ["meter", "submit", community.readings("Late,12:00,1,0"), "--date", DAY, "--json"]
    assert "no reading of anyone" in community.refused("utility", *submit)
    community.readings(
        *("Sun,12:00,0,2", "Baan,12:00,3,0", "Dao,12:00,1,0", "Dao,19:00,7,0"),
        *("Late,12:00,1,0", "Baam,12:00,1,0"),
    )
    done = community.do("utility", *submit)
    for words in (
        "'Late', who is no member on 2027-03-02",
        "'Baam', who has no account here; did you mean 'Baan'?",
        "'Dao' is beyond its connection limit, 5 kWh a slot, in 1 slot from 19:00",
        "no reading for 'Sun' in 95 slots",
        "share 2 kWh in 1 slot, at 4",
        "charge 42.00 THB",
    ):
        assert words in done.err
    flags = ("shared_in_kwh", "shared_out_kwh", "owed", "missing_readings", "readings_beyond_limit")
    assert [[one[flag] for flag in flags] for one in json.loads(done.out)["participants"]] == [
        ["0", "2", "-7.8", 95, 0],
        ["1.5", "0", "15.15", 95, 0],  # 1.5 × 4.1 + 1.5 × 6
        ["0.5", "0", "35.05", 94, 1],  # 0.5 × 4.1 + 0.5 × 6 + 5 × 6
    ]
    assert "settled already" in community.do("utility", *submit).err


def test_a_correction_charges_the_difference_once(earlier):
    earlier.offer("Baan", "13:00,buy,1,5")
    earlier.fund("Sun", 10)
    earlier.offer("Sun", "13:00,sell,1,3")
    earlier.settle(2)
    early = ["meter", "correct", earlier.readings("Baan,12:00,1,0"), "--date", DAY]
    assert "`meter submit` takes its first" in earlier.refused("utility", *early)
    earlier.meter(DAY, "Sun,12:00,0,2", "Baan,12:00,2,0")
    again = "meter", "submit", earlier.readings("Sun,12:00,0,1"), "--date", DAY
    assert "`meter correct`" in earlier.refused("utility", *again)
    before = debts(earlier)

    # Baan took 1 less at noon, and 3 at 13:00, where it had bought 1. Sun's is as it was.
    rows = "Sun,12:00,0,2", "Baan,12:00,1,0", "Baan,13:00,3,0"
    done = earlier.correct(DAY, *rows)
    assert "6.00 THB" in done.err and "Corrected 2 readings" in done.out
    assert "already" in earlier.correct(DAY, *rows).out
    assert "-8.00 THB" in earlier.correct(DAY, "Baan,12:00,0,1").err
    assert debts(earlier) == before | {"Baan": round(before["Baan"] + 6 - 8, 9)}

    earlier.clock("2027-05-04T00:01")
    assert "until 2027-05-04 00:00" in earlier.refused("utility", *early)


def test_overdue_readings_are_supplied(earlier):
    earlier.settle(2)
    earlier.clock("2027-03-05T06:00")
    late = ["meter", "submit", earlier.readings("Baan,12:00,1,0"), "--date", DAY]
    assert "`meter correct` supplies" in earlier.refused("utility", *late)
    earlier.correct(DAY, "Baan,12:00,1,0")
    assert earlier.balance("Baan")["free"] == "94"
