"""What is refused with status 2, what damage to a folder gives, and what an export holds."""

import json
import shutil
import socket
import sqlite3
import tracemalloc
import zlib
from contextlib import closing

import pytest

from ledger.chains.embedded import EmbeddedChain
from ledger.errors import DiskFailed
from ledger.formats.documents import MAX_DOCUMENT_BYTES
from ledger.formats.export import MAX_EXPORT_BYTES, MAX_LINE_BYTES, Document, record_line
from peerwatt.audit.report import MAX_FINDINGS, AuditReport, Finding
from peerwatt.audit.sources import audit_folder


@pytest.fixture
def first_line(monday_export):
    return monday_export.read_bytes().split(b"\n")[0] + b"\n"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is not a Peerwatt export"),
        (b"participant,slot\n", "is not a Peerwatt export"),
        (b"[" * 1_000_000, "is not a Peerwatt export"),
        (b'{"peerwatt_export":9,"anything":[]}\n', "has format 9; upgrade Peerwatt"),
        (b'{"peerwatt_export":1,"market":' + b"[" * 1_000_000, "line 1: past the nesting limit"),
    ],
    ids=["empty", "csv", "brackets", "newer", "nested"],
)
def test_what_is_no_export_of_ours_is_refused(peerwatt, tmp_path, content, words):
    (tmp_path / "file").write_bytes(content)
    result = peerwatt("audit", tmp_path / "file")
    assert (result.status, result.out) == (2, "") and words in result.err


@pytest.mark.parametrize(
    ("size", "words", "most_memory"),
    [
        (MAX_EXPORT_BYTES + 1, "larger than the limit of 64 GB", 10**6),
        (MAX_EXPORT_BYTES, "line 2: longer than the limit of 48 MB", 3 * MAX_LINE_BYTES),
    ],
)
def test_past_a_size_limit_little_is_read(peerwatt, tmp_path, first_line, size, words, most_memory):
    with (tmp_path / "sparse").open("wb") as file:
        file.write(first_line)
        file.truncate(size)
    tracemalloc.start()
    try:
        result = peerwatt("audit", tmp_path / "sparse")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        (tmp_path / "sparse").unlink()
    assert result.status == 2 and words in result.err
    assert peak < most_memory


def test_a_document_past_its_limit_is_refused(peerwatt, tmp_path, first_line):
    document = Document(bytes(MAX_DOCUMENT_BYTES + 1))
    (tmp_path / "large").write_bytes(first_line + record_line(document))
    result = peerwatt("audit", tmp_path / "large")
    assert result.status == 2 and "line 2: a document past the limit of 32 MB" in result.err


