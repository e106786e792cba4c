"""XML, within limits that keep a small file from taking minutes or gigabytes."""

import io
from typing import IO
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml.ElementTree import fromstring

from clearing.errors import InputError

MAX_ELEMENTS = 2_000_000
MAX_DEPTH = 100

_CHUNK_BYTES = 2**21


def is_xml(data: bytes) -> bool:
    head = data[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    is_marked = head.startswith((b"<?xml", b"<feed", b"<ns")) or b"xmlns" in head
    return head.startswith(b"<") and is_marked and b"<html" not in head.lower()


def parse_xml(data: bytes, source: str) -> Element:
    """Tags lose their namespaces, which change with each version of a standard."""
    require_modest(io.BytesIO(data), source, MAX_ELEMENTS)
    if data.count(b"=") > MAX_ELEMENTS:
        raise InputError(f"{source} is past the limit of {MAX_ELEMENTS:,} XML attributes")
    try:
        root: Element = fromstring(data.lstrip())
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(
            "%(file)s is not XML that can be read (%(error)s)", file=source, error=error
        ) from None
    names: dict[str, str] = {}
    for element in root.iter():
        element.tag = names.setdefault(element.tag, element.tag.rpartition("}")[2])
    return root


def text_in(element: Element, tag: str) -> str:
    """Of the first element with this tag, at any depth."""
    found = next(element.iter(tag), None)
    return "" if found is None else (found.text or "").strip()


def require_modest(file: IO[bytes], what: str, most: int) -> None:
    """Counts tags in the bytes, which is far quicker than parsing them."""
    depth, count, last = 0, 0, b""
    while chunk := file.read(_CHUNK_BYTES):
        # Without its zero bytes, UTF-16 has the same tags.
        text = np.frombuffer(last + chunk.replace(b"\0", b""), np.uint8)
        tags = np.flatnonzero(text[:-1] == ord("<"))
        closes = text[tags + 1] == ord("/")
        opens = ~closes & ~np.isin(text[tags + 1], list(b"!?"))
        empty = np.flatnonzero((text[:-1] == ord("/")) & (text[1:] == ord(">")))
        depths = depth + np.cumsum(opens) - np.cumsum(closes) - np.searchsorted(empty, tags)
        if depths.max(initial=0) > MAX_DEPTH:
            raise InputError(f"{what} is nested past the limit of {MAX_DEPTH} levels")
        count, last = count + int(opens.sum()), text[-1:].tobytes()
        depth += int(opens.sum() - closes.sum()) - len(empty)
        if count > most:
            raise InputError(f"{what} is past the limit of {most:,} XML elements")
