"""The commands' commonest refusals, and what a month lacks, in her language and the pages' terms.

They are recognised by their English wording. One that is not recognised is shown as it is.
"""

import re
from collections.abc import Iterable
from datetime import date

from peerwatt.language import Words

_DAY = r"\d{4}-\d\d-\d\d"
_LACKS = r"(?:meter|each of the meters) (?P<meters>.+) lacks "
_WHEN = rf" (?:on|from) (?P<first>{_DAY})(?: to (?P<last>{_DAY}))?"


def translate(words: Words, messages: Iterable[str]) -> tuple[list[str], list[str]]:
    """The lines that are recognised, translated, and what is left of each message."""
    known, rest = [], []
    for message in dict.fromkeys(messages):
        lines = {it: _refusal(words, it) or _lack(words, it) for it in message.split("\n")}
        known += [it for it in lines.values() if it]
        rest.append("\n".join(it for it in message.split("\n") if not lines[it]))
    return known, [it for it in rest if it]


def _refusal(words: Words, line: str) -> str | None:
    if line.startswith("wrong password for "):
        return words.say("That is not the password.")
    if line.endswith("retail less feed_in has to be more than wheeling"):
        return words.say(
            "With these rates no energy could ever be shared. Energy from the grid must cost more "
            "than energy sold to the grid and the use of the wires together."
        )
    if it := re.search(r": the meter '(.+)' is in no row of the roster(?:; .+ '(.+)'\?)?$", line):
        said = words.say(
            "No home has the meter %(meter)s. Under Homes, add its home or correct the number.",
            meter=it[1],
        )
        return said + " " + words.say("Is it %(meter)s?", meter=it[2]) if it[2] else said
    if line.startswith("Give each its home's row"):
        return words.say(
            "If a meter is nobody's, upload the list of homes with a row that has only its number."
        )
    if it := re.search(rf": '(.+)' exported \S+ kWh, first at ({_DAY}) .+ listed to sell;", line):
        return words.say(
            "%(name)s gave out energy, first on %(day)s, but is not listed to sell. Under Homes, "
            "set “Sells energy” to Yes, or check its meter number.",
            name=it[1],
            day=_day(words, it[2]),
        )
    return None


def _lack(words: Words, line: str) -> str | None:
    if line == "the month is not over":
        return words.say("The month is not over.")
    if line == "no meter file has it yet":
        return words.say("No meter file has this month yet.")
    if not (it := re.match(rf"{_LACKS}(?:([\d,]+) readings?|its (import|export)){_WHEN}", line)):
        return None
    if it[2]:
        what = words.say("Quarter hours missing per meter: %(count)s", count=it[2].replace(",", ""))
    elif it[3] == "export":
        what = words.say("The file has no energy out, which a meter that sells must have.")
    else:
        what = words.say(
            "The file has no energy in. If that is right, give the file again, with the number "
            "under “Some meters measure only energy out”."
        )
    days = " – ".join(_day(words, day) for day in (it["first"], it["last"]) if day)
    meters = re.sub(r" and ([\d,]+) more", r" +\1", it["meters"])
    return f"{meters} · {days} · {what}"


def _day(words: Words, day: str) -> str:
    return words.day(date.fromisoformat(day))
