"""Scripts for ethers, as an independent signer and client."""

import json
import os
import shutil
import subprocess

import pytest

from ledger.hex import to_hex
from tests.anvil import NODE_MODULES
from tests.pilot import signer


def with_ethers(script, **variables):
    if shutil.which("node") is None or not (NODE_MODULES / "ethers").exists():
        pytest.skip("ethers is not installed: run `npm ci` in contracts/")
    finished = subprocess.run(
        ["node", "--input-type=module"],
        input=script,
        cwd=NODE_MODULES.parent,
        env=os.environ | variables | {"PRIVATE_KEY": to_hex(signer("Baan").key)},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)
