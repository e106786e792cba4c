"""Market files, in TOML."""

import json
import re
import tomllib
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.rules import Rules
from oracle.settings.checks import ALWAYS_METERED, LATE_READINGS, cautions
from oracle.settings.settings import Settings, rules_of
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.text import decode, read_bytes
from peerwatt.notes import note

MAX_MARKET_BYTES = 1_000_000
_MOST_KEY_PARTS = 16
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(f"(?:{_KEY_PART}){{{_MOST_KEY_PARTS}}}")
_COMMUNITY_ONLY = ("sharing_price", "rate_ceiling", "start", "ledger_open_to", "payee")


def read_market(path: Path, options: FileOptions = DETECT) -> Settings:
    """Settings that look like a slip are noted."""
    return cautioned(parse_market(path, options, None))


def cautioned(settings: Settings) -> Settings:
    for caution in cautions(settings):
        note(caution)
    return settings


def parse_market(path: Path, options: FileOptions, rules: Rules | None) -> Settings:
    """Without the cautions, as the settings may yet change. `rules` wins over the file's."""
    text = decode(read_bytes(path, MAX_MARKET_BYTES), str(path), options.encoding)
    text = re.sub("\r\n?", "\n", text.replace("\xa0", " "))
    if not text.strip():
        raise InputError(f"{path} is empty; leave out {Choice('market')} to use the defaults")
    data = parse_toml(text, path, Decimal)
    try:
        settings = Settings.from_dict(_with_rules(data, rules, path) if rules else data, rules)
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None
    if settings.rules == rules_of(data) and settings.rules.shares and not settings.rules.restates:
        note(
            f"Warning: {path} does not say format = 3, so it is for the earlier community rules. "
            f"{LATE_READINGS} A new market should have format = 3."
        )
    return settings


def parse_toml(text: str, path: Path, number: Callable[[str], Any] = float) -> dict[str, Any]:
    # tomllib's time and memory grow with the square of a key's parts.
    if found := _LONG_KEY.search(text):
        row = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{path}, row {row}: a key is past the limit of {_MOST_KEY_PARTS} parts")
    try:
        return tomllib.loads(text, parse_float=number)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply, past Python's limit") from None
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _with_rules(data: dict[str, Any], rules: Rules, path: Path) -> dict[str, Any]:
    """Leaves out the keys that a file has only because it was written for the other rules."""
    written_for = rules_of(data)
    if rules.shares and not written_for.shares and data.get("metered") is False:
        note(f"{path}: not using metered = false, as {ALWAYS_METERED}")
        data = data | {"metered": True}
    if written_for.shares and not rules.shares:
        # A study's market has no such rates, so it can only do without them where they are unset.
        unset = [key for key in ("standing_charge", "changes") if data.get(key) in (0, "0", [])]
        data = {key: data[key] for key in data if key not in (*_COMMUNITY_ONLY, *unset)}
    return data | {"rules": written_for.name}


def market_toml(settings: Settings) -> bytes:
    """A file that reads back as `settings`. TOML writes their values as JSON does."""
    data = settings.to_dict()
    if settings.payee:
        data["payee"] = settings.payee.to_dict()
    changes = [("[changes]", change) for change in data.pop("changes", [])]
    tables = {key: value for key, value in data.items() if isinstance(value, dict)}
    text = _assignments({key: data[key] for key in data if key not in tables})
    for heading, table in (*tables.items(), *changes):
        text += ["", f"[{heading}]", *_assignments(table)]
    return "\n".join([*text, ""]).encode()


def _assignments(table: dict[str, object]) -> list[str]:
    return [
        f"{key if key.isidentifier() else json.dumps(key)} = {_inline(value)}"
        for key, value in table.items()
    ]


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignments(value))} }}"
    return json.dumps(value, ensure_ascii=False)
