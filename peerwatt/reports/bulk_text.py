"""Writing many rows of text at once. Half a million trades take seconds one f-string at a time.

A column is a matrix of bytes, a row for each line, in which NUL bytes are padding.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from clearing.units import Ints

ByteColumn = NDArray[np.uint8]


def text_column(texts: Sequence[str]) -> ByteColumn:
    padded = np.array([text.encode() for text in texts], dtype=np.bytes_)
    return padded.view(np.uint8).reshape(len(texts), padded.itemsize)


def fixed_column(values: Ints, places: int) -> ByteColumn:
    """`clearing.units.format_fixed` of every value."""
    rest = np.abs(values)
    whole_digits = max(len(str(rest.max(initial=0))) - places, 1)
    text = np.zeros((whole_digits + places + 2, len(values)), dtype=np.uint8)
    text[0] = (values < 0) * ord("-")
    point = whole_digits + 1
    shown = np.zeros(len(values), dtype=bool)
    for position in range(point + places, 0, -1):
        if position == point:
            text[point] = shown * ord(".")
            continue
        higher = rest // 10
        digit = (rest - higher * 10).astype(np.uint8)
        # Zeros are dropped from the end of the fraction and the start of the whole part.
        shown = shown | (digit > 0) if position > point else (rest > 0) | (position == point - 1)
        text[position] = (digit + ord("0")) * shown
        rest = higher
    return text.T


def fill(template: str, columns: Sequence[ByteColumn]) -> str:
    """The template once for each row, with a column in the place of each `%s`."""
    first, *others = (text_column([text]) for text in template.split("%s"))
    parts = [first, *(part for pair in zip(columns, others, strict=True) for part in pair)]
    lines = np.hstack([np.broadcast_to(part, (len(columns[0]), part.shape[1])) for part in parts])
    return lines.tobytes().translate(None, b"\0").decode()