def test_a_flood_of_findings_is_counted_and_not_kept():
    report = AuditReport()
    for _ in range(MAX_FINDINGS + 5):
        report.add(Finding("chain", "\ud800" + "x" * 10_000))
    assert len(report.findings) == MAX_FINDINGS
    assert report.to_dict()["finding_count"] == MAX_FINDINGS + 5
    assert len(report.to_text().encode()) < 25_000


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "name an export or a ledger folder"),
        (["nowhere"], "nowhere: No such file"),
        (["."], "is not a ledger folder"),
        ([".", "--inputs", "."], "need --rpc"),
        ([".", "--expect-head", "0x12"], "64 hexadecimal digits"),
        ([".", "--receipt", "nowhere"], "cannot read nowhere"),
    ],
)
def test_a_slip_on_the_command_line(peerwatt, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    result = peerwatt("audit", *arguments)
    assert result.status == 2 and words in result.err


def test_a_server_is_not_asked_to_vouch_for_itself(peerwatt):
    with socket.create_server(("127.0.0.1", 0)) as server:
        result = peerwatt("audit", f"http://127.0.0.1:{server.getsockname()[1]}")
    assert result.status == 2 and "download the export" in result.err


def test_an_export_holds_no_key_and_replaces_only_an_export(peerwatt, tmp_path, examples):
    ledger, export = tmp_path / "ledger", tmp_path / "export.jsonl"
    assert peerwatt("run", examples / "orders.csv", "--ledger", ledger).status == 0
    seed = json.loads((ledger / "simulation.json").read_text())["seed"]
    (ledger / "inputs" / "secret.json").write_text(seed)
    export.touch()
    head = json.loads(peerwatt("export", ledger, export, "--json").out)["head"]
    records = [json.loads(line) for line in export.read_text().splitlines()]
    assert records[-1] == {"end": head["block"], "hash": head["hash"]}
    assert seed not in export.read_text()
    assert sum("document" in record for record in records) == 1

    first = export.read_bytes()
    assert peerwatt("export", ledger, export).status == 0 and export.read_bytes() == first
    refused = peerwatt("export", ledger, ledger / "chain.sqlite")
    assert refused.status == 2 and "is not an export" in refused.err
    assert peerwatt("audit", ledger).status == 0


@pytest.fixture
def copy(monday, tmp_path):
    return shutil.copytree(monday, tmp_path / "ledger")


def rewrite_records(ledger, change):
    """As an operator would, with each record's checksum repaired."""
    with closing(sqlite3.connect(ledger / "chain.sqlite")) as database, database:
        for key, value in database.execute("SELECT key, value FROM store").fetchall():
            altered = change(key, value)
            row = altered, zlib.crc32(key + altered), key
            database.execute("UPDATE store SET value = ?, checksum = ? WHERE key = ?", row)


def require_refused_as_altered(ledger, peerwatt):
    (finding,) = audit_folder(ledger).findings
    assert finding.check == "chain" and finding.message.endswith("has been altered")
    statement = peerwatt("statement", "Ann", "--ledger", ledger)
    assert statement.status == 2 and "has been altered" in statement.err


def test_a_folder_whose_stored_events_would_give_false_statements(copy, peerwatt):
    # What Ann pays at noon is in the events, and in no transaction.
    paid, claimed = ((amount * 10**6).to_bytes(8) for amount in (7_198, 9_198))
    rewrite_records(copy, lambda key, value: value.replace(paid, claimed))
    require_refused_as_altered(copy, peerwatt)


def test_a_folder_whose_index_leads_to_another_transaction(copy):
    last = {}

    def misled(key, value):
        return last.setdefault("place", value) if key.startswith(b"transaction-hash") else value

    rewrite_records(copy, misled)
    (finding,) = audit_folder(copy).findings
    assert finding.message == "the folder's stored events are not the replayed ones"


def test_a_folder_whose_stored_state_differs(copy, peerwatt):
    rewrite_records(
        copy,
        lambda key, value: (
            value.replace(b"Bob" + bytes(28), b"Bot" + bytes(28)) if len(value) < 100 else value
        ),
    )
    require_refused_as_altered(copy, peerwatt)


@pytest.mark.parametrize(
    "damage",
    [
        lambda ledger: (ledger / "chain.sqlite").write_bytes(b"not a database" * 100),
        lambda ledger: (ledger / "chain.sqlite").unlink(),
        lambda ledger: (ledger / "ledger.json").write_text("[" * 200_000),
        lambda ledger: rewrite_records(ledger, lambda key, value: value[:-1]),
        lambda ledger: rewrite_records(ledger, lambda key, value: value[:2_000]),
    ],
)
@pytest.mark.usefixtures("no_collection")
def test_a_damaged_folder_is_a_finding_and_has_no_export(peerwatt, copy, tmp_path, damage):
    damage(copy)
    result = peerwatt("audit", copy)
    assert result.status == 1 and "the ledger is damaged" in result.out
    assert peerwatt("export", copy, tmp_path / "export.jsonl").status == 2
    assert not (tmp_path / "export.jsonl").exists()


@pytest.mark.parametrize("step", ["mine", "call"])
def test_the_auditors_own_full_disk_is_no_finding(peerwatt, monday_export, monkeypatch, step):
    def fail(*_):
        raise DiskFailed("the disk is full")

    monkeypatch.setattr(EmbeddedChain, step, fail)
    result = peerwatt("audit", monday_export)
    assert (result.status, result.out) == (2, "")
    assert "the disk is full" in result.err
