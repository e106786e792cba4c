"""Whatever has happened to the cache, a statement is right or the audit fails."""

import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from ledger.folder import open_ledger
from peerwatt.audit.sources import audit_folder
from peerwatt.books import schema
from peerwatt.books.cache import FILE, Index, cache_fault, read_books
from peerwatt.books.statement import account_statement
from tests.peerwatt.audit.ledgers import ANN


def statement(folder, *, cached=True):
    with open_ledger(folder) as ledger:
        kept = ledger if cached else None
        return read_books(ledger.market, kept, lambda books: account_statement(books, ANN))


def fault(folder):
    with open_ledger(folder) as ledger:
        return cache_fault(ledger)


def edit(script):
    def run(file):
        with closing(sqlite3.connect(file)) as database:
            database.executescript(script)

    return run


def test_a_cache_is_made_once_and_then_no_block_is_read(folder, monkeypatch):
    expected = statement(folder, cached=False)
    assert not (folder / FILE).exists()
    assert statement(folder) == expected
    monkeypatch.delattr("ledger.chains.embedded.EmbeddedChain.logs")
    assert statement(folder) == expected


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda file: file.write_text("not a database" * 99), id="overwritten"),
        pytest.param(lambda file: os.truncate(file, 30_000), id="cut short"),
        pytest.param(edit("PRAGMA user_version = 4; DROP TABLE line_sums"), id="released"),
        pytest.param(edit("DROP TABLE line_sums"), id="a table lost"),
        pytest.param(edit("UPDATE account_days SET figures = '{\"fe'"), id="a record garbled"),
        pytest.param(edit("UPDATE progress SET hash = x'00'; DELETE FROM line_sums"), id="forked"),
        pytest.param(edit("UPDATE progress SET block = 9; DELETE FROM line_sums"), id="misdated"),
    ],
)
def test_a_damaged_cache_is_rebuilt(folder, spoil):
    expected = statement(folder)
    spoil(folder / FILE)
    assert statement(folder) == expected
    assert fault(folder) is None
    with closing(sqlite3.connect(folder / FILE)) as database:
        assert database.execute("SELECT 1 FROM line_sums").fetchall()


def test_a_folder_that_cannot_be_written_needs_no_cache(folder, monkeypatch):
    # Permissions would not stop root, so SQLite is asked to refuse.
    expected, connect = statement(folder), schema.connect
    edit("UPDATE progress SET hash = x'00'")(folder / FILE)
    monkeypatch.setattr(
        schema,
        "connect",
        lambda path: sqlite3.connect(f"file:{path}?mode=ro", uri=True) if path else connect(path),
    )
    kept = (folder / FILE).read_bytes()
    assert statement(folder) == expected
    assert (folder / FILE).read_bytes() == kept


def test_a_cache_kept_block_by_block_passes_the_audit_at_any_age(
    either_ledger, tmp_path, monkeypatch
):
    folder = shutil.copytree(either_ledger, tmp_path / "ledger")
    with open_ledger(folder) as ledger, closing(Index(folder / FILE, ledger.market)) as index:
        chain = ledger.market.chain
        for number in range(ledger.market.created_at, (last := chain.head().number) + 1):
            monkeypatch.setattr(chain, "head", lambda number=number: chain.block(number))
            index.catch_up()
            if number in (last // 2, last):
                assert fault(folder) is None
            if number == last // 2:
                stale = shutil.copytree(folder, tmp_path / "stale")
    assert statement(stale) == statement(folder, cached=False)


def test_an_edit_to_any_table_is_found(folder):
    statement(folder)
    sound = (folder / FILE).read_bytes()
    scripts = [
        *(
            f"DELETE FROM {it} WHERE rowid = (SELECT min(rowid) FROM {it})"
            for it in schema.TABLES.keys() - {"progress", "caps"}
        ),
        "INSERT INTO caps VALUES (1, 1, 1, 1)",
        "UPDATE progress SET totals = json_set(totals, '$.benefit', 1)",
        "CREATE TRIGGER later AFTER INSERT ON events BEGIN DELETE FROM line_sums; END",
    ]
    for script in scripts:
        edit(script)(folder / FILE)
        assert "differs from the chain" in str(fault(folder)), script
        (folder / FILE).write_bytes(sound)


def test_an_audit_fails_an_edited_cache_and_writes_nothing(peerwatt, folder):
    honest = peerwatt("statement", "Ann", "--ledger", folder).out
    edit("UPDATE accounts SET standing = json_set(standing, '$.debt', 7e9 | 0)")(folder / FILE)
    assert peerwatt("statement", "Ann", "--ledger", folder).out != honest
    files = sorted(folder.iterdir())
    (finding,) = audit_folder(folder).findings
    assert "table of accounts" in finding.message and "delete it" in finding.message
    assert sorted(folder.iterdir()) == files
    (folder / FILE).unlink()
    assert peerwatt("statement", "Ann", "--ledger", folder).out == honest
    assert peerwatt("audit", folder).status == 0


def test_a_server_goes_on_with_the_cache_that_a_command_rebuilt(folder):
    with open_ledger(folder) as ledger, closing(Index(folder / FILE, ledger.market)) as index:
        index.catch_up()
        expected = statement(folder)
        edit("DROP TABLE line_sums")(folder / FILE)
        assert statement(folder) == expected
        edit("DELETE FROM progress")(folder / FILE)
        index.catch_up()
        with index.snapshot() as snapshot:
            assert account_statement(snapshot, ANN) == expected
