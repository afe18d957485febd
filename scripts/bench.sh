#!/bin/sh
# Measures the figures in docs/performance.md, and fails if one misses its limit or cannot be measured.
# Usage: bench.sh [agent|sweep|page|history]...    all four by default
set -eu
cd "$(dirname "$0")/.."
musl=x86_64-unknown-linux-musl

fail() {
    echo "bench.sh: $1" >&2
    exit "${2:-1}"
}

[ $# -gt 0 ] || set -- agent history sweep page
for name; do
    case $name in
    agent | sweep | page | history) ;;
    *) fail "there is no benchmark \"$name\": choose from agent, sweep, page and history" 2 ;;
    esac
done

for name; do
    case $name in
    agent)
        [ "$(uname -sm)" = "Linux x86_64" ] || fail "agent: the measured build runs only on Linux on x86_64"
        command -v musl-gcc >/dev/null || fail "agent: musl-gcc is missing (on Debian: apt-get install musl-tools)"
        [ -d "$(rustc --print target-libdir --target $musl)" ] ||
            fail "agent: Rust's musl target is missing (rustup target add $musl)"
        export CC_x86_64_unknown_linux_musl=musl-gcc
        agent=${CARGO_TARGET_DIR:-target}/$musl/agent/cairn-agent
        cargo build --locked -p cairn-agent --profile agent --target $musl --no-default-features
        cp "$agent" "$agent-report-only"
        cargo build --locked -p cairn-agent --profile agent --target $musl
        ;;
    sweep)
        env time --format %M true 2>/dev/null || fail "sweep: GNU time is missing (on Debian: apt-get install time)"
        scripts/tools.sh weed >/dev/null
        ;;
    page) scripts/tools.sh weed >/dev/null ;;
    esac
done

# `cargo bench` alone would not build the programs that the benchmarks run.
cargo build --locked --release --workspace --bins --bench limits
cargo bench --locked --workspace --bench limits -- "$@"
