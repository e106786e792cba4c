"""Meter data in a DataFrame, which may keep its times and participants in its index."""

from dataclasses import replace

import pandas as pd

from peerwatt.files.frame import frame_sheet
from peerwatt.files.meters import headings
from peerwatt.files.meters.days import MeterData, Selection, read_meters
from peerwatt.files.meters.series import MeterOptions
from peerwatt.files.table import column_key
from peerwatt.notes import note


def read_frame(
    frame: pd.DataFrame, source: str, options: MeterOptions, selection: Selection
) -> MeterData:
    """An index of times marks starts, as in pandas, unless its name or `options` say otherwise."""
    levels, labels = [], []
    for level in _index_levels(frame):
        label = "" if level.name is None else str(level.name)
        if isinstance(level, pd.PeriodIndex):
            label = "start"
        elif isinstance(level, pd.DatetimeIndex):
            label = _time_heading(column_key(label))
            if not options.stamp and not headings.stamp_in(label):
                note(f"{source}: each time in the index is taken as the start of its interval")
                options = replace(options, stamp="start")
        elif label in frame.columns or (not label and pd.api.types.is_integer_dtype(level)):
            continue  # A copy of a column, or row numbers.
        levels.append(level.to_series(index=range(len(frame))))
        labels.append(label)
    flat = pd.concat([*levels, frame.reset_index(drop=True)], axis=1, ignore_index=True)
    flat.columns = pd.Index([*labels, *frame.columns], dtype=object, tupleize_cols=False)
    return read_meters([frame_sheet(flat, source)], options, selection)


def frame_zone(frame: pd.DataFrame) -> str | None:
    """The time zone of the first times that have one. It may be an offset, and not a name."""
    types = [*(level.dtype for level in _index_levels(frame)), *frame.dtypes]
    return next((str(it.tz) for it in types if isinstance(it, pd.DatetimeTZDtype)), None)


def _index_levels(frame: pd.DataFrame) -> list[pd.Index]:
    return [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]


def _time_heading(key: str) -> str:
    """Whatever the index is called, it holds times. Keep what its name says about them."""
    return " ".join(["time", *filter(headings.tells_of_time, key.split("_"))])
