#!/bin/sh
# Prints a value for cargo's --config that keeps this machine's folders out of the agent's panic messages.
# Usage: short-paths.sh TRIPLE
set -eu

cargo fetch --quiet --locked --target "$1"
printf 'target.%s.rustflags=[' "$1"
for sources in "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*; do
    printf '"--remap-path-prefix=%s=",' "$(printf %s "$sources" | sed 's/["\\]/\\&/g')"
done
echo ']'
