"""Plays a list of commands and keeps their JSON. tests/data/released/README.md has the method.

Peerwatt is reached only through `main` and HTTP, so that this file runs against any release.
"""

import io
import json
import lzma
import os
import re
import shlex
import subprocess
import sys
import tarfile
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import httpx
from eth_account import Account

from peerwatt import main

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "tests" / "data" / "released"
STORED_LEDGER = ROOT / "tests" / "data" / "formats" / "ledger-1.tar.xz"
PASSWORD = "guards-nothing"
KEYS = ("operator", "oracle", "utility", "mali", "farm", "spare")
RANDOM = {"chain_id", "chainId", "gas", "nonce"}
WORDING = {"detail", "notes"}


def commands_in(file):
    return [line for line in file.read_text().splitlines() if line and not line.startswith("#")]


def run(arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(arguments)
    return status, out.getvalue(), err.getvalue()


@contextmanager
def player(folder, inputs):
    """Gives a function from a line of commands.txt to its status, output and errors."""
    for name, text in inputs.items():
        (folder / name).write_text(text, encoding="utf-8")
    with tarfile.open(STORED_LEDGER) as archive:
        archive.extractall(folder / "stored", filter="data")
    addresses = {name: _write_key(folder, name) for name in KEYS}
    environment = {"PEERWATT_PASSWORD": PASSWORD, "PEERWATT_NEW_PASSWORD": PASSWORD}
    with ExitStack() as stack:
        stack.enter_context(patch.dict(os.environ, environment))
        stack.enter_context(chdir(folder))
        client = None

        def play(line):
            nonlocal client
            if not line.startswith("GET "):
                return run(shlex.split(line.format(**addresses)))
            client = client or stack.enter_context(_served("stored/ledger"))
            response = client.get(line.removeprefix("GET "))
            return response.status_code, response.text, ""

        yield play


def _write_key(folder, name):
    account = Account.from_key(name.encode().rjust(32, b"\1"))
    keystore = account.encrypt(PASSWORD, kdf="pbkdf2", iterations=1)
    (folder / f"{name}.json").write_text(json.dumps(keystore))
    return account.address


@contextmanager
def _served(ledger):
    command = [sys.executable, "-m", "peerwatt", "serve", ledger, "--port", "0"]
    environment = os.environ | {"PYTHONPATH": str(Path(sys.modules["peerwatt"].__path__[0]).parent)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            url = re.search(r"http\S+", server.stdout.readline())
            assert url, "the server did not start"
            with httpx.Client(base_url=url[0], timeout=60, trust_env=False) as client:
                yield client
        finally:
            server.terminate()


def gives_json(line):
    return line.startswith("GET ") or "--json" in line.split()


def on_stored_ledger(line):
    return line.startswith("GET ") or "stored/" in line


def result_of(line, status, out):
    """What is promised of a command: its status, and its JSON without wording or random parts."""
    if not (out and gives_json(line)):
        return {"status": status}
    unpromised = WORDING
    if not on_stored_ledger(line):
        unpromised = WORDING | RANDOM
        out = re.sub(r"0x[0-9a-fA-F]{40,}|\b[0-9a-f]{64}\b", "<hex>", out)
    if line.startswith("demo"):  # It takes no date, and plays today.
        out = re.sub(r"\d{4}-\d\d-\d\d", "<date>", out)

    def masked(fields):
        return fields | {name: _shape(fields[name]) for name in unpromised & fields.keys()}

    return {"status": status, "json": json.loads(out, object_hook=masked)}


def _shape(value):
    if isinstance(value, dict):
        return {name: _shape(inner) for name, inner in value.items()}
    return f"<{type(value).__name__}>"


def help_pages(command=()):
    """Each command's help, found from the page above it."""
    page = run([*command, "--help"])[1]
    yield " ".join(command), page
    for action in re.findall(r"^    ([a-z][-a-z]*)(?:  |$)", page, re.MULTILINE):
        yield from help_pages((*command, action))


def flags_in(page):
    """The flags in a page's usage, and their choices, as in `--pricing=uniform`."""
    found = set()
    for flag, choices in re.findall(r"(--[-\w]+)(?:\s+\{(.*?)\})?", page.partition("\n\n")[0]):
        found |= {flag, *(f"{flag}={choice}" for choice in choices.split(",") if choice)}
    return found


def inputs_now():
    files = [*(ROOT / "examples").glob("*.*"), *(RELEASED / "inputs").iterdir()]
    return {file.name: file.read_text(encoding="utf-8") for file in sorted(files)}


def record(version):
    inputs, results = inputs_now(), []
    with TemporaryDirectory() as folder, player(Path(folder), inputs) as play:
        for line in commands_in(RELEASED / "commands.txt"):
            status, out, err = play(line)
            print(status, line, err if status else "")
            results.append([line, result_of(line, status, out)])
    flags = {command: sorted(flags_in(page)) for command, page in help_pages()}
    content = json.dumps({"inputs": inputs, "results": results, "flags": flags})
    with lzma.open(RELEASED / f"{version}.json.xz", "xt") as file:
        file.write(content)


if __name__ == "__main__":
    record(sys.argv[1])
