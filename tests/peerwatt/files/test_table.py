"""The same three orders, saved in many ways, must always read as the same numbers."""

import codecs
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from clearing.errors import InputError
from oracle.settings.settings import Settings
from peerwatt.files import sheet, text, workbook
from peerwatt.files.options import FileOptions
from peerwatt.files.orders import read_orders

DAY = date(2026, 12, 21)
HEADER = "participant,slot,side,kwh,price\n"
CLEAN = HEADER + "B1,09:00,buy,2.72,ATO\nB1,13:15,buy,1.234,4.5\nS1,09:00,sell,3,2.05\n"
EXPECTED = [
    ("B1", 36, 0, 2_720, -1),
    ("B1", 53, 0, 1_234, 4_500_000),
    ("S1", 36, 1, 3_000, 2_050_000),
]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
THAI_DIGITS = str.maketrans("0123456789", "๐๑๒๓๔๕๖๗๘๙")


@pytest.fixture
def read(tmp_path):
    def read(content=None, **options):
        path = tmp_path / "orders"
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        market = Settings()
        file = read_orders(path, market.slots(DAY), market.terms(DAY), FileOptions(**options))
        return [(file.names[who], *rest) for who, *rest in file.orders.rows()]

    return read


def lines(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return book


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "decimal commas and 09.00": SEMICOLONS.replace(":", "."),
    "quoted decimal commas": '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "separator line": "sep=;\n" + SEMICOLONS,
    "titles": 'Orders; by slot, with price\n\n"Village 3",,\n' + CLEAN,
    "empty rows": lines(lambda line: f"{line}\n,,,,\n \n"),
    "padding": lines(lambda line: ' "' + line.replace(",", '" , "') + '" '),
    "capitals": CLEAN.upper().replace("ATO", "ato"),
    "column order": lines(lambda line: ",".join(reversed(line.split(",")))),
    "empty columns": lines(lambda line: f",{line},"),
    "other column": lines(lambda line: f"{line},note"),
    "joined files": CLEAN.replace("S1", f"\ufeff{HEADER}S1"),
    "totals row": CLEAN + "Total,,,6.954,\n",
    "9:00": CLEAN.replace("09:00", "9:00"),
    "9:00 AM": CLEAN.replace("09:00", "9:00\u202fAM").replace("13:15", "1:15:00 p.m."),
    "thai time": CLEAN.replace("09:00", "๐๙.๐๐ น.").replace("2.72", "2.72".translate(THAI_DIGITS)),
    "buddhist era": CLEAN.replace("09:00", "21/12/2569 9:00").replace("13:", "21 ธ.ค. 69 13:"),
    "offset": CLEAN.replace("09:00", "2026-12-21T09:00:00+07:00"),
    "float noise": CLEAN.replace("2.72", "2.7199999999999998").replace("4.5", "4.500000000000001"),
    "exponent": CLEAN.replace("2.72", "2.72E+00").replace(",3,", ",+3.0000,"),
}


@pytest.mark.parametrize("form", SAVED)
def test_reads_as_the_clean_file(read, form):
    assert read(SAVED[form]) == EXPECTED


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("สมชาย", "cp874"),
        ("บ้านเลขที่ ๑๒", "cp874"),
        ("วงศ์", "cp874"),
        ("Müller", "cp1252"),
        ("Café d’Été", "cp1252"),
        ("Søren Åberg", "cp1252"),
    ],
)
def test_thai_and_western_code_pages_are_told_apart(read, caplog, name, page):
    assert read(CLEAN.replace("S1", name).encode(page))[2][0] == name
    assert page in caplog.text


def test_another_code_page_needs_its_name(read):
    content = CLEAN.replace("S1", "Иванов").encode("cp1251")
    with pytest.raises(InputError, match=r"row 4.*pass the encoding"):
        read(content)
    assert read(content, encoding="cp1251")[2][0] == "Иванов"
    with pytest.raises(InputError, match="not a known text encoding"):
        read(content, encoding="base64")


def test_a_unicode_file_ignores_the_code_page_given_for_another(read):
    assert read(CLEAN.replace("S1", "สมชาย"), encoding="cp1252")[2][0] == "สมชาย"


@pytest.mark.parametrize(
    ("rows", "as_point", "as_comma"),
    [
        ('B1,09:00,buy,"1,234",4.5', 1_234_000, 1_234),
        ('B1,09.00,buy,"1,234",4', 1_234_000, 1_234),
        ("B1;09:00;buy;1.234;4,5", 1_234, 1_234_000),
        ("B1;09.00;buy;1.234;4", 1_234, 1_234_000),
    ],
)
def test_thousands_are_never_guessed(read, rows, as_point, as_comma):
    content = (HEADER.replace(",", ";") if ";" in rows else HEADER) + rows
    with pytest.raises(InputError, match=r"row 2: kwh.*pass the decimal"):
        read(content)
    assert read(content, decimal="point")[0][3] == as_point
    assert read(content, decimal="comma")[0][3] == as_comma


