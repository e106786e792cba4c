"""A pandas DataFrame as the cells that a file would hold, so that one reader checks both."""

import numpy as np
import pandas as pd

from clearing.errors import InputError
from peerwatt.files.numbers import stored_number
from peerwatt.files.sheet import Sheet, require_size
from peerwatt.files.text import all_trimmed


def frame_sheet(frame: pd.DataFrame, source: str) -> Sheet:
    """The columns under their labels, without the index. Messages count rows as `iloc` does."""
    if frame.empty:
        raise InputError(f"{source} is empty")
    height, width = frame.shape
    require_size(source, height, frame.size)
    texts = [""]
    codes = np.empty((1 + height, width), dtype=np.int64)
    for at, (label, column) in enumerate(frame.items()):
        if column.dtype == object:
            # Such cells need not be hashable, and pandas takes True and 1 for the same.
            column = column.map(_text, na_action="ignore")
        positions, distinct = pd.factorize(column)
        # A missing value has the position -1, which picks the empty cell before the others.
        cells = all_trimmed([_heading(label), "", *map(_text, distinct)])
        code_of = np.where(list(map(bool, cells)), len(texts) + np.arange(len(cells)), 0)
        codes[0, at], codes[1:, at] = code_of[0], code_of[2 + positions]
        texts += cells
    starts, widths = np.arange(len(codes)) * width, np.full(len(codes), width)
    return Sheet(source, None, texts, codes.ravel(), starts, widths, first_number=-1)


def _heading(label: object) -> str:
    """A label of several levels, as `pivot` makes, reads as one heading."""
    return " ".join(map(_text, label)) if isinstance(label, tuple) else _text(label)


def _text(value: object) -> str:
    if isinstance(value, float | np.floating):
        return stored_number(float(value))
    return str(value.start_time if isinstance(value, pd.Period) else value)
