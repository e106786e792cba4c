"""What pages that are kept as files share: their names, their style and the Thai font."""

import re
from base64 import b64encode
from functools import cache
from importlib.resources import files

from peerwatt.language import Words

STATIC = files("peerwatt.reports") / "static"
FONTS = STATIC / "fonts"
_LONGEST_STEM = 40
_THAI = re.compile("[\u0e00-\u0e7f]")


def file_stem(number: int, nickname: str) -> str:
    """The number keeps apart nicknames that a file system would confuse.

    >>> file_stem(7, "../บ้านมะลิ 2")
    '0007-บ้านมะลิ-2'
    """
    words = re.findall(r"[\wั-๎]+", nickname[:_LONGEST_STEM])
    return "-".join([f"{number:04}", *words])


def saved_page(words: Words, template: str, **values: object) -> bytes:
    """In the bills' style, and needing no other file."""
    style = (STATIC / "bill.css").read_text("utf-8")
    return with_thai_font(words.render(template, style=style, **values)).encode()


def with_thai_font(page: str) -> str:
    """The font adds 240 kB, so only a page with Thai letters or a baht sign carries it."""
    if not _THAI.search(page):
        return page
    return page.replace("</head>", f"<style>{_embedded_faces()}</style>\n</head>", 1)


@cache
def _embedded_faces() -> str:
    def embedded(link: re.Match[str]) -> str:
        return f"url(data:font/ttf;base64,{b64encode((FONTS / link[1]).read_bytes()).decode()})"

    return re.sub(r"url\((.+?)\)", embedded, (FONTS / "thai.css").read_text("utf-8"))
