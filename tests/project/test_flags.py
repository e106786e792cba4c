"""Only `peerwatt/cli` names a flag. Elsewhere a message names a `Choice`, as a page may show it."""

import ast
import re

import pytest

from peerwatt.cli.program import COMMANDS
from tests.paths import ROOT

PACKAGES = ("clearing", "ledger", "oracle", "peerwatt")
FLAG = re.compile(r"(?<![\w-])--[a-z{][\w{}-]*")
# A whole command to type is true wherever it is shown.
COMMAND = re.compile(rf"`(peerwatt|{'|'.join(COMMANDS)}) [^`]*`")
# None is a message: the first spells any choice as a flag, and the others start `peerwatt audit`.
EXEMPT = {
    ("clearing/choices.py", "--{}"),
    ("peerwatt/server/audits.py", "--json"),
    ("peerwatt/server/startup.py", "--{}"),
}


def texts(node):
    """Every string but a docstring, with `{}` for each field of an f-string."""
    match node:
        case ast.Expr(value=ast.Constant()):
            return
        case ast.Constant(value=str(text)):
            yield text
        case ast.JoinedStr(values=parts):
            yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in parts)
            for part in parts:
                if isinstance(part, ast.FormattedValue):
                    yield from texts(part.value)
        case _:
            for child in ast.iter_child_nodes(node):
                yield from texts(child)


def flags_in(source):
    found = texts(ast.parse(source))
    return [flag for text in found for flag in FLAG.findall(COMMAND.sub("", text))]


@pytest.mark.parametrize(
    ("source", "flags"),
    [
        ('fail("pass --decimal point")', ["--decimal"]),
        ("fail(f\"{name} is unknown{'; give --new' * maybe}\")", ["--new"]),
        ('fail(f"give --{name}")', ["--{}"]),
        ('fail(f"run `peerwatt audit {file} --head`, or give --rpc")', ["--rpc"]),
        ('"""As --json prints it."""\nline_style = "--"', []),
    ],
)
def test_flags_are_found_in_messages(source, flags):
    assert flags_in(source) == flags


def test_no_string_outside_the_cli_names_a_flag():
    named = {
        (path.relative_to(ROOT).as_posix(), flag)
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        if not path.is_relative_to(ROOT / "peerwatt" / "cli")
        for flag in flags_in(path.read_text("utf-8"))
    }
    assert named == EXEMPT
