#!/bin/sh
# Fails on any finding of slither's that is not explained in the source or in docs/trust.md.
set -eu
. "$(dirname "$0")/environment.sh"
use_tool slither slither-analyzer==0.11.6

FOUNDRY_PROFILE=slither exec slither . "$@"
