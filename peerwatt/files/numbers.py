"""Numbers as people write them: either decimal mark, thousands, Thai digits, float noise."""

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.units import MAX_MONEY, Bools, Ints, parse_fixed
from peerwatt.files.options import Ambiguous, Question
from peerwatt.files.text import ascii_digits, quoted
from peerwatt.wording import CENT

_EXPONENT = r"(?:[eE][+-]?\d{1,3})?"
_PLAIN = re.compile(rf"[+-]?(?:\d+[.,]?\d*|[.,]\d+){_EXPONENT}", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(
    r"([+-]?[1-9]\d{0,2}(?P<gap>[., '’])\d{3}(?:(?P=gap)\d{3})*)"
    r"(?:(?!(?P=gap))(?P<mark>[.,])(?P<fraction>\d+))?",
    re.ASCII,
)
_CLOCK = re.compile(r"\d\d?\.(?:00|15|30|45)")
_OTHER_MARK = {".": ",", ",": "."}
_TO_SHAPE = str.maketrans("23456789", "11111111")
_LONGEST = 60
# A double holds 15 digits. A subtraction or two in a spreadsheet spoils the last of them.
_NOISY_DIGITS, _TRUSTED_DIGITS = 15, 13


def plain_number(cell: str, is_decimal: Callable[[str], bool | None]) -> str:
    """The cell as Python writes a decimal. `is_decimal` judges the mark in 1.234 or 1,234.

    >>> [plain_number(cell, lambda mark: None) for cell in ("๒,๕", "1.234,5", "2.7199999999999998")]
    ['2.5', '1234.5', '2.72']
    """
    text = ascii_digits(cell)
    if len(text) > _LONGEST:
        raise InputError(f"{quoted(cell)} is too long to be a number")
    if either := _EITHER.fullmatch(text):
        mark = either[1]
        decimal = is_decimal(mark)
        if decimal is None:
            raise Ambiguous(
                f"{quoted(cell)} could be {text.replace(mark, '')} or have three decimals; "
                f"pass {Choice('decimal', 'point')} or {Choice('decimal', 'comma')}",
                [Question("decimal", ("point", "comma"))],
            )
        return text.replace(mark, "." if decimal else "")
    if _PLAIN.fullmatch(text):
        text = text.replace(",", ".")
    elif grouped := _GROUPED.fullmatch(text):
        text = f"{grouped[1].replace(grouped['gap'], '')}.{grouped['fraction'] or ''}".rstrip(".")
    else:
        finite = "finite " if text.lower().lstrip("+-") in ("inf", "infinity", "∞") else ""
        raise InputError("%(text)s is not a %(finite)snumber", text=quoted(cell), finite=finite)
    return _without_noise(text) if len(text) > _NOISY_DIGITS else text


def typed_money(text: str) -> int:
    """Whole cents, as a person types them, in billionths.

    >>> [typed_money(text) / 1e9 for text in ("61,80", "1'234.5", "1.234,50")]
    [61.8, 1234.5, 1234.5]
    """
    if _EITHER.fullmatch(ascii_digits(text.strip())):
        raise InputError(
            "%(text)s could be thousands or decimals; write it with two decimals", text=quoted(text)
        )
    return parse_fixed(plain_number(text.strip(), lambda _: None), 2, MAX_MONEY // CENT) * CENT


def stored_number(value: float) -> str:
    """A number from a workbook or a DataFrame, as a cell that can be read in only one way.

    >>> [stored_number(value) for value in (7.0, 2.5, 1.234)]
    ['7', '2.5', '1.2340']
    """
    if value % 1 == 0 and abs(value) < 1e16:
        return str(int(value))
    # A fourth decimal shows that the point in 1.234 does not mark thousands.
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))


def evident_units(cells: Sequence[str], places: int, maximum: int) -> tuple[Ints, Bools]:
    """Read at once the cells that leave nothing to judge or refuse, and say which those are.

    They are digits with at most one point. Three decimals could be thousands, so are not evident.

    >>> units, evident = evident_units(["2.5", "7", "1.234", "1,5", "0.0001", "99"], 3, 9_000)
    >>> units[evident].tolist(), evident.tolist()
    ([2500, 7000], [True, True, False, False, False, False])
    """
    sizes = np.fromiter(map(len, cells), np.int64, len(cells))
    text = np.frombuffer("".join([*cells, " "]).encode("ascii", "replace"), np.uint8)
    starts = np.cumsum(sizes) - sizes
    evident = (sizes > 0) & (sizes <= _NOISY_DIGITS)
    digits, decimals = np.zeros_like(sizes), np.full_like(sizes, -1)
    for offset in range(sizes[evident].max(initial=0)):
        char, inside = text.take(starts + offset, mode="clip"), offset < sizes
        digit = inside & (char >= ord("0")) & (char <= ord("9"))
        point = inside & (char == ord(".")) & (decimals < 0) & (offset > 0)
        evident &= digit | point | ~inside
        digits = np.where(digit, digits * 10 + (char - ord("0")), digits)
        decimals += point | (digit & (decimals >= 0))
    scale = 10 ** (places - decimals.clip(0, places))
    evident &= (decimals != 3) & (decimals <= places) & (digits <= maximum // scale)
    return digits * scale, evident


def could_be_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(ascii_digits(cell)))


def mark_roles(cells: Iterable[str]) -> set[tuple[str, bool]]:
    """What the unambiguous numbers among `cells` show: (mark, whether it is the decimal one)."""
    roles = set()
    # Cells differ in their digits far more than in their shapes, so those are compared first.
    shapes = set("\0".join(cells).translate(_TO_SHAPE).split("\0"))
    for text in map(ascii_digits, shapes):
        if len(text) > _LONGEST or _EITHER.fullmatch(text):
            continue
        if _PLAIN.fullmatch(text):
            roles |= {(mark, True) for mark in _OTHER_MARK if mark in text}
        elif grouped := _GROUPED.fullmatch(text):
            roles.add((grouped["gap"], False))
            if mark := grouped["mark"] or _OTHER_MARK.get(grouped["gap"]):
                roles.add((mark, True))
    return roles


def judge_mark(mark: str, roles: set[tuple[str, bool]], delimiter: str | None) -> bool | None:
    """Whether `mark` is the decimal one. Thousands are believed only where the file has others."""
    if (mark, True) in roles:
        return None if (mark, False) in roles else True
    if (mark, False) in roles:
        return False
    if (_OTHER_MARK[mark], True) in roles:
        return None
    # Spreadsheets separate with semicolons exactly where the comma is the decimal mark.
    return True if mark == ("," if delimiter == ";" else ".") else None


def _without_noise(text: str) -> str:
    number = Decimal(text)
    if len(number.as_tuple().digits) < _NOISY_DIGITS or number.adjusted() >= _TRUSTED_DIGITS:
        return text
    places = _TRUSTED_DIGITS - 1 - max(number.adjusted(), 0)
    return f"{round(number, places).normalize() + 0:f}"
