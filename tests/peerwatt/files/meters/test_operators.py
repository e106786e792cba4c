"""The formats that operators send, and meters that are exchanged or share a number."""

import zipfile

import pytest

from clearing.errors import InputError
from tests.peerwatt.files.meters.messages import (
    EDA,
    consumption_record,
    mscons,
    pea,
    sdat,
    sdat_block,
)
from tests.peerwatt.files.meters.test_green_button import WH, block, kind, point
from tests.peerwatt.files.meters.test_kinds import sums
from tests.peerwatt.files.meters.test_nem12 import BRISBANE, HEADER, day, stream
from tests.peerwatt.files.meters.test_roles import summaries

SWISS = [
    sdat_block(),
    sdat_block("Production", [2] * 4),
    sdat_block(product="2404050010123"),
    sdat_block(product="8716867000047", unit="K3"),
]
# By meter: import and export in Wh, estimated slots, and gaps.
FILES = {
    "SDAT": (sdat(*SWISS), {"CH1": (1_000, 8_000, 0, 0)}),
    "SDAT, estimated": (sdat(sdat_block(marks="56")), {"CH1": (1_000, 0, 4, 0)}),
    "record in a community": (
        consumption_record("2.9.0 G.01", "2.9.0 G.01T", "2.9.0 P.01"),
        {"AT1": (0, 1_000, 0, 0)},
    ),
    "record outside one": (
        consumption_record("1.9.0 P.01", method="L2"),
        {"AT1": (1_000, 0, 4, 0)},
    ),
    "MSCONS": (mscons("1.29.0", "2.29.0", "5.29.0"), {"DE1": (1_000, 1_000, 0, 0)}),
    "MSCONS, by its step": (
        mscons("1.29.0", statuses=(220, 20, 67, 187), is_timed=False),
        {"DE1": (900, 0, 2, 1)},
    ),
    "EDA": ("\n".join(EDA), {"AT00001": (1_000, 0, 1, 0), "AT00002": (0, 8_000, 0, 0)}),
    "PEA in kW": (pea("รายงานกิโลวัตต์รายเดือน"), {"77": (250, 0, 0, 0)}),
    "PEA in kWh": (pea("รายงานกิโลวัตต์ชั่วโมงรายเดือน"), {"77": (1_000, 0, 0, 0)}),
}


@pytest.mark.parametrize("name", FILES)
def test_formats(file, name):
    text, right = FILES[name]
    found = summaries(file(text)).values()
    assert {it.start for it in found} == {1812931200}
    assert {
        it.meter: (it.import_wh, it.export_wh, it.estimated_slots, len(it.gaps)) for it in found
    } == right


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sdat(sdat_block(), status=1), "cancels an earlier message"),
        (sdat(sdat_block("Exchange")), "ExchangeMeteringPoint=ROLE"),
        (sdat(sdat_block(values=[1] * 5)), "reading 5 lies past the end"),
        (sdat(sdat_block(values=[0] * 4, marks="21")), "holds no readings"),
        (consumption_record("2.9.0 G.03"), "G.03=ROLE"),
        (mscons("1.29.0")[:-30], "cut short"),
        (mscons("1.29.0").replace("?+02", ""), "segment 9: .* not a time with an offset"),
    ],
)
def test_refusals(load, file, text, cause):
    with pytest.raises(InputError, match=cause):
        load(file(text))


def test_of_two_messages_in_an_archive_the_later_holds(load, tmp_path):
    with zipfile.ZipFile(tmp_path / "month.zip", "w") as archive:
        archive.writestr("a.xml", sdat(sdat_block(), day=20))
        archive.writestr("b.xml", sdat(sdat_block(values=[5] * 4, marks="21")))
    assert sums(load(tmp_path / "month.zip")) == {"CH1": (1, 0)}


def half(first):
    events = ["400,1,24,A,,", "400,25,48,N,,"] if first else ["400,1,24,N,,", "400,25,48,A,,"]
    later = day(quality="V").replace("20270104", "20270105")
    return [day(quality="V") if first else later, *events]


def new(suffix):
    return stream(suffix).replace("METER1", "METER2")


@pytest.mark.parametrize(
    ("lines", "right"),
    [
        ([stream(), day(date="20270101"), new("E2"), day(), new("B2"), day()], (96, 48)),
        ([stream(), *half(True), new("E1"), *half(False)], (48, 0)),
        ([stream(), *half(True), new("E2"), *half(False), new("B2"), *half(False)], (48, 24)),
    ],
)
def test_a_nem12_meter_is_exchanged(load, file, lines, right):
    path = file(HEADER, *lines, "900")
    assert sums(load(path, timezone=BRISBANE)) == {"NMI0000001": right}
    (found,) = summaries(path).values()
    assert (found.import_wh / 1000, found.export_wh / 1000, found.gaps) == (*right, [])


def test_a_nem12_stream_that_is_only_late_is_no_exchange(file):
    lines = [stream(), day(date="20270101"), day(quality="E52"), stream("B1"), day(date="20270101")]
    (found,) = summaries(file(HEADER, *lines, "900")).values()
    assert ([until - since for since, until in found.gaps], found.estimated_slots) == ([86_400], 96)


def test_two_green_button_customers_with_one_number(file):
    entries = [kind(link="ReadingType/1")]
    for customer in ("7", "8"):
        link = f"/RetailCustomer/{customer}/UsagePoint/1"
        readings = block(WH, link=f"{link}/MeterReading/01/IntervalBlock/1")
        marked = "<ReadingQuality><quality>8</quality></ReadingQuality><value>"
        entries += [
            point(link, 0, "ReadingType/1"),
            readings.replace("<value>", marked, int(customer)),
        ]
    found = summaries(file("<feed>", *entries, "</feed>")).values()
    assert [(it.meter, it.import_wh, it.estimated_slots) for it in found] == [
        ("7/1", 2_400, 28),
        ("8/1", 2_400, 32),
    ]
