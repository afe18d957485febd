#!/bin/sh
# Type-checks and lints the agent for systems other than this one. Arguments name other targets than the usual three.
set -eu
cd "$(dirname "$0")/.."

[ $# != 0 ] || set -- x86_64-pc-windows-gnu aarch64-apple-darwin x86_64-unknown-freebsd
# Nothing is linked, so ring's C, which would need each system's compiler, is left unbuilt.
ring=ring_core_$(cargo pkgid ring | sed 's/.*@//; s/\./_/g')_
for target; do
    [ -d "$(rustc --print target-libdir --target "$target")" ] || rustup target add "$target"
    shift
    set -- "$@" --target "$target" --config "target.$target.$ring.rustc-link-lib=[]"
done
for features in --all-features --no-default-features; do
    cargo clippy --locked -p cairn-agent "$features" "$@" -- --deny warnings
done
