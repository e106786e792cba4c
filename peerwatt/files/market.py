"""Market files, in TOML."""

import json
import re
import tomllib
from decimal import Decimal
from pathlib import Path

from clearing.errors import InputError
from oracle.settings.settings import Settings
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.text import decode, read_bytes

MAX_MARKET_BYTES = 1_000_000


def read_market(path: Path, options: FileOptions = DETECT) -> Settings:
    text = decode(read_bytes(path, MAX_MARKET_BYTES), str(path), options.encoding)
    text = re.sub("\r\n?", "\n", text.replace("\xa0", " "))
    if not text.strip():
        raise InputError(f"{path} is empty; leave out --market to use the defaults")
    try:
        data = tomllib.loads(text, parse_float=Decimal)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a market file") from None
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    try:
        return Settings.from_dict(data)
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None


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
