#!/bin/sh
# Fails on any finding of slither's that is not explained in the source or in docs/trust.md.
set -eu
cd "$(dirname "$0")/.."

# slither pins an older web3 than Peerwatt uses, so it has an environment of its own.
venv=../.venv-slither
if [ ! -x "$venv/bin/slither" ]; then
    "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/python" -m pip install --quiet slither-analyzer==0.11.6
fi

forge=$(node -p 'require("./tools/forge.cjs").binary')
PATH="$(dirname "$forge"):$PATH" FOUNDRY_PROFILE=slither exec "$venv/bin/slither" . "$@"
