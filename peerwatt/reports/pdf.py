"""Bills and reminders as PDF. They are typeset from their HTML, so both always say the same."""

import json
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from html.parser import HTMLParser
from typing import Any

import typst

from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.reports.saved import FONTS, STATIC

_UNSEEN = ("Cc", "Cf", "Cs")


@dataclass(frozen=True)
class Sheet:
    home: str
    title: str
    html: str
    language: str
    code: dict[str, str] | None

    def __post_init__(self) -> None:
        if lacking := _lacking(_lacking(self.html, on_machine=False), on_machine=True):
            note(
                "Warning: the PDF for %(name)s cannot show %(letters)s. Install a font that has "
                "these letters, or spell the name or address without them.",
                name=quoted(self.home),
                letters=quoted(lacking),
            )


def typeset(sheets: Sequence[Sheet]) -> bytes:
    """Each sheet starts a page. Typst gets the text as JSON, and never reads it as markup."""
    data = [
        {"body": _Tree(it.html).root, "language": it.language, "code": it.code} for it in sheets
    ]
    layout = (STATIC / "bill.typ").read_bytes()
    inputs = {"sheets": json.dumps(data), "title": sheets[0].title}
    # The machine's fonts only where ours fall short, so that other bills are the same everywhere.
    on_machine = any(_lacking(it.html, on_machine=False) for it in sheets)
    return typst.compile(layout, font_paths=_fonts(on_machine), sys_inputs=inputs)


@cache
def _fonts(on_machine: bool) -> typst.Fonts:
    return typst.Fonts(on_machine, False, [str(FONTS)])


def _lacking(text: str, *, on_machine: bool) -> str:
    """The letters that no font has. Typst would print an empty box for each, and say nothing."""
    letters = (it for it in dict.fromkeys(text) if not it.isspace())
    shown = (it for it in letters if unicodedata.category(it) not in _UNSEEN)
    return "".join(it for it in shown if ord(it) not in _covered(on_machine))


@cache
def _covered(on_machine: bool) -> set[int]:
    from matplotlib.ft2font import FT2Font

    found: set[int] = set()
    # The "last resort" font of macOS claims every letter, and draws a box for it.
    for path in {it.path for it in _fonts(on_machine).fonts() if "Resort" not in it.family}:
        with suppress(OSError, RuntimeError):
            found.update(FT2Font(path).get_charmap() if path else ())
    return found


class _Tree(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self._open: list[dict[str, Any]] = [{"children": []}]
        self.feed(html)
        self.root = next(it for it in self._open[0]["children"] if isinstance(it, dict))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        node: dict[str, Any] = {"class": "", **dict(attrs), "tag": tag, "children": []}
        self._open[-1]["children"].append(node)
        if tag != "br":
            self._open.append(node)

    def handle_endtag(self, tag: str) -> None:
        self._open.pop()

    def handle_data(self, data: str) -> None:
        # A direction mark in a name would turn round the figures that follow it.
        spaced = re.sub("[ \t-\r\x85\u2028\u2029]+", " ", data)
        shown = (it for it in spaced if unicodedata.category(it) not in _UNSEEN)
        self._open[-1]["children"].append("".join(shown))