def test_thousands_are_read_where_the_column_shows_them(read):
    found = read(HEADER + 'B1,09:00,buy,"1,234.5",4\nB1,09:15,buy,"2,000",4\n')
    assert [row[3] for row in found] == [1_234_500, 2_000_000]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xd0\xcf\x11\xe0 old workbook", "save it as .xlsx"),
        (b"PK\x03\x04 cut short", "damaged"),
        (CLEAN.encode("utf-16")[:-1], "row 4: not valid utf-16"),
        (CLEAN.replace("S1", "S\0"), "row 4: a NUL byte"),
        (CLEAN.replace("S1", '"S1'), "row 4: a quotation mark"),
        (CLEAN + "B2,09:00,buy,1,4\n" * 600 + '"', "row 605: a quotation mark"),
        (CLEAN.replace("2.05", "2,05"), "row 4: more cells than the header"),
        (CLEAN.replace("price", "limit"), "row 1 .*no column price"),
        (CLEAN.replace("price", "price,KWH"), "two columns kwh"),
        (CLEAN.removeprefix(HEADER), "no column participant"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_an_unusable_file_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_every_bad_row_is_in_one_message_by_its_number_in_the_file(read):
    rows = ["B1,09:00,buy,-1,4", "", "B1,09:10,hold,1,4", "B2,09:00,buy,1,4", "B3,09:00,buy,-1,4"]
    with pytest.raises(InputError) as raised:
        read("Title\n" + HEADER + "\n".join(rows))
    heading, *causes = str(raised.value).split("\n  ")
    assert heading.endswith("has 3 bad rows:")
    assert causes == [
        "rows 3, 7: kwh: -1 is negative",
        "row 5: slot: no 15-minute slot starts at 09:10 on 2026-12-21 in Asia/Bangkok",
        "row 5: side: 'hold' is not buy or sell",
    ]


def test_a_file_of_nothing_but_errors_gets_a_short_message(read):
    with pytest.raises(InputError, match="has 5,000 bad rows") as raised:
        read(HEADER + "".join(f"B1,09:00,buy,x{row},4\n" for row in range(5_000)))
    assert len(str(raised.value).splitlines()) == 202


def test_a_workbook_with_typed_cells(read, tmp_path):
    rows = [
        ["Orders"],
        [],
        [None, "Participant", "Slot", "Side", "kWh", "Price"],
        [None, "B1", time(8, 59, 59, 999_000), "buy", 2.7199999999999998, "ATO"],
        [None, "B1", timedelta(hours=13, minutes=15), "buy", 1.234, "4,5"],
        [None, "S1", datetime(2026, 12, 21, 9), "sell", 3, 2.05],
    ]
    save(tmp_path / "orders", Notes=[["price"]], Orders=rows)
    assert read() == EXPECTED


def test_a_workbook_reads_numbers_as_it_shows_them(read, tmp_path):
    book = save(tmp_path / "orders", Orders=[HEADER.strip().split(","), [7, 9.3, "buy", 1, 4]])
    book["Orders"]["A2"].number_format, book["Orders"]["B2"].number_format = "000", "00.00"
    book.save(tmp_path / "orders")
    assert read() == [("007", 38, 0, 1_000, 4_000_000)]


def test_two_sheets_that_fit_need_a_choice(read, tmp_path):
    rows = [line.split(",") for line in CLEAN.splitlines()]
    save(tmp_path / "orders", Monday=rows[:2], Tuesday=rows)
    with pytest.raises(InputError, match=r"'Monday', 'Tuesday'.*with the sheet"):
        read()
    assert read(sheet="tuesday") == EXPECTED
    with pytest.raises(InputError, match="no sheet 'Friday'"):
        read(sheet="Friday")


def test_a_file_past_the_size_limit_is_refused_unread(read, tmp_path):
    with (tmp_path / "orders").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read()


@pytest.mark.parametrize("filler", [b"\n" * sheet.MAX_ROWS, b"," * sheet.MAX_CELLS], ids=len)
def test_too_many_rows_or_cells_are_refused(read, filler):
    with pytest.raises(InputError, match="limit of 5,000,000 rows or 25,000,000 cells"):
        read(CLEAN.encode() + filler)


def test_a_workbook_that_unpacks_too_large_is_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_FILE_BYTES", 1_000_000)
    with zipfile.ZipFile(tmp_path / "orders", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 1_000_001)
    with pytest.raises(InputError, match="unpacks to more than"):
        read()
