import random
from collections import Counter

import pytest
from nemreader import NEMFile

from clearing.errors import InputError

BRISBANE = "Australia/Brisbane"
HEADER = "100,NEM12,202701050000,MDP,RETAILER"


def stream(suffix="E1", unit="kWh", minutes=30, nmi="NMI0000001"):
    return f"200,{nmi},E1E2B1Q1,1,{suffix},N1,METER1,{unit},{minutes},"


def day(values=(1,) * 48, date="20270102", quality="A"):
    return f"300,{date},{','.join(map(str, values))},{quality},,,20270104000000,"


def test_agrees_with_nemreader(load, file):
    draw = random.Random(1).randrange
    lines = []
    for nmi, minutes in (("NMI0000001", 5), ("NMI0000002", 15)):
        for suffix, unit in (("E1", "kWh"), ("E2", "Wh"), ("B1", "kWh"), ("Q1", "kVArh")):
            lines.append(stream(suffix, unit, minutes, nmi))
            for date in ("20270102", "20270103"):
                scale = 1 if unit == "Wh" else 1000
                lines.append(day([draw(900) / scale for _ in range(1440 // minutes)], date))
    path = file(HEADER, *lines, "500,O,S01,20270104000000,", "900")

    found = load(path, timezone=BRISBANE)
    with path.open() as text:
        theirs = NEMFile(path).parse_nem_file(text).readings
    assert found.keys() == theirs.keys()
    for nmi, streams in theirs.items():
        wh = Counter()
        for suffix, readings in streams.items():
            for it in readings:
                slot = f"{it.t_start:%m-%d %H}:{it.t_start.minute // 15 * 15:02d}"
                wh[slot, suffix[0]] += round(it.read_value * (1 if it.uom == "Wh" else 1000))
        assert found[nmi] == {slot: (wh[slot, "E"], wh[slot, "B"]) for slot, _ in wh}


def test_its_times_are_standard_time_even_in_summer(load, file):
    found = load(file(stream(), day(range(48))), timezone="Australia/Sydney")["NMI0000001"]
    assert (min(found), found["01-02 01:30"]) == ("01-02 01:00", (500, 0))


def test_null_readings_are_gaps_and_substitutes_are_reported(load, file, caplog):
    events = ["400,1,2,A,,", "400,3,4,N,,", "400,5,7,S14,32,", "400,8,48,A,,"]
    with pytest.raises(InputError, match="from 2027-01-02 01:00 to 2027-01-02 02:00"):
        load(file(HEADER, stream(), day(quality="V"), *events, "900"), timezone=BRISBANE)
    assert "3 readings are flagged as estimated or substituted" in caplog.text


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([HEADER, stream(), day()], "row 3: no 900 record"),
        ([HEADER, stream(), day([1] * 47), day([1] * 49), "900"], "rows 3-4: .*48 readings"),
        ([HEADER, stream(), day([-1] * 48), "900"], "row 3: -1 is negative"),
        ([HEADER, stream(), day(date="20270230"), "900"], "row 3: there is no date"),
        ([HEADER, stream(), day(), day([2] * 48), "900"], "row 4.*differs from.*row 3"),
        ([HEADER, stream(unit=""), day(), "900"], "row 2: the unit ''"),
        ([HEADER, stream(minutes=0), day(), "900"], "row 2: the interval '0'"),
        ([HEADER, stream(), day(quality="V"), "400,1,49,N", "900"], "row 4: a 400 record"),
        ([HEADER, day(), "900"], "row 2: a 300 record before any 200"),
        ([HEADER.replace("NEM12", "NEM13"), "900"], "NEM13"),
        ([HEADER, "900"], "holds no readings"),
    ],
)
def test_refusals(load, file, lines, cause):
    with pytest.raises(InputError, match=cause):
        load(file(*lines))
