"""Hardhat's node, which shares no code with anvil's, on a free loopback port."""

import json
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.anvil import NODE_MODULES, Anvil, wait_for_url


@contextmanager
def running_hardhat():
    program = NODE_MODULES / "hardhat" / "internal" / "cli" / "bootstrap.js"
    if not (program.exists() and shutil.which("node")):
        pytest.skip("Hardhat is not installed: run `npm ci` in contracts/")
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w") as log:
        (Path(folder) / "node_modules").symlink_to(NODE_MODULES)
        config = {"networks": {"hardhat": {"hardfork": "osaka"}}}
        (Path(folder) / "hardhat.config.js").write_text(f"module.exports = {json.dumps(config)}")
        # With CI set and a home of its own, it asks nothing and reports to nobody.
        env = {"PATH": os.environ["PATH"], "HOME": folder, "CI": "true"}
        command = ["node", program, "node", "--hostname", "127.0.0.1", "--port", "0"]
        process = subprocess.Popen(command, cwd=folder, env=env, stdout=log, stderr=log)
        try:
            yield Anvil(wait_for_url(process, Path(log.name), r"http://(127\.0\.0\.1:\d+)/"))
        finally:
            process.kill()
            process.wait()
