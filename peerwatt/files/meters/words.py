"""A heading as the terms of `words.toml`, each with what it may mean."""

import re
import tomllib
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

from peerwatt.files.meters.series import UNITS

# A kWh split in two, an OBIS code, a signed A or P, a symbol, or a word with any Thai marks.
_WORD = re.compile(
    r"(?<![^\W_])(?i:k[ _]wh|kw[ _.·-]h)(?![^\W_])|"
    r"(?<![\d.])\d\.\d\d?\.\d(?![\d.])|(?<![^\W_])[AP][+-](?![^\W_])|(?<![^\W_])[+-][AP](?![^\W_])"
    r"|[%€$£฿°]|(?:[^\W_]|[ั-๎\u0300-\u036f])+"
)
REPEAT = re.compile(r" \(column \d+\)$")
"""What is added to a repeated heading, so that a person can name it apart from its twin."""
_SILENT = re.compile(rf"\b1-\d:(?=\d\.\d)|{REPEAT.pattern}")
_HUMP = re.compile(r"[kKM]?Wh?(?![a-z])|[A-Z]?[a-z]+|[A-Z]+\d*(?![a-z])|\d+")
_NUMBERING = re.compile(r"\d|[a-crstuvw]|i{1,3}")
_LONGEST_PHRASE, _LONGEST_COMPOUND, _SHORTEST_PIECE = 4, 40, 3


class Term(NamedTuple):
    word: str
    kinds: frozenset[str]
    """Empty for a word that is not listed."""
    start: int
    end: int


@lru_cache(maxsize=2**14)
def terms(heading: str) -> tuple[Term, ...]:
    """
    >>> [(it.word, *sorted(it.kinds)) for it in terms("Anna Gesamterzeugung Phase 2")]
    [('anna',), ('gesamt', 'sum'), ('erzeugung', 'generation'), ('phase 2', 'phase')]
    """
    words, found, at = list(_words(heading)), [], 0
    while at < len(words):
        for size in range(min(_LONGEST_PHRASE, len(words) - at), 0, -1):
            phrase = " ".join(word for word, _, _ in words[at : at + size])
            if kinds := _vocabulary().get(phrase, frozenset()):
                break
        after = words[at + size][0] if at + size < len(words) else ""
        if kinds & {"tariff", "phase"} and _NUMBERING.fullmatch(after) and after not in UNITS:
            phrase, size = f"{phrase} {after}", size + 1
        found.append(Term(phrase, kinds, words[at][1], words[at + size - 1][2]))
        at += size
    return tuple(found)


def kinds_in(heading: str) -> frozenset[str]:
    return frozenset().union(*(it.kinds for it in terms(heading)))


def says_only(heading: str, wanted: set[str], *beside: str) -> bool:
    """Whether it has a word of a `wanted` kind, and otherwise just filler or the kinds `beside`."""
    allowed = {*wanted, *beside, "plain", "filler"}
    return bool(kinds_in(heading) & wanted) and all(it.kinds & allowed for it in terms(heading))


def is_english(term: Term) -> bool:
    return term.word in _english()


def _words(heading: str) -> Iterator[tuple[str, int, int]]:
    for found in _WORD.finditer(_SILENT.sub(lambda it: " " * len(it[0]), heading)):
        word = re.sub(r"(?<=^k)[ _]|(?<=^kw)[ _.·-]", "", folded(found[0]))
        pieces = [] if word in _known() else _pieces(found[0])
        # A piece's place is needed only to cut it from a name, and a compound is cut whole.
        yield from ((piece, *found.span()) for piece in pieces or [word])


def _pieces(word: str) -> list[str]:
    """`DateFrom`, `Gasverbrauch` and Thai, which has no spaces, split only if all is known."""
    numbered = re.fullmatch(r"(\D{2,})(\d)", folded(word))
    if numbered and _vocabulary().get(numbered[1], frozenset()) & {"tariff", "phase"}:
        return list(numbered.groups())
    humps = [folded(hump) for hump in _HUMP.findall(word)]
    if "".join(humps) == folded(word) and all(hump in _known() for hump in humps):
        return humps
    return _compound(folded(word)) if len(word) <= _LONGEST_COMPOUND else []


def _compound(word: str) -> list[str]:
    if word in _known():
        return [word]
    for size in range(len(word) - _SHORTEST_PIECE, _SHORTEST_PIECE - 1, -1):
        if word[:size] in _known() and (rest := _compound(word[size:])):
            return [word[:size], *rest]
    return []


def folded(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).casefold()


@cache
def _languages() -> dict[str, dict[str, list[str]]]:
    listed = tomllib.loads(files(__package__).joinpath("words.toml").read_text("utf-8"))
    return {
        language: {
            kind: [folded(phrase.strip()) for phrase in phrases.split(",")]
            for kind, phrases in kinds.items()
        }
        for language, kinds in listed.items()
    }


@cache
def _vocabulary() -> dict[str, frozenset[str]]:
    found = defaultdict(set, {unit: {"plain", "value"} for unit in UNITS})
    for language, kinds in _languages().items():
        for kind, phrases in kinds.items():
            for phrase in phrases:
                found[phrase].add(f"alone {kind}" if language == "alone" else kind)
    return {phrase: frozenset(kinds) for phrase, kinds in found.items()}


@cache
def _known() -> frozenset[str]:
    return frozenset(word for phrase in _vocabulary() for word in phrase.split())


@cache
def _english() -> frozenset[str]:
    return frozenset(phrase for phrases in _languages()["en"].values() for phrase in phrases)
