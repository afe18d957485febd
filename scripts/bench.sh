#!/bin/sh
# Measures the figures in docs/performance.md, and fails if one misses its limit or cannot be measured.
# Usage: bench.sh [NAME]...    all of them by default
set -eu
cd "$(dirname "$0")/.."
musl=x86_64-unknown-linux-musl
all="agent alerts history lambda reports load waiting scale cost strain chaos sweep page"

fail() {
    echo "bench.sh: $1" >&2
    exit "${2:-1}"
}

build_static() {
    [ "$(uname -sm)" = "Linux x86_64" ] || fail "$name: the measured build runs only on Linux on x86_64"
    command -v musl-gcc >/dev/null || fail "$name: musl-gcc is missing (on Debian: apt-get install musl-tools)"
    [ -d "$(rustc --print target-libdir --target $musl)" ] ||
        fail "$name: Rust's musl target is missing (rustup target add $musl)"
    CC_x86_64_unknown_linux_musl=musl-gcc cargo build --locked --target $musl "$@"
}

build_agent() {
    build_static -p cairn-agent --profile agent --config "$(scripts/short-paths.sh $musl)" "$@"
}

# shellcheck disable=SC2086 # One argument for each name.
[ $# -gt 0 ] || set -- $all
for name; do
    case " $all " in
    *" $name "*) ;;
    *) fail "there is no benchmark \"$name\": choose from $all" 2 ;;
    esac
done

for name; do
    case $name in
    agent)
        for file in /usr/bin/prometheus-node-exporter /usr/sbin/collectd /usr/bin/python3; do
            [ -x $file ] || fail "agent: $file is missing (on Debian: apt-get install --no-install-recommends \
prometheus-node-exporter collectd-core libcurl3-gnutls libyajl2 python3)"
        done
        agent=${CARGO_TARGET_DIR:-target}/$musl/agent/cairn-agent
        build_agent --no-default-features
        cp "$agent" "$agent-report-only"
        (export CAIRN_BUILD_HURRIED=1 && build_agent)
        cp "$agent" "$agent-hurried"
        build_agent
        ;;
    alerts)
        docker info >/dev/null 2>&1 || fail "alerts: no Docker engine answers"
        [ "$(id -u)" = 0 ] || fail "alerts: it mounts small disks, which needs root"
        ;;
    lambda) scripts/tools.sh ;;
    sweep)
        env time --format %M true 2>/dev/null || fail "sweep: GNU time is missing (on Debian: apt-get install time)"
        scripts/tools.sh weed >/dev/null
        ;;
    reports)
        command -v prometheus-pushgateway >/dev/null ||
            fail "reports: Pushgateway is missing (on Debian: apt-get install prometheus-pushgateway)"
        scripts/tools.sh weed >/dev/null
        ;;
    strain | chaos)
        docker info >/dev/null 2>&1 || fail "$name: no Docker engine answers"
        [ -x /usr/sbin/nginx ] || [ "$name" = strain ] ||
            fail "chaos: nginx is missing (on Debian: apt-get install nginx-light)"
        scripts/tools.sh >/dev/null
        ;;
    load | scale | page) scripts/tools.sh weed >/dev/null ;;
    esac
    # The others start no hub, or do not measure it.
    case $name in
    lambda | reports | load | waiting | strain | chaos | sweep | page)
        build_static -p cairn-hub --release
        CAIRN_TEST_PROGRAMS=$(cd "${CARGO_TARGET_DIR:-target}/$musl/release" && pwd)
        export CAIRN_TEST_PROGRAMS
        ;;
    esac
done

# `cargo bench` alone would not build the programs that the benchmarks run.
cargo build --locked --release --workspace --bins --bench limits
cargo bench --locked --workspace --bench limits -- "$@"
