"""Damaged bank statements must be read or refused: python -m benchmarks.bank_fuzzing [SEED]."""

import random
import re
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from clearing.errors import InputError
from peerwatt.files.bank.reading import read_statement
from peerwatt.notes import notes_sent_to
from peerwatt.reports.bank import statement_json, statement_text
from peerwatt.wording import CENT

_ODD = b'|0|-|--1|-0|1e999|NaN|1.234|1,005|99999999999999999999999999999999|"|;|,|\n|\0|\xff|<|&#0;|:61:|:20:|?20|RC|31.02.26|0000-00-00|\xe2\x80\xae|\xc2\xb2'  # noqa: E501


def damaged(data: bytes, chance: random.Random) -> bytes:
    """With a few of its words or lines dropped, repeated, swapped or replaced."""
    pieces = re.split(
        chance.choice([rb"([;,<>:?\n])", rb"(\n)", rb"(\d+)", rb"(<\w+>[^<]*</\w+>)"]), data
    )
    for _ in range(chance.choice([1, 1, 2, 5])):
        at = chance.randrange(len(pieces))
        others = [b"", pieces[at] * 2, chance.choice(pieces), chance.choice(_ODD.split(b"|"))]
        pieces[at] = chance.choice(others)
    return b"".join(pieces)[: chance.randrange(len(data) * 10)]


def fuzz(samples: list[Path], scratch: Path, chance: random.Random, rounds: int) -> Counter[str]:
    outcomes, file = Counter[str](), scratch / "statement"
    for _ in range(rounds):
        file.write_bytes(damaged(chance.choice(samples).read_bytes(), chance))
        try:
            with notes_sent_to(lambda _: None):
                read = read_statement(file)
        except InputError as error:
            assert str(file) in str(error), (error, file.read_bytes())
            outcomes["refused"] += 1
            continue
        assert all(it.amount and it.amount % CENT == 0 for it in read.payments)
        assert statement_json(read) and statement_text(read).replace("\n", "").isprintable()
        outcomes["read"] += 1
    return outcomes


if __name__ == "__main__":
    layouts = sorted(Path("tests/data/bank").iterdir())
    with TemporaryDirectory() as folder:
        print(fuzz(layouts, Path(folder), random.Random(" ".join(sys.argv[1:])), 10_000))
