"""Files that are named for a month, a direction or a fuel, and so not for a participant."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from peerwatt.files.meters.series import Series
from peerwatt.files.meters.words import says_only, terms
from peerwatt.files.text import quoted
from peerwatt.notes import note

_DATES = re.compile(
    r"(?:(?<!\d)20\d\d[-_.][01]\d(?:[-_.][0-3]\d)?|(?<=[-_ ])20[1-9]\d[01]\d[0-3]\d"
    r"|(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:r?uary|ch|il|e|y|ust|t?ember|ober)?[-_ ]?20\d\d)(?!\d)(?:[-_ ]to(?=[-_ ]))?",
    re.IGNORECASE,
)
_ELECTRICITY = re.compile("[eé]le[ck]tri|strom", re.IGNORECASE)


def as_homes(by_name: dict[str, list[Series]]) -> dict[str, list[Series]]:
    """`ann_2027-06.csv` and `ann_2027-07.csv` are one home, as are `import` and `export`."""
    filed = [
        name
        for name, series in sorted(by_name.items())
        if all(Path(it.source).stem == name for it in series)
    ]
    homes, alike = dict(by_name), defaultdict(list)
    # Alone, "Gas" may be a nickname.
    has_fuels = any(map(_ELECTRICITY.search, filed))
    for name in filed:
        if has_fuels and says_only(_DATES.sub("", name), {"fuel"}, "load"):
            note(f"{homes.pop(name)[0].source}: by its name it is not electricity: left out")
        else:
            alike[_bare(name)].append(name)
    for bare, names in alike.items():
        if len(names) < 2 or _differ([it for name in names for it in homes[name]]):
            continue
        home = bare or " and ".join(names[:2])
        series = [replace(it, participant=home) for name in names for it in homes.pop(name)]
        homes[home] = [*homes.get(home, []), *series]
        note(
            f"the {len(names)} files {quoted(names[0])} to {quoted(names[-1])} are read as one "
            f"participant, {quoted(home)}; if they are not, name each file after its owner"
        )
    return homes


def _bare(name: str) -> str:
    """
    >>> _bare("ann_import_2027-06-01_to_2027-06-30"), _bare("export")
    ('ann', '')
    """
    name = _DATES.sub("", name)
    for term in reversed(terms(name)):
        if term.kinds & {"import", "export"}:
            name = name[: term.start] + name[term.end :]
    return name.strip(" _-.")


def _differ(series: list[Series]) -> bool:
    """Two readings of one thing at one time are two meters'."""
    for one, other in combinations(series, 2):
        if (one.role, one.part) == (other.role, other.part):
            first, second = one.intervals, other.intervals
            if first.start.max() < second.start.min() or second.start.max() < first.start.min():
                continue
            _, own, theirs = np.intersect1d(first.start, second.start, return_indices=True)
            if (first.milliwatts[own] != second.milliwatts[theirs]).any():
                return True
    return False
