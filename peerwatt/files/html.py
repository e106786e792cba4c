"""The rows of HTML tables, which some portals send under the name of a workbook."""

import re
from html.parser import HTMLParser

from clearing.errors import InputError

MAX_CHARACTERS = 20_000_000
_WIDEST_CELL = 20


def is_html(head: str) -> bool:
    return head.lstrip().startswith("<") and bool(re.search(r"<tr[\s>]", head, re.IGNORECASE))


def html_rows(text: str, source: str) -> list[list[str]]:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{source} is past the limit of {MAX_CHARACTERS / 1e6:g} MB of HTML")
    tables = _Tables()
    try:
        tables.feed(text)
    except AssertionError as error:  # The parser's way to refuse a broken declaration.
        raise InputError(f"{source} is not HTML that can be read ({error})") from None
    return [[" ".join("".join(cell).split()) for cell in row] for row in tables.rows]


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[list[str]]] = []
        self._cell: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th") and self.rows:
            span, self._cell = (dict(attrs).get("colspan") or "")[:3], []
            width = min(int(span), _WIDEST_CELL) if span.isdecimal() else 1
            self.rows[-1] += [self._cell, *[[]] * (width - 1)]
        elif tag == "br":
            self._cell.append(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr"):
            self._cell = []

    def handle_data(self, data: str) -> None:
        self._cell.append(data)
