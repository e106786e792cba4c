"""The docs are true: `sh` blocks run, other commands parse, and references lead somewhere."""

import argparse
import os
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import suppress
from functools import cache

import pytest

from peerwatt.cli.program import COMMANDS, _parser
from tests.paths import ROOT
from tests.processes import forks
from tests.project.warm_shell import run_shell

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
CODE = ("benchmarks", "clearing", "deploy", "examples", "ledger", "oracle", "peerwatt", "tests")
CONTRACTS = ("contracts/src", "contracts/test", "contracts/tools")
TEXT_FILES = {".py", ".sol", ".sh", ".js", ".mjs", ".html", ".toml", ".service", ".po", ""}
BESUS_FLAGS = {"--min-gas-price"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_in_bash(script, folder):
    (log := folder / ".log").touch()
    (shell := forks().Process(target=run_shell, args=(script, log, dict(os.environ)))).start()
    try:
        shell.join(900)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    output = log.read_text()
    assert shell.exitcode == 0 and "Traceback" not in output, output[-4000:]


# The commands of python.md run with its Python, in the tests of the API.
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "sh") and page.name != "python.md"],
    ids=lambda page: page.name,
)
def test_the_commands_run(page, tmp_path, monkeypatch, peerwatt):
    if page != README:  # whose commands must work outside a clone
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    if not all(re.fullmatch(r"peerwatt [^$&|<>;*?]*", line) for line in script.splitlines()):
        run_in_bash(script, tmp_path)
        return
    # Plain commands need no shell, and in this process they pay for their imports once.
    monkeypatch.chdir(tmp_path)
    for line in script.splitlines():
        finished = peerwatt(*shlex.split(line, comments=True)[1:])
        assert finished.status == 0, f"{line}\n{finished.err}"


def subcommands(parser):
    groups = [each for each in parser._actions if isinstance(each, argparse._SubParsersAction)]
    return groups[0].choices if groups else {}


@cache
def parser_of(command):
    return subcommands(_parser(command))[command]


def flags_under(parser):
    return set(parser._option_string_actions).union(*map(flags_under, subcommands(parser).values()))


def unknown_words(command):
    """What the parser lacks. Prose leaves out required arguments, so none is asked for."""
    name, *words = command.split()
    if name not in COMMANDS:
        return [] if name in _parser("")._option_string_actions else [name]
    parser = parser_of(name)
    if subcommands(parser) and words and not words[0].startswith("-"):
        if words[0] not in subcommands(parser):
            return [words[0]]
        parser = subcommands(parser)[words[0]]
    known = flags_under(parser)
    return [flag for flag in re.findall(r"--[a-z][\w-]*", command) if flag not in known]


def faults_in(text):
    fenced = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
    listings = "\n".join(fenced.findall(text)).replace("\\\n", " ")
    commands = re.findall(r"(?:^|\$ |\$\()peerwatt ([^#)\n]+)", listings, re.MULTILINE)
    flags = set()
    for span in re.findall(r"`([^`]+)`", fenced.sub("", text)):
        first, *rest = span.split()
        if first == "peerwatt" and rest:
            commands.append(" ".join(rest))
        elif first in COMMANDS:
            commands.append(span)
        elif first.startswith("--"):
            flags.update(re.findall(r"--[a-z][\w-]*", span))
    known = BESUS_FLAGS.union(*(flags_under(parser_of(command)) for command in COMMANDS))
    return [word for command in commands for word in unknown_words(command)] + sorted(flags - known)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_command_and_flag_that_is_named_exists(page):
    assert faults_in(page.read_text()) == []


@pytest.mark.parametrize(
    ("text", "faults"),
    [
        ("Run `peerwatt market init`.", ["init"]),
        ("Run `peerwatt settle`.", ["settle"]),
        ("Run `wallet\nsubmit FILE --sells`, with `--quick`.", ["--sells", "--quick"]),
        ("```text\npeerwatt audit ledger \\\n  --sells\n```", ["--sells"]),
    ],
)
def test_a_made_up_command_or_flag_is_found(text, faults):
    assert faults_in(text) == faults


def test_each_make_command_has_its_target():
    named = {
        name for page in PAGES for name in re.findall(r"(?:^|`)make (\w+)", page.read_text(), re.M)
    }
    assert {"demo", "test", "bench"} <= named
    for target in named:
        subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True, capture_output=True)


def leads_somewhere(path, anchor):
    if not (anchor and path.exists()):
        return path.exists()
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
    return anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    assert [
        (target, anchor)
        for target, anchor in links
        if not leads_somewhere(page.parent / (target or page.name), anchor)
    ] == []


def test_the_code_names_only_pages_that_exist():
    references = [
        (str(file.relative_to(ROOT)), page, anchor)
        for folder in CODE + CONTRACTS
        for file in (ROOT / folder).rglob("*")
        if file.suffix in TEXT_FILES and file.is_file()
        for page, anchor in re.findall(
            r"(docs/[\w-]+\.md)#?([\w-]*)", file.read_text("utf-8", errors="replace")
        )
    ]
    assert references
    assert [each for each in references if not leads_somewhere(ROOT / each[1], each[2])] == []


def test_the_readme_lists_every_page():
    readme = README.read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(peerwatt, command):
    text = peerwatt(command, "--help").out
    subcommands = re.findall(r"^    ([a-z][\w-]+)(?:  |$)", text, re.MULTILINE)
    for words in [[command], *([command, name] for name in subcommands)]:
        finished = peerwatt(*words, "--help")
        assert finished.status == 0
        assert f"peerwatt {' '.join(words)}" in finished.out.partition("example")[2], words
