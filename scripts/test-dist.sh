#!/bin/sh
# Runs what scripts/dist.sh built into dist/, or into $CAIRN_DIST, from outside the checkout.
# Arguments go to the test binary: `scripts/test-dist.sh linux::`.
set -eu
cd "$(dirname "$0")/.."
scripts/tools.sh
for program in compose pwsh; do
    scripts/tools.sh "$program" >/dev/null || echo "test-dist.sh: the tests that run $program will fail" >&2
done
PATH=$PATH:/usr/sbin

# A test fails, and names the program, if one that it runs is missing. docs/building.md lists them.
RUST_TEST_THREADS=${RUST_TEST_THREADS:-2} cargo test --workspace --locked --test dist --no-fail-fast -- "$@"
