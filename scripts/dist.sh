#!/usr/bin/env bash
# Builds what Cairn ships into dist/, with checksums. It runs on Linux on x86-64.
# Usage: dist.sh [PART]...    all of them by default
#   agent-x86_64 agent-aarch64 agent-armv7    a static agent, and its .deb
#   agent-windows
#   hub-x86_64                                static cairn and cairn-sign
#   hub-aarch64                               the same, and lambda.zip
set -euo pipefail
cd "$(dirname "$0")/.."
built=${CARGO_TARGET_DIR:-target}
cross=$PWD/.tools/cross
all=(agent-x86_64 agent-aarch64 agent-armv7 agent-windows hub-x86_64 hub-aarch64)

fail() {
    echo "dist.sh: $1" >&2
    exit "${2:-1}"
}

triple_of() {
    case $1 in
    *-x86_64 | *-aarch64) echo "${1#*-}-unknown-linux-musl" ;;
    *-armv7) echo armv7-unknown-linux-musleabihf ;;
    *-windows) echo x86_64-pc-windows-gnu ;;
    esac
}

# Prints PROGRAM:DEBIAN_PACKAGE for each program that a part runs.
needs_of() {
    case $1 in
    *-x86_64) echo musl-gcc:musl-tools ;;
    *-windows) echo x86_64-w64-mingw32-gcc:gcc-mingw-w64-x86-64 ;;
    *) echo python3:python3-venv ;;
    esac
    case $1 in
    agent-windows | hub-x86_64) ;;
    hub-aarch64) echo zip:zip ;;
    *) echo dpkg-deb:dpkg ;;
    esac
}

# Zig is the C compiler and the linker for ARM: Debian has none that targets musl there.
use_zig() {
    if ! cmp -s scripts/dist-tools.txt "$cross/installed.txt"; then
        python3 -m venv "$cross" || fail "python3 lacks its venv module (on Debian: apt-get install python3-venv)"
        "$cross/bin/pip" install --quiet --disable-pip-version-check --requirement scripts/dist-tools.txt
        cp scripts/dist-tools.txt "$cross/installed.txt"
    fi
    PATH=$cross/bin:$PATH
}

# build TRIPLE CARGO_ARGUMENTS...
build() (
    triple=$1 verb=build
    shift
    case $triple in
    x86_64-*-musl) export CC_x86_64_unknown_linux_musl=musl-gcc ;;
    *-musl*) use_zig; verb=zigbuild ;;
    esac
    if [[ ! -d $(rustc --print target-libdir --target "$triple") ]] && ! rustup target add "$triple" 2>/dev/null; then
        echo "dist.sh: rustup cannot add $triple, so its standard library is built from source" >&2
        rustup component add rust-src || fail "install Rust's target $triple, or its component rust-src"
        export RUSTC_BOOTSTRAP=1 RUSTFLAGS="${RUSTFLAGS:-} -C link-self-contained=no"
        set -- "$@" -Zbuild-std=std,panic_abort
    fi
    cargo "$verb" --locked --target "$triple" "$@"
)

# Each program is built with -p, so that no other's features are merged into it.
agent() {
    local triple=$1 name=cairn-agent
    [[ $triple != *-windows-* ]] || name=cairn-agent.exe
    build "$triple" -p cairn-agent --profile agent --config "$(scripts/short-paths.sh "$triple")"
    install -D "$built/$triple/agent/$name" "dist/$triple/$name"
    case $triple in
    x86_64-*-musl) scripts/deb.sh "dist/$triple/$name" amd64 dist ;;
    aarch64-*) scripts/deb.sh "dist/$triple/$name" arm64 dist ;;
    armv7-*) scripts/deb.sh "dist/$triple/$name" armhf dist ;;
    esac
}

hub() {
    local triple=$1
    build "$triple" -p cairn-hub --release
    build "$triple" -p cairn-sign --release
    install -D --target-directory "dist/$triple" "$built/$triple/release/"{cairn,cairn-sign}
    [[ $triple == aarch64-* ]] || return 0
    # Lambda runs the file named bootstrap. With a fixed date, the same program gives the same zip.
    install "$built/$triple/release/cairn-lambda" "$built/$triple/bootstrap"
    TZ=UTC touch --date=2000-01-01 "$built/$triple/bootstrap"
    rm -f dist/lambda.zip
    TZ=UTC zip --quiet --junk-paths -X -9 dist/lambda.zip "$built/$triple/bootstrap"
}

[[ $# -gt 0 ]] || set -- "${all[@]}"
[[ $(uname -sm) == "Linux x86_64" ]] || fail "this runs on Linux on x86-64: use a Debian container"
command -v cargo >/dev/null || fail "cargo is missing: install Rust with rustup"
missing=()
for part; do
    [[ " ${all[*]} " == *" $part "* ]] || fail "there is no part \"$part\": choose from ${all[*]}" 2
    for need in $(needs_of "$part"); do
        command -v "${need%:*}" >/dev/null || [[ " ${missing[*]} " == *" ${need#*:} "* ]] || missing+=("${need#*:}")
    done
done
[[ ${#missing[@]} -eq 0 ]] || fail "programs are missing. On Debian: apt-get install ${missing[*]}"

for part; do
    case $part in
    agent-*) agent "$(triple_of "$part")" ;;
    hub-*) hub "$(triple_of "$part")" ;;
    esac
done

cd dist
find . -type f ! -name 'SHA256SUMS*' -printf '%P\0' | LC_ALL=C sort -z | xargs -0 sha256sum >SHA256SUMS.new
mv SHA256SUMS.new SHA256SUMS
cut -c67- SHA256SUMS | xargs -d '\n' du --apparent-size -k
