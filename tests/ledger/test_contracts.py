"""The Solidity tests run from here, so that they share the cores with the rest."""

import shutil
import subprocess

import pytest

from tests.anvil import NODE_MODULES


def test_forge_passes_the_solidity_tests():
    if not (shutil.which("npm") and NODE_MODULES.exists()):
        pytest.skip("forge is not installed: run `npm ci` in contracts/")
    command = ["npm", "run", "--silent", "test"]
    done = subprocess.run(command, cwd=NODE_MODULES.parent, capture_output=True, text=True)
    said = "\n".join(line for line in done.stdout.splitlines() if not line.startswith("[PASS]"))
    assert done.returncode == 0 and " passed, 0 failed, 0 skipped" in said, said + done.stderr
