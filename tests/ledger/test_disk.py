"""Writing to paths that are not plain files."""

import os
from pathlib import Path

import pytest

from ledger.disk import write_file
from ledger.errors import DiskFailed


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(pipe, b"rows")
        assert reader.read() == b"rows"
    assert pipe.is_fifo()


def test_a_redirected_stream_keeps_what_it_held(tmp_path):
    (log := tmp_path / "log").write_bytes(b"earlier ")
    with log.open("ab") as stream:
        write_file(Path(f"/dev/fd/{stream.fileno()}"), b"rows")
    assert log.read_bytes() == b"earlier rows"


def test_a_link_stays_and_its_file_changes(tmp_path):
    (file := tmp_path / "file").write_bytes(b"old")
    (link := tmp_path / "link").symlink_to(file)
    write_file(link, b"new")
    assert link.is_symlink()
    assert file.read_bytes() == b"new"


def test_a_folder_is_refused_in_words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(DiskFailed, match="Is a directory"):
        write_file(Path(), b"rows")
