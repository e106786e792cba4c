"""Green Button as utilities write it. The layouts follow public samples; values are invented."""

import re
from itertools import accumulate

import pytest

from clearing.errors import InputError
from tests.peerwatt.files.meters.exports import green_button
from tests.peerwatt.files.meters.test_kinds import sums

WH = [300, 100, 400, 200, 600, 200, 500, 100]
"""2.4 kWh."""
DIAL = list(accumulate([900_000, *WH]))
START = 1812931200


def entry(body, link="", related=""):
    links = f'<link rel="self" href="{link}"/><link rel="related" href="{related}"/>'
    return f"<entry>{links * bool(link)}<content>{body}</content></entry>"


def kind(flow=1, power=0, uom=72, behaviour=4, link=""):
    return entry(
        f"<ReadingType><accumulationBehaviour>{behaviour}</accumulationBehaviour><flowDirection>"
        f"{flow}</flowDirection><powerOfTenMultiplier>{power}</powerOfTenMultiplier>"
        f"<uom>{uom}</uom></ReadingType>",
        link,
    )


def block(values, seconds=3600, link="", order=1):
    readings = [
        f"<IntervalReading><timePeriod><duration>{seconds}</duration><start>{START + seconds * at}"
        f"</start></timePeriod>{f'<value>{it}</value>' * (it is not None)}</IntervalReading>"
        for at, it in enumerate(values)
    ]
    return entry(f"<IntervalBlock>{''.join(readings[::order])}</IntervalBlock>", link)


def point(name, service, described):
    return entry(
        f"<UsagePoint><ServiceCategory><kind>{service}</kind></ServiceCategory></UsagePoint>", name
    ) + entry("<MeterReading/>", f"{name}/MeterReading/01", described)


FEEDS = {
    "no links": ([kind(power=1), block(WH), kind(19), block(WH)], 24, 2.4),
    "thousandths": ([kind(power=-3), block([it * 1000 for it in WH])], 2.4, 0),
    "register, newest first": ([kind(behaviour=1), block(DIAL, order=-1)], 2.4, 0),
    "idle export register": (
        [kind(behaviour=1), block(DIAL), kind(19, behaviour=1), block([5000] * 9)],
        *(2.4, 0),
    ),
    "register beside intervals": ([kind(behaviour=1), block(DIAL), kind(), block(WH)], 2.4, 0),
    "intervals marked as totals": ([kind(behaviour=1), block(WH)], 2.4, 0),
    "negative forward flow": ([kind(), block([500, -200, 100])], 0.6, 0.2),
    "two lengths": ([kind(), block([400, 600]), block([100, 300, 400, 200], 1800)], 1, 0),
    "DTE, whose gas has a broken link and an empty reading": (
        [
            *(point("UsagePoint/e", 0, "ReadingType/e/KWH"), kind(link="ReadingType/e/KWH")),
            block(WH, link="UsagePoint/e/MeterReading/01/IntervalBlock/KWH"),
            *(point("UsagePoint/g", 1, "ReadingType/e"), kind(uom=119, link="ReadingType/g")),
            block([None, 2000], 86400, "UsagePoint/g/MeterReading/01/IntervalBlock/CCF"),
        ],
        *(2.4, 0),
    ),
}


@pytest.mark.parametrize("name", FEEDS)
def test_feeds(load, file, name):
    entries, *right = FEEDS[name]
    assert sums(load(file("<feed>", *entries, "</feed>"))) == {"home": tuple(right)}


def test_duke_energy_describes_readings_within_their_block(load, file):
    said = "<unitOfMeasure>kWH</unitOfMeasure><secondsPerInterval>900</secondsPerInterval>"
    text = re.sub(r"<duration>\d+</duration>", "", block([0.11, 0.2], 900))
    text = text.replace("<IntervalBlock>", f"<IntervalBlock><interval>{said}</interval>")
    assert sums(load(file('<?xml version="1.0"?>', text))) == {"home": (0.31, 0)}


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["<feed>", kind(), kind(19), block(WH), block(WH), "</feed>"], "no link says what"),
        (["<feed>", kind(), block([1, None, 1]), "</feed>"], "4 slots lack a reading"),
        (["<feed>", kind(), block([900]), block([100, 300], 1800), "</feed>"], "differs from"),
        (green_button((1, 72, 0, [5, -5]), (19, 72, 0, [0, 5])), "row 2: .* is negative"),
    ],
)
def test_what_could_be_misread_stops(load, file, lines, cause):
    with pytest.raises(InputError, match=cause):
        load(file(*lines))
