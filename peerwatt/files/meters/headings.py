"""What the headings of a meter file mean."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import get_args

from clearing.choices import Choice
from clearing.errors import InputError
from peerwatt.files.meters.series import UNITS, Meaning, Role, Stamp, Unit
from peerwatt.files.meters.words import Term, is_english, kinds_in, says_only, terms
from peerwatt.files.table import column_key
from peerwatt.files.text import quoted

ROLES: tuple[Role, ...] = get_args(Role)
IGNORE, EVERY_OTHER = "ignore", "*"
KEY_COLUMNS = ("time", "participant", "channel", "value", "version", "factor")
"""What a person may call a column that has no role of its own."""
ANSWERS = (*ROLES, IGNORE)
TARGETS = (*ROLES, *KEY_COLUMNS, IGNORE)

_MEASURES = {*ROLES, "battery"}
_PARTS = {"tariff", "phase"}
_TIMES = {"time", "hour", "start", "end"}
_UNDERSTOOD = {*_MEASURES, *_PARTS, "sum", "running", "plain", "filler", "value", "hour"}
# In "consumption from grid" and "net usage", the load's word gives way.
_NARROWER: dict[frozenset[str], Role] = {
    frozenset({"import", "load"}): "import",
    frozenset({"net", "load"}): "net",
}
_SPELT_UNIT = re.compile(r"(kilo|mega)?watt_?(hours?|stunden)?s?")


def meaning(heading: str, mapped: Mapping[str, str]) -> Meaning | None:
    """What a column or channel holds; None if it is no meter value.

    >>> found = meaning("House 7 Feed-In T2 (kW)", {})
    >>> found.participant, found.role, found.part, found.unit.name
    ('House 7', 'export', 't2', 'kW')
    """
    key, unit, kinds = column_key(heading), unit_in(heading), kinds_in(heading)
    running = "running" in kinds
    if key in mapped:
        name, _, word = mapped[key].rpartition(":")
        chosen = (Meaning(it, name, key, unit, "", running, True) for it in ROLES if it == word)
        return next(chosen, None)
    if "other" in kinds:
        return None
    roles = _roles(heading)
    if len(roles) > 1:
        return Meaning(None, unit=unit, doubt=f"{quoted(heading)} could be {' or '.join(roles)}")
    role = next(iter(roles), None)
    if role is None:
        alone = (it for it in ROLES if says_only(heading, {f"alone {it}"}, "value"))
        role = None if EVERY_OTHER in mapped else next(alone, None)
        code = " ".join(it.word for it in terms(heading) if it.word[-1].isdigit())
        return role and Meaning(role, "", code, unit)
    part = " ".join(it.word for it in terms(heading) if it.kinds & _PARTS)
    named = any(not it.kinds & _UNDERSTOOD for it in terms(heading))
    found = Meaning(role, name_in(heading, *_PARTS) if named else "", part, unit, "", running)
    if part and not {"cl", "controlled"} & set(part.split()):
        # A controlled load is a second circuit, on top of general consumption.
        return replace(found, split="phase" if "phase" in kinds else "tariff")
    return replace(found, split="sum") if "sum" in kinds and not part else found


def fallback_meaning(heading: str, mapped: Mapping[str, str]) -> Meaning | None:
    """Where `*` is mapped to a role, a heading with no role of its own names a participant."""
    key = column_key(heading)
    if EVERY_OTHER not in mapped or key in mapped or says_only(heading, {"fuel", "other"}):
        return None
    found = meaning(heading, {key: mapped[EVERY_OTHER]})
    if found and "phase" in (kinds := kinds_in(heading)) and "participant" not in kinds:
        name = found.participant or name_in(heading, "phase")
        return replace(found, participant=name, split="phase")
    named = "" if is_plain_value(heading) else name_in(heading)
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
            f"{Choice('column', quoted(text))} is not HEADING=ROLE "
            f"with a role of {', '.join(TARGETS)}"
        )
    key = EVERY_OTHER if heading.strip() == EVERY_OTHER else column_key(heading)
    return key, f"{name}{colon}{role.strip().lower()}"


def how_to_map(heading: str) -> str:
    return f"pass {column_choice(heading, 'ROLE')}, where ROLE is {', '.join(ROLES)} or {IGNORE}"


def column_choice(heading: str, role: str) -> Choice:
    """For a message, so its value is quoted and may be cut short."""
    return Choice("column", quoted(f"{heading}={role}"))


def unit_in(heading: str) -> Unit | None:
    """
    >>> [unit_in(it).name for it in ("Usage (kilowatt-hours)", "Bezug [W] L1", "ImportWh")]
    ['kWh', 'W', 'Wh']
    """
    spelt = _SPELT_UNIT.search(column_key(heading).replace("_watt", "watt"))
    if spelt and (spelt[1] or spelt[2] or "watts" in spelt[0]):
        return UNITS[f"{(spelt[1] or '')[:1]}w{'h' * bool(spelt[2])}"]
    words = [it.word for it in terms(heading)]
    # A bare W before the last word is likelier to be part of a name, as in "Block W load".
    bare = not re.search(r"[(\[]W[)\]]", heading)
    found = [word for word in words[:-1] if word != "w" or not bare] + words[-1:]
    return next((UNITS[word] for word in reversed(found) if word in UNITS), None)


def name_in(heading: str, *cut: str) -> str:
    """The heading without what it measures, its unit, and any words of the kinds to `cut`."""
    kept, kinds = list(heading), {*_MEASURES, "plain", "running", *cut}
    found = terms(heading)
    for term, after in zip(found, [*(it.word for it in found[1:]), ""], strict=False):
        if term.kinds & kinds or (term.word == "in" and after in UNITS):
            kept[term.start : term.end] = [""] * (term.end - term.start)
    return re.sub(r"[(\[][ _]*[)\]]", "", "".join(kept)).strip(" _-:/,.")


def is_named_first(heading: str) -> bool:
    return not terms(heading)[0].kinds & {*_MEASURES, "plain"}


def has_english_role(heading: str) -> bool:
    return any(map(is_english, _measures(heading)))


def has_role(heading: str) -> bool:
    return bool(_measures(heading))


def is_plain_value(heading: str) -> bool:
    return says_only(heading, {"value"}, "running", "hour")


def is_time(heading: str) -> bool:
    return says_only(heading, _TIMES, "utc", "value") and not unit_in(heading)


def mentions_time(heading: str) -> bool:
    return bool(kinds_in(heading) & _TIMES) and "other" not in kinds_in(heading)


def tells_of_time(word: str) -> bool:
    """Whether a word in a heading says which end of an interval is stamped, or on which clock."""
    return bool(kinds_in(word) & {"start", "end", "utc"})


def stamp_in(heading: str) -> Stamp | None:
    kinds = kinds_in(heading)
    if "start" in kinds or column_key(heading) == "slot":
        return "start"
    return "end" if "end" in kinds else None


def _measures(heading: str) -> list[Term]:
    return [it for it in terms(heading) if it.kinds & _MEASURES]


def _roles(heading: str) -> list[Role]:
    kinds = kinds_in(heading)
    roles = [role for role in ROLES if role in kinds]
    if roles == ["charge"] and "battery" not in kinds and not unit_in(heading):
        return []  # A charge in money.
    if roles == ["charge"] and "vehicle" in kinds and "battery" not in kinds:
        return []  # A part of the load.
    if "battery" in kinds and not {"charge", "discharge"} & kinds:
        roles.append("charge")  # One signed column, whose direction is asked for later.
    return [_NARROWER[frozenset(roles)]] if frozenset(roles) in _NARROWER else roles
