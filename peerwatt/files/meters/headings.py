"""What the headings of a meter file mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from clearing.errors import InputError
from peerwatt.files.meters.series import UNITS, Role, Stamp, Unit
from peerwatt.files.table import column_key
from peerwatt.files.text import quoted

ROLE_WORDS: dict[Role, str] = {
    "import": "import|imports|imported|grid_supply|from_grid",
    "export": "export|exports|exported|feed_in|feedin|to_grid",
    "load": "load|consumption|usage|demand|gc|cl",
    "generation": "generation|production|pv|solar|gg",
    "net": "net",
}
IGNORE, EVERY_OTHER = "ignore", "*"
KEY_COLUMNS = ("time", "participant", "channel")
"""What `--column` may call a column that holds no values."""
TARGETS = (*ROLE_WORDS, *KEY_COLUMNS, IGNORE)

_ROLES = {
    role: re.compile(rf"(?<![^\W_])(?:{words.replace('_', '[-_ ]+')})(?![^\W_])", re.IGNORECASE)
    for role, words in ROLE_WORDS.items()
}
_FILLER = re.compile(
    rf"(?<![^\W_])(?:(?:in[_ ])?(?:{'|'.join(UNITS)})|grid|overall|total|calc|active|energy|power"
    r"|mean|average|general|gross)(?![^\W_])",
    re.IGNORECASE,
)
_NOT_ENERGY = {
    "var",
    "varh",
    "kvar",
    "kvarh",
    "kva",
    "kvah",
    "reactive",
    "cost",
    "price",
    "quality",
}
_PARTICIPANT = re.compile(
    r"(?:participant|member|customer|household|house|site|meter|nmi)(?:_?(?:id|name|no|number))?"
    r"|name|id"
)
_CHANNELS = {"channel", "category", "consumption_category", "register", "direction", "type"}
_UNIT_COLUMNS = {"unit", "units", "uom"}
_VALUE_WORDS = {"value", "reading", "amount", "energy", "power", *UNITS}
_START, _END = {"start", "starting", "begin", "beginning", "from"}, {"end", "ending", "to"}
UTC_WORDS = {"utc", "gmt"}
_TIME_WORDS = {"timestamp", "datetime", "time", "date", "day", "slot", "stamp", *_START, *_END}
_TIME_FILLER = {"interval", "period", "hour", "local", "read", "reading", "of", *UTC_WORDS}


@dataclass(frozen=True)
class Meaning:
    role: Role
    participant: str
    """Empty where the heading names none."""
    part: str
    unit: Unit | None


def meaning(heading: str, mapped: Mapping[str, str]) -> Meaning | None:
    """What a column or channel holds; None if it is no meter value.

    >>> found = meaning("House 7 Feed-In (kW)", {})
    >>> found.participant, found.role, found.unit.name
    ('House 7', 'export', 'kW')
    """
    key, unit = column_key(heading), unit_in(heading)
    if key in mapped:
        participant, _, word = mapped[key].rpartition(":")
        return next((Meaning(it, participant, key, unit) for it in _ROLES if it == word), None)
    roles = [role for role, words in _ROLES.items() if words.search(heading)]
    if not roles or _NOT_ENERGY.intersection(key.split("_")):
        return None
    if len(roles) > 1:
        raise InputError(f"{quoted(heading)} could be {' or '.join(roles)}; {how_to_map(heading)}")
    # Ausgrid's controlled load is a second circuit, on top of general consumption.
    part = "cl" if "cl" in key.split("_") else ""
    return Meaning(roles[0], _rest(_ROLES[roles[0]].sub("", heading)), part, unit)


def fallback_meaning(heading: str, mapped: Mapping[str, str]) -> Meaning | None:
    """Under `--column '*=ROLE'`, a heading with no role of its own names a participant."""
    if EVERY_OTHER not in mapped or column_key(heading) in mapped:
        return None
    found = meaning(heading, {column_key(heading): mapped[EVERY_OTHER]})
    named = "" if is_plain_value(column_key(heading)) else _rest(heading)
    return found and replace(found, participant=found.participant or named, part="")


def mapped_column(text: str) -> tuple[str, str]:
    """An entry of `MeterOptions.columns`, from `HEADING=[NAME:]ROLE`.

    >>> mapped_column("Bezug (kW)=Anna:Import")
    ('bezug_kw', 'Anna:import')
    """
    heading, _, target = text.rpartition("=")
    name, colon, role = target.rpartition(":")
    if not heading.strip() or role.strip().lower() not in TARGETS:
        raise InputError(
            f"--column {quoted(text)} is not HEADING=ROLE with a role of {', '.join(TARGETS)}"
        )
    key = EVERY_OTHER if heading.strip() == EVERY_OTHER else column_key(heading)
    return key, f"{name}{colon}{role.strip().lower()}"


def how_to_map(heading: str) -> str:
    return (
        f"pass --column {quoted(f'{heading}=ROLE')}, "
        f"where ROLE is {', '.join(ROLE_WORDS)} or {IGNORE}"
    )


def unit_in(heading: str) -> Unit | None:
    words = column_key(heading).split("_")
    # A W before the last word is likelier to be part of a name, as in "Block W load".
    found = [word for word in words[:-1] if word != "w"] + words[-1:]
    return next((UNITS[word] for word in reversed(found) if word in UNITS), None)


def has_role(heading: str) -> bool:
    return any(words.search(heading) for words in _ROLES.values())


def key_of(heading: str, mapped: Mapping[str, str]) -> str:
    key = column_key(heading)
    return mapped[key] if mapped.get(key) in KEY_COLUMNS else key


def is_plain_value(key: str) -> bool:
    return set(key.split("_")) <= _VALUE_WORDS


def is_time(key: str) -> bool:
    words = set(key.split("_"))
    return bool(words & _TIME_WORDS) and words <= _TIME_WORDS | _TIME_FILLER


def tells_of_time(word: str) -> bool:
    """Whether a word in a heading says which end of an interval is stamped, or on which clock."""
    return word in _START | _END | UTC_WORDS


def stamp_in(key: str) -> Stamp | None:
    words = set(key.split("_"))
    return "start" if words & _START else "end" if words & _END else None


def participant_column(keys: Sequence[str]) -> int | None:
    if "participant" in keys:
        return keys.index("participant")
    return next((at for at, key in enumerate(keys) if _PARTICIPANT.fullmatch(key)), None)


def channel_column(keys: Sequence[str]) -> int | None:
    return next((at for at, key in enumerate(keys) if key in _CHANNELS), None)


def unit_column(keys: Sequence[str]) -> int | None:
    return next((at for at, key in enumerate(keys) if key in _UNIT_COLUMNS), None)


def _rest(heading: str) -> str:
    return re.sub(r"[(\[][ _]*[)\]]", "", _FILLER.sub("", heading)).strip(" _-:/,.")
