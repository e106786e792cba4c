"""From a path to bytes, and from bytes to text in whatever encoding it was saved."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

from clearing.choices import Choice
from clearing.errors import InputError
from peerwatt.files.options import Ambiguous, Question
from peerwatt.notes import note
from peerwatt.wording import printable

MAX_FILE_BYTES = 200_000_000

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF": "a PDF, which cannot be read as a table",
}
_SAMPLE_BYTES = 1_000_000
INVISIBLE = "\ufeff\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\xad\x1a"
_EDGE = INVISIBLE + "".join(filter(str.isspace, map(chr, range(0x3001))))
_THAI_DIGITS = str.maketrans("๐๑๒๓๔๕๖๗๘๙−", "0123456789-")
_PUNCTUATION = "\xa0€…‘’“”•–—"
_THAI = re.compile(f"(?:[เ-ไ]?[ก-ฮ][ัิ-ฺ็-๎]{{0,3}}[ะาำๅ]{{0,2}}|[ฯๆ฿๐-๙{_PUNCTUATION}])+")
_WESTERN = re.compile(f"[A-Za-zÀ-ÖØ-öø-ÿŒœŠšŽž°£§«»ºªµ·´{_PUNCTUATION}]+")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            if path.stat().st_size <= limit and len(data := file.read(limit + 1)) <= limit:
                return data
    except IsADirectoryError as error:
        raise InputError(f"cannot read {path}: it is a folder; name a file in it") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    raise InputError(
        "%(file)s is larger than the limit of %(most)s MB", file=path, most=f"{limit / 1000000.0:g}"
    )


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """A file's text. `encoding` is for a file that is not Unicode, so files can be mixed."""
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError("%(file)s is %(cause)s", file=source, cause=what)
    marked = _marked_encoding(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise _undecodable(source, error, marked) from None
        text = _decode_code_page(data, source, encoding or _code_page(data, source, error.start))
    text = text.lstrip("\ufeff").rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            "%(file)s, row %(row)s: a NUL byte; the file is damaged or is not text",
            file=source,
            row=line,
        )
    return text


def trimmed(cell: str) -> str:
    return cell.strip(_EDGE)


def all_trimmed(cells: Collection[str]) -> list[str]:
    text = "".join(cells)
    return list(map(str.strip if text.isascii() and "\x1a" not in text else trimmed, cells))


def ascii_digits(text: str) -> str:
    """Thai and full-width digits, and typographic spaces and signs, as ASCII."""
    if text.isascii():
        return text
    # NFKC would turn 10² into 102.
    plain = (
        char if unicodedata.category(char) == "No" else unicodedata.normalize("NFKC", char)
        for char in text
    )
    return "".join(plain).translate(_THAI_DIGITS)


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    return f"'{printable(cell if len(cell) <= 70 else cell[:67] + '...')}'"


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of every ASCII character.
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > max(len(data[:2000]) // 10, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_code_page(data: bytes, source: str, encoding: str) -> str:
    try:
        return data.decode("cp874" if encoding.lower() == "windows-874" else encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(source, error, encoding) from None
    except (LookupError, ValueError):
        raise InputError(f"{Choice('encoding', encoding)} is not a known text encoding") from None


def _undecodable(source: str, error: UnicodeDecodeError, encoding: str) -> InputError:
    line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
    return InputError(f"{source}, row {line}: not valid {encoding} text ({error.reason})")


def _code_page(data: bytes, source: str, first_odd_byte: int) -> str:
    """Thai or Western, where the text is well spelt in exactly one of them."""
    sample = data[max(first_odd_byte - 100, 0) : first_odd_byte + _SAMPLE_BYTES]
    thai, western = (sample.decode(page, "replace") for page in ("cp874", "cp1252"))
    is_thai, is_western = _reads_as_thai(thai), _reads_as_western(western)
    as_utf8 = re.findall(r"[^\x00-\x7f]", data[:_SAMPLE_BYTES].decode(errors="replace"))
    mostly_utf8 = 2 * as_utf8.count("\ufffd") < len(as_utf8)
    if is_thai == is_western or mostly_utf8:
        line = data.count(b"\n", 0, first_odd_byte) + 1
        raise Ambiguous(
            f"{source}, row {line}: the text is not UTF-8 and its code page is unclear; save it "
            f"as UTF-8, or pass {Choice('encoding')} (cp874 for Thai, cp1252 for Western European)",
            [Question("encoding")],
        )
    page, script = ("cp874", "Thai") if is_thai else ("cp1252", "Western European")
    note(
        "%(file)s: read as %(script)s text (%(page)s); %(choice)s names another code page",
        file=source,
        script=script,
        page=page,
        choice=Choice("encoding"),
    )
    return page


def _reads_as_thai(text: str) -> bool:
    # A lone Thai character inside a Latin word is an accented letter misread.
    stray = re.search("[A-Za-z][ก-๛](?![ก-๛])|(?<![ก-๛])[ก-๛][A-Za-z]", text)
    runs = set(re.findall(r"[^\x00-\x7f]+", text))
    return not stray and bool(re.search("[ก-๛]", text)) and all(map(_THAI.fullmatch, runs))


def _reads_as_western(text: str) -> bool:
    words = {word for word in re.findall(r"[A-Za-z\x80-\U0010ffff]+", text) if not word.isascii()}
    return not re.search("[À-ÿ]{4}", text) and all(
        _WESTERN.fullmatch(word)
        and (re.search("[A-Za-z]", word) or not re.search("[À-ÿ]{2}", word))
        for word in words
    )
