"""What is promised to programs stays as small as it is, and light commands stay light."""

import importlib
import subprocess
import sys

import pytest

PUBLIC = {
    "clearing": ["ATO", "BUY", "SELL", "Auction", "clear"],
    "ledger": [],
    "oracle": [],
    "peerwatt": [
        "PeerwattError",
        "Simulation",
        "audit_ledger",
        "check_grid",
        "connect",
        "main",
        "simulate",
    ],
}
HEAVY = {"eth", "eth_account", "fastapi", "matplotlib", "pandapower", "pandas", "scipy", "web3"}


@pytest.mark.parametrize("package", PUBLIC)
def test_public_names(package):
    module = importlib.import_module(package)
    assert module.__all__ == PUBLIC[package]
    assert all(getattr(module, name) is not None for name in PUBLIC[package])
    assert not hasattr(module, "no_such_name")


def test_help_and_clear_import_nothing_heavy(reference):
    script = f"""
import sys
from peerwatt.cli.program import COMMANDS
from peerwatt.cli.program import main
for command in COMMANDS:
    assert main([command, "--help"]) == 0
assert main(["clear", {str(reference / "day" / "orders.csv")!r}]) == 0
print(*sys.modules, file=sys.stderr)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "numpy" in done.stderr.split()
    assert HEAVY & set(done.stderr.split()) == set()


def test_thai_names_survive_an_ascii_locale(tmp_path):
    orders = tmp_path / "orders.csv"
    orders.write_text("participant,slot,side,kwh,price\nสมชาย,12:00,buy,1,ATO\n", encoding="utf-8")
    command = [sys.executable, "-m", "peerwatt", "clear", orders]
    done = subprocess.run(
        command, capture_output=True, env={"PYTHONIOENCODING": "ascii"}, check=True
    )
    assert "สมชาย" in done.stdout.decode()
