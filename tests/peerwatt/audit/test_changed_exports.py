"""Every byte of an export is bound to something."""

import base64
import json
import random
from collections import Counter
from hashlib import sha256

import pytest

from ledger.chains.evm import Evm
from peerwatt.audit.sources import audit_export

CHANGES = 200


def written(records):
    return b"".join(json.dumps(one, separators=(",", ":")).encode() + b"\n" for one in records)


def blocks(records):
    return [record for record in records if "block" in record]


def with_transactions(records):
    return [block for block in blocks(records) if block["transaction"]]


def other_digit(chance, text, start=0):
    at = chance.randrange(start, len(text))
    return (
        text[:at] + chance.choice("0123456789abcdef".replace(text[at].lower(), "")) + text[at + 1 :]
    )


def alter_value(chance, records):
    record = chance.choice(records)
    name = chance.choice([name for name in record if record[name] and name != "peerwatt_export"])
    match record[name]:
        case True:
            record[name] = False
        case int(number):
            record[name] = number + chance.choice([-1, 1, 900])
        case str(text):
            record[name] = other_digit(chance, text, start=2)


def alter_transaction(chance, records):
    block = chance.choice(with_transactions(records))
    block["transaction"] = other_digit(chance, block["transaction"], start=2)


def alter_document(chance, records):
    """Its stated hash is repaired."""
    (record,) = [record for record in records if "document" in record]
    content = other_digit(chance, base64.b64decode(record["base64"]).decode()).encode()
    record |= {
        "document": sha256(content).hexdigest(),
        "base64": base64.b64encode(content).decode(),
    }


def drop_transaction(chance, records):
    chance.choice(with_transactions(records))["transaction"] = None


def swap_transactions(chance, records):
    one, other = chance.sample(with_transactions(records), 2)
    one["transaction"], other["transaction"] = other["transaction"], one["transaction"]


def repeat_transaction(chance, records):
    one, other = chance.sample(with_transactions(records), 2)
    one["transaction"] = other["transaction"] + chance.choice(["", one["transaction"][2:]])


def drop_line(chance, records):
    del records[chance.randrange(1, len(records))]


def swap_lines(chance, records):
    one, other = chance.sample(range(1, len(records)), 2)
    records[one], records[other] = records[other], records[one]


def repeat_line(chance, records):
    records.insert(chance.randrange(1, len(records) + 1), dict(chance.choice(records)))


def renumbered(change):
    """The change, with the blocks' numbers and the last line's count repaired after it."""

    def repaired(chance, records):
        change(chance, records)
        for number, block in enumerate(blocks(records)):
            block["block"] = number
        for end in (record for record in records if "end" in record):
            end["end"] = number

    repaired.__name__ = f"{change.__name__}, renumbered"
    return repaired


def cut_short(chance, records):
    content = written(records)
    return content[: chance.randrange(1, len(content))]


def cut_between_lines(chance, records):
    del records[chance.randrange(1, len(records)) :]


def alter_byte(chance, records):
    content = bytearray(written(records))
    content[chance.randrange(len(b'{"peerwatt_export":1,'), len(content))] ^= chance.randint(1, 255)
    return bytes(content)


KINDS = [
    *(alter_value, alter_value, alter_transaction, alter_document, alter_byte),
    *(drop_transaction, swap_transactions, repeat_transaction, drop_line, swap_lines, repeat_line),
    *map(renumbered, (drop_line, swap_lines, repeat_line)),
    *(cut_short, cut_between_lines),
]


@pytest.fixture
def records(monday_export):
    return [json.loads(line) for line in monday_export.read_bytes().splitlines()]


@pytest.fixture
def remembered_blocks(monkeypatch):
    """Every copy is honest up to its change. Only a block that has run before is not run again."""
    mine, outcomes = Evm._mine, {}

    def remembering(evm, transactions, timestamp):
        asked = evm.block(evm.height()).hash, timestamp, *(it.hash for it in transactions)
        if asked not in outcomes:
            outcomes[asked] = mine(evm, transactions, timestamp), dict(evm._store._pending)
        header, writes = outcomes[asked]
        for key, value in writes.items():
            evm._store.put(key, value)
        return header

    monkeypatch.setattr(Evm, "_mine", remembering)


@pytest.mark.usefixtures("remembered_blocks")
def test_each_of_200_seeded_changes_is_a_finding(peerwatt, monday_export, records, tmp_path):
    original, path = monday_export.read_bytes(), tmp_path / "changed.jsonl"
    assert written(records) == original
    causes = Counter()
    for seed in range(CHANGES):
        change, copy = KINDS[seed % len(KINDS)], [dict(record) for record in records]
        path.write_bytes(change(random.Random(seed), copy) or written(copy))
        assert path.read_bytes() != original
        result = peerwatt("audit", path, "--json")
        assert result.status == 1, (seed, change.__name__, result.err)
        causes[json.loads(result.out)["findings"][0]["message"].startswith("line ")] += 1
    # Most are well formed, so only the replay or a check after it can catch them.
    assert causes[False] > 0.75 * CHANGES
    assert peerwatt("audit", monday_export).status == 0


@pytest.mark.parametrize("name", ["chain_id", "market", "simulated"])
def test_each_field_of_the_first_line_is_bound(records, tmp_path, name):
    values = {"chain_id": 1, "market": "0x" + "11" * 20, "simulated": False}
    records[0][name] = values[name]
    (tmp_path / "changed").write_bytes(written(records))
    report = audit_export(tmp_path / "changed")
    assert report.status("code" if name == "market" else "chain") == "failed"
    assert report.status("funds") != "passed"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda content: content.split(b"\n", 1)[1], "lost its first line"),
        (lambda content: content[:5], "line 1 of the export is cut short"),
        (lambda content: content[:-1], "is cut short"),
        (lambda content: content + b"\n", "has been altered"),
        (lambda content: content.replace(b"\n", b"\r\n"), "copy an export as a binary file"),
        (lambda content: content.replace(b'"block":3,', b'"block": 3,'), "line 5 of the export"),
        (lambda content: content.replace(b'"block":3,', b'"block":3.0,'), "line 5 of the export"),
    ],
)
def test_a_damaged_export_names_the_cause(monday_export, tmp_path, change, words):
    (tmp_path / "changed").write_bytes(change(monday_export.read_bytes()))
    (finding,) = audit_export(tmp_path / "changed").findings
    assert words in finding.message


@pytest.mark.parametrize(
    "value", [None, [], {}, "", "0x", "0x00", "0x02", "0xc0", -1, 2**53, 1e400]
)
def test_no_value_in_any_field_gives_a_traceback(peerwatt, records, tmp_path, value):
    for line in (0, 1, 2):
        for name in records[line].keys() - {"peerwatt_export"}:
            if records[line][name] != value:
                changed = [*records[:line], records[line] | {name: value}, *records[line + 1 :]]
                (tmp_path / "changed").write_bytes(written(changed))
                assert peerwatt("audit", tmp_path / "changed").status == 1, (line, name)


def test_a_whole_earlier_history_fails_only_against_an_expected_head(peerwatt, records, tmp_path):
    head, last = records[-1]["hash"], records[5]
    (tmp_path / "earlier").write_bytes(written([*records[:6], {"end": 4, "hash": last["hash"]}]))
    assert peerwatt("audit", tmp_path / "earlier").status == 0
    assert peerwatt("audit", tmp_path / "earlier", "--expect-head", head).status == 1
