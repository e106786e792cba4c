"""The config file, and the examples in deploy/."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from peerwatt.roles.session.connection import MarketLocation
from peerwatt.service.config import read_config
from tests.paths import ROOT

FORMATS, DEPLOY = ROOT / "tests" / "data" / "formats", ROOT / "deploy"
SERVED = 'format = 1\nledger = "ledger"\n'


def test_the_first_format_reads():
    config = read_config(FORMATS / "service-1.toml")
    nodes = "https://one.example,https://two.example"
    assert config.location == MarketLocation(
        str(FORMATS / "ledger"), nodes, None, None, 1337, 2, 60, 30
    )
    assert config.operator.password_file == Path("/passwords/operator")
    assert config.utility.inbox == FORMATS / "inbox"
    options = config.utility.files.options("Europe/Zurich")
    assert (options.clock, options.columns) == ("UTC", {"bezug": "import"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "has format 2; upgrade"),
        ("format = ", "is not valid TOML"),
        ('ledger = "ledger"', "format: this is needed"),
        ("format = 1", "name the market"),
        (SERVED + "prot = 1", "prot: there is no such key"),
        (SERVED + "poll_seconds = nan", "poll_seconds: "),
        (SERVED + 'oracle = { key = "k", password = "s3cret" }', "no password belongs here"),
        (SERVED + 'backups.folder = "ledger/old"', "would be lost with the ledger folder"),
        (SERVED + 'utility = { key = "k", inbox = "i", files.clock = "Mars" }', "Mars"),
        (SERVED + 'utility = { key = "k", inbox = "i", files.column = ["x"] }', "utility.files: "),
        (SERVED + 'utility = { key = "k", inbox = "i", files.max_kw = 1e-9 }', "be '1e-09'"),
        (SERVED + 'oracle.key = "absent.json"', "cannot read"),
        (SERVED, "is not a ledger folder"),
        ('format = 1\nledger = "https://market.example"', "there is nothing to do"),
        ('format = 1\nledger = "https://market.example"\nbackups.folder = "b"', "is a folder"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause(peerwatt, tmp_path, text, message):
    (tmp_path / "service.toml").write_text(text)
    finished = peerwatt("service", tmp_path / "service.toml", "--once")
    assert finished.status == 2
    assert message in finished.err and "s3cret" not in finished.err


def tool(name, *arguments, **options):
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not installed")
    return subprocess.run([name, *arguments], capture_output=True, text=True, **options)


def test_systemd_accepts_the_unit(tmp_path):
    unit, text = tmp_path / "peerwatt.service", (DEPLOY / "peerwatt.service").read_text()
    # It looks for the program, which is not installed where the unit says.
    text = text.replace("/opt/peerwatt/bin", str(Path(sys.executable).parent))
    for given, is_good in ((text, True), (text.replace("ProtectHome", "ProtectHom"), False)):
        unit.write_text(given)
        done = tool("systemd-analyze", "verify", unit)
        assert (done.returncode == 0 and unit.name not in done.stderr) == is_good, done.stderr
    for key in ("Wants", "After"):
        (line,) = (it for it in text.splitlines() if it.startswith(f"{key}="))
        assert {"time-sync.target", "systemd-time-wait-sync.service"} <= set(line.split())
    for role, holder in read_config(DEPLOY / "service.toml").roles.items():
        assert f"LoadCredential={role}:" in text
        assert holder.password_file == Path("/run/credentials/peerwatt.service", role)


def test_caddy_accepts_the_proxy_and_it_fits_the_config(tmp_path):
    homes = dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"), str(tmp_path))
    file = ["--adapter", "caddyfile", "--config", DEPLOY / "Caddyfile"]
    done = tool("caddy", "validate", *file, env=os.environ | homes)
    assert done.returncode == 0, done.stderr
    adapted = json.loads(tool("caddy", "adapt", *file, env=os.environ | homes).stdout)
    (server,) = adapted["apps"]["http"]["servers"].values()
    config = read_config(DEPLOY / "service.toml")
    assert server["listen"] == [":443"]
    assert server["routes"][0]["match"] == [{"host": [config.public_url.removeprefix("https://")]}]
    assert f'"dial": "{config.host}:{config.port}"' in json.dumps(server)
