"""Bills and reminders as PDF. They are typeset from their HTML, so both always say the same."""

import json
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from html.parser import HTMLParser
from importlib.resources import files
from typing import Any

import typst

from peerwatt.reports.fonts import FONTS


@dataclass(frozen=True)
class Sheet:
    title: str
    html: str
    language: str
    code: dict[str, str] | None


def typeset(sheets: Sequence[Sheet]) -> bytes:
    """Each sheet starts a page. Typst gets the text as JSON, and never reads it as markup."""
    data = [
        {"body": _Tree(it.html).root, "language": it.language, "code": it.code} for it in sheets
    ]
    layout = (files("peerwatt.reports") / "static" / "bill.typ").read_bytes()
    inputs = {"sheets": json.dumps(data), "title": sheets[0].title}
    return typst.compile(layout, font_paths=_fonts(), sys_inputs=inputs)


@cache
def _fonts() -> typst.Fonts:
    """Only those that we ship, so that a bill is the same on every machine."""
    return typst.Fonts(False, False, [str(FONTS)])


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
        shown = (it for it in spaced if unicodedata.category(it) not in ("Cc", "Cf", "Cs"))
        self._open[-1]["children"].append("".join(shown))
