#!/bin/sh
# Proves what is in proofs/ with halmos. Arguments go to it: `--match-test Collecting`
set -eu
. "$(dirname "$0")/environment.sh"
use_tool halmos halmos==0.3.3

FOUNDRY_PROFILE=prove exec halmos --forge-build-out out/prove --panic-error-codes '*' \
    --solver-timeout-assertion 15m "$@"
