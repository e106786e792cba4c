#!/bin/sh
# Fails on any finding of slither's but these, which its config or the source switches off:
# - timestamp: gates and deadlines are times, and shifting one decides only what is in time.
# - assembly: bounds checks would double the gas of the loops over orders and readings.
# - uninitialized-, unused-, constable- and immutable-state: v3's parts run on the market's storage.
# - too-many-digits, incorrect-exp, incorrect-shift: masks, and operations that are meant.
# - uninitialized-local: an array that starts empty.
# - costly-loop: the caller sets each loop's length, and a further write to one word is cheap.
# - divide-before-multiply: they count whole centuries, days and readings.
# - incorrect-equality: they compare a stage, a hash, a key or a bit, not a balance or a time.
# - unused-return: it details an error that is checked, or repeats what is known.
set -eu
. "$(dirname "$0")/environment.sh"
use_tool slither slither-analyzer==0.11.6

FOUNDRY_PROFILE=slither exec slither . "$@"
