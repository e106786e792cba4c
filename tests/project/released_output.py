"""Plays a list of commands and keeps their data. tests/data/released/README.md has the method.

Peerwatt is reached only through `main` and HTTP, so that this file runs against any release.
"""

import csv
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
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import httpx
from eth_account import Account
from eth_utils import keccak

from peerwatt import main

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "tests" / "data" / "released"
FIXTURES = {"stored": "ledger-1.tar.xz", "community": "community-1.tar.xz"}
PASSWORD = "guards-nothing"
KEYS = ("operator", "oracle", "utility", "mali", "farm", "spare")
RANDOM = {"chain_id", "chainId", "gas", "nonce"}
WORDING = {"detail", "notes"}
REQUEST = re.compile(r"GET (?P<path>\S+)(?: as (?P<reader>.+))?")


def commands_in(file):
    return [line for line in file.read_text().splitlines() if line and not line.startswith("#")]


def run(arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(arguments)
    return status, out.getvalue(), err.getvalue()


@contextmanager
def player(folder, inputs):
    """Gives a function from a line of a script to its status, output and errors."""
    for name, text in inputs.items():
        (folder / name).write_text(text, encoding="utf-8")
    for name, fixture in FIXTURES.items():
        with tarfile.open(RELEASED.parent / "formats" / fixture) as archive:
            archive.extractall(folder / name, filter="data")
    addresses = {name: _write_key(folder, name) for name in KEYS}
    environment = {"PEERWATT_PASSWORD": PASSWORD, "PEERWATT_NEW_PASSWORD": PASSWORD}
    with ExitStack() as stack:
        stack.enter_context(patch.dict(os.environ, environment))
        stack.enter_context(chdir(folder))
        served = cache(lambda name: stack.enter_context(_served(f"{name}/ledger")))

        def play(line):
            if line.startswith("READ "):
                file = folder / line.removeprefix("READ ")
                return (0, file.read_text("utf-8-sig"), "") if file.exists() else (2, "", "no file")
            if not (request := REQUEST.fullmatch(line)):
                return run(shlex.split(line.format(**addresses)))
            client = served("community" if request["reader"] else "stored")
            client.cookies.clear()
            if request["reader"] not in (None, "a visitor"):
                _sign_in(client, Account.from_key(keccak(text=request["reader"])))
            response = client.get(request["path"])
            return response.status_code, response.content.decode("utf-8-sig"), ""

        yield play


def _sign_in(client, key):
    body = {"site": str(client.base_url).rstrip("/")}
    asked = client.post("/api/v1/sign-in/challenge", json=body).json()
    signature = key.unsafe_sign_hash(asked["digest"]).signature.to_0x_hex()
    body |= {"challenge": asked["challenge"], "key": key.address, "signature": signature}
    client.post("/api/v1/sign-in", json=body | {"cookie": True}).raise_for_status()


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


def on_stored_ledger(line):
    return line.startswith("GET ") or any(f"{name}/" in line for name in FIXTURES)


def amounts_on(page):
    """A bill may gain lines and change its words, but must go on showing each amount."""
    text = re.sub(r"<style>.*?</style>|<.*?>", " ", page, flags=re.DOTALL)
    return dict.fromkeys(re.findall(r"[-−+]?\d[\d,]*\.\d+", text), "shown")


def result_of(line, status, out):
    """What is promised of a line: its status, and its data without wording or random parts."""
    if not (out and (line.startswith(("GET ", "READ ")) or "--json" in line.split())):
        return {"status": status}
    if out.lstrip().startswith("<"):
        return {"status": status, "amounts": amounts_on(out)}
    if re.match(r"(GET|READ) \S+[.=]csv\b", line):
        out = json.dumps(list(csv.DictReader(io.StringIO(out))))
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
        for line in commands_in(RELEASED / f"{version}.txt"):
            status, out, err = play(line)
            print(status, line, err if status else "")
            results.append([line, result_of(line, status, out)])
    flags = {command: sorted(flags_in(page)) for command, page in help_pages()}
    content = json.dumps({"inputs": inputs, "results": results, "flags": flags})
    with lzma.open(RELEASED / f"{version}.json.xz", "xt") as file:
        file.write(content)


if __name__ == "__main__":
    record(sys.argv[1])
