"""The Thai font that Peerwatt ships, for pages that are kept as files."""

import re
from base64 import b64encode
from functools import cache
from importlib.resources import files

FONTS = files("peerwatt.reports") / "static" / "fonts"
_THAI = re.compile("[\u0e00-\u0e7f]")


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
