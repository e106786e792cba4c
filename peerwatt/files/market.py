"""Market files, in TOML."""

import json
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.rules import RULES, STUDY, Rules
from oracle.settings.checks import ALWAYS_METERED, cautions
from oracle.settings.settings import Settings
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.text import decode, read_bytes
from peerwatt.notes import note

MAX_MARKET_BYTES = 1_000_000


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
    try:
        data = tomllib.loads(text, parse_float=Decimal)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a market file") from None
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    try:
        return Settings.from_dict(_with_rules(data, rules, path) if rules else data)
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None


def _with_rules(data: dict[str, Any], rules: Rules, path: Path) -> dict[str, Any]:
    """Leaves out the keys that a file has only because it was written for the other rules."""
    written_for = RULES.get(str(data.get("rules", STUDY)).lower(), rules)
    if rules.shares and not written_for.shares and data.get("metered") is False:
        note(f"{path}: not using metered = false, as {ALWAYS_METERED}")
        data = data | {"metered": True}
    if written_for.shares and not rules.shares:
        data = {key: data[key] for key in data if key not in ("sharing_price", "rate_ceiling")}
    return data | {"rules": rules.name}


def market_toml(settings: Settings) -> bytes:
    """A file that reads back as `settings`. TOML writes their values as JSON does."""

    def lines(table: dict[str, object]) -> list[str]:
        return [
            f"{key if key.isidentifier() else json.dumps(key)} = "
            f"{json.dumps(value, ensure_ascii=False)}\n"
            for key, value in table.items()
            if not isinstance(value, dict)
        ]

    data = settings.to_dict()
    text = lines(data)
    for key, value in data.items():
        if isinstance(value, dict):
            text += [f"\n[{key}]\n", *lines(value)]
    return "".join(text).encode()
