"""A damaged meter file gives readings or a refusal. `FUZZ_ROUNDS=5000` makes the run a long one."""

import os
import random
import re

import pytest

from clearing.errors import InputError
from peerwatt.files.meters.issues import read_meter_file
from peerwatt.files.meters.series import UNITS, MeterOptions
from peerwatt.notes import notes_sent_to
from tests.peerwatt.files.meters import test_kinds, test_operators, test_roles
from tests.peerwatt.files.meters.exports import EXPORTS
from tests.peerwatt.files.meters.test_nem12 import HEADER, day, stream

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
TABLES = [*EXPORTS.values(), *test_kinds.ONE_HOME.values(), *test_roles.READ.values()]
NEM12 = [HEADER, stream(), *test_operators.half(True), stream("E2"), day(), "900"]
SAMPLES = {
    "tables": ["\n".join(it[0]) for it in TABLES],
    "messages": [it[0] for it in test_operators.FILES.values()]
    + ["\n".join(it) for it in (NEM12, EXPORTS["Green Button"][0])],
}
ODD = [
    "",
    "0",
    "-1",
    "1e99",
    "9" * 25,
    "999999999",
    "nan",
    "²",
    "๓",
    "24:00",
    "25:00",
    "0001",
    "9999",
]
ODD += ["\n", '"', "'", "<", "+", ":", ",", "\u200b", "total", "missing", "kW", "export", "46552.5"]


def damaged(text, draw):
    for _ in range(draw.randint(1, 3)):
        pieces = re.split(draw.choice([r"(\W)", r"([,;<>+\n])", r"(\n)"]), text)
        at, other = draw.randrange(len(pieces)), draw.randrange(len(pieces))
        match draw.randrange(5):
            case 0:
                del pieces[at : at + draw.choice([1, 2, len(pieces)])]
            case 1:
                pieces[at] = pieces[other]
            case 2:
                pieces = [draw.choice(ODD[:12]) if it == pieces[at] else it for it in pieces]
            case _:
                pieces[at] = draw.choice(ODD)
        text = "".join(pieces)
    return text


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files_give_readings_or_a_refusal(file, kind):
    draw, read = random.Random(kind), 0
    for _ in range(ROUNDS):
        path = file(damaged(draw.choice(SAMPLES[kind]), draw))
        given = draw.choice([{}, {"unit": UNITS["kwh"], "stamp": "end", "columns": {"*": "load"}}])
        options = MeterOptions("Europe/Zurich", known=draw.choice([None, frozenset("7")]), **given)
        try:
            with notes_sent_to(lambda _: None):
                found = read_meter_file(path, options, "UTC").summary()
        except InputError as error:
            assert path.stem in str(error)
        else:
            read += 1
            assert all(min(it.import_wh, it.export_wh) >= 0 for it in found)
    assert read > ROUNDS / 20
