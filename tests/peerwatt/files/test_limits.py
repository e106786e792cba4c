"""Small files that would take minutes or gigabytes are refused, and the limit is named."""

import io
import zipfile

import openpyxl
import pytest

from clearing.errors import InputError
from peerwatt.files.market import read_market
from peerwatt.files.names import parse_meter, parse_name
from peerwatt.files.table import read_table
from peerwatt.files.xml import parse_xml


def workbook(path, part, before, text):
    plain = io.BytesIO()
    openpyxl.Workbook().save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, data.replace(before, text + before) if part in name else data)
    return path


@pytest.mark.parametrize(
    ("part", "before", "text", "limit"),
    [
        ("styles", b"</cellXfs>", b"<xf/>" * 200_000, "150,000 XML elements"),
        ("sheet1", b"</worksheet>", b"<a>" * 200 + b"</a>" * 200, "100 levels"),
    ],
    ids=["styles", "nested"],
)
def test_workbooks(tmp_path, part, before, text, limit):
    with pytest.raises(InputError, match=f"{part}.xml' is .*past the limit of {limit}"):
        read_table(workbook(tmp_path / "a.xlsx", part, before, text), ["slot"])


def test_xml():
    assert parse_xml(b"<a>" * 100 + b"</a>" * 100, "a.xml").tag == "a"
    with pytest.raises(InputError, match="limit of 100 levels"):
        parse_xml(b"<a>" * 101 + b"</a>" * 101, "a.xml")
    with pytest.raises(InputError, match="limit of 2,000,000 XML elements"):
        parse_xml(b"<a>" + b"<b/>" * 2_000_000 + b"</a>", "a.xml")


@pytest.mark.parametrize("part", ["a", '"a"', " 'a' "])
def test_a_toml_key(file, part):
    with pytest.raises(InputError, match="row 2: a key is past the limit of 16 parts"):
        read_market(file("", ".".join([part] * 30_000) + " = 1"))


def test_names_and_meter_numbers_are_cleaned_or_refused():
    assert parse_name("\ufeffFlat 1 \u200b \u200b") == "Flat 1"
    assert parse_meter("12\u200b34\n") == "1234"
    with pytest.raises(InputError, match="line break"):
        parse_meter("12\n34")
