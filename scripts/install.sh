#!/bin/sh
# Installs Cairn's agent as a service. A hub serves this as /install.sh, with the three values below filled in.
#
#   curl -fsS https://hub.example/install.sh | CAIRN_TOKEN=... sh -s -- [options of `cairn-agent install`]
#
# CAIRN_SHA256 refuses any agent but the one with that digest, and CAIRN_CA_FILE names a private authority.
set -eu

hub='@HUB_URL@'
insecure='@INSECURE@'
binaries='@BINARIES@'

fail() {
    printf 'install.sh: %s\n' "$*" >&2
    exit 1
}

has() {
    command -v "$1" >/dev/null 2>&1
}

# Best first.
targets() {
    machine=$(uname -m)
    case $(uname -s)/$machine in
    Darwin/arm64) echo aarch64-apple-darwin x86_64-apple-darwin ;;
    Darwin/*) echo "$machine-apple-darwin" ;;
    Linux/arm* | Linux/aarch64)
        # Raspberry Pi OS has 32-bit programs on a 64-bit kernel, and its systemd lets a service run only those.
        case $machine/$(getconf LONG_BIT 2>/dev/null) in
        armv[78]*/* | aarch64/32) echo armv7-unknown-linux-musleabihf armv7-unknown-linux-gnueabihf ;;
        aarch64/*) echo aarch64-unknown-linux-musl aarch64-unknown-linux-gnu ;;
        *) echo arm-unknown-linux-musleabihf ;;
        esac
        ;;
    Linux/*) echo "$machine-unknown-linux-musl $machine-unknown-linux-gnu" ;;
    *) fail "there is no service for $(uname -s): build the agent, and have it start \`cairn-agent run\`" ;;
    esac
}

# Sets target, sha256 and size.
choose() {
    wanted=$(targets)
    for one in $wanted; do
        while read -r target sha256 size; do
            [ "$target" != "$one" ] || return 0
        done <<LIST
$binaries
LIST
    done
    fail "the hub has no agent for ${wanted%% *}. An operator can upload one: cairn installers publish dist"
}

# Sets folder. Hardened systems run nothing from /tmp.
make_folder() {
    for parent in "${TMPDIR:-/tmp}" /var/tmp "${HOME:-/}"; do
        folder=$(mktemp -d "$parent/cairn-install.XXXXXX" 2>/dev/null) || continue
        : >"$folder/cairn-agent"
        chmod 700 "$folder/cairn-agent"
        if "$folder/cairn-agent" 2>/dev/null; then return; fi
        rm -rf "$folder"
    done
    fail "no temporary folder lets a program run: name one in TMPDIR"
}

fetch() {
    if has curl; then
        curl -fsS --retry 3 --connect-timeout 30 --speed-limit 1 --speed-time 60 --globoff \
            ${CAIRN_CA_FILE:+--cacert "$CAIRN_CA_FILE"} -o "$2" "$1"
    elif has wget; then
        # No -T: the wget of Debian's BusyBox crashes on it.
        wget -q ${CAIRN_CA_FILE:+"--ca-certificate=$CAIRN_CA_FILE"} -O "$2" "$1"
    else
        fail "this needs curl or wget"
    fi
}

# In ranges, since a function's answer is limited in size.
download() {
    while have=$(($(wc -c <"$1"))) && [ "$have" -lt "$size" ]; do
        fetch "$hub/install/$sha256?offset=$have" "$folder/range" || fail "cannot download the agent from $hub"
        [ -s "$folder/range" ] || fail "the download ended after $have of $size bytes"
        cat "$folder/range" >>"$1"
    done
}

digest() {
    if has sha256sum; then
        sha256sum
    elif has shasum; then
        shasum -a 256
    else
        fail "this needs sha256sum or shasum"
    fi
}

# The commands for root's shell. sudo drops variables, and would show them to every user if they were arguments.
as_script() {
    for name in $(env | sed -n -E 's/^(CAIRN_[A-Z_]+|(https?|all|no)_proxy|(HTTPS?|ALL|NO)_PROXY)=.*/\1/p'); do
        value=
        eval "value=\${$name-}"
        printf "export %s='%s'\n" "$name" "$(printf '%s\n' "$value" | sed "s/'/'\\\\''/g")"
    done
    # Standard input is this script, so a question for the secret has to go to the terminal.
    echo 'if (: </dev/tty) 2>/dev/null; then exec "$@" </dev/tty; else exec "$@" </dev/null; fi'
}

as_root() {
    case " $* " in *" --destdir"[\ =]*) become= ;; *) become=sudo ;; esac
    if [ -z "$become" ] || [ "$(id -u)" = 0 ]; then
        become='env'
    elif ! has sudo; then
        has doas || fail "run this as root: there is neither sudo nor doas"
        become=doas
    fi
    as_script | "$become" sh -s -- "$@"
}

main() {
    case $hub in @*) fail "get this script from your hub, as /install.sh" ;; esac
    # A hub behind a proxy may not know that it was asked over HTTPS, so its word alone is no consent.
    case "$insecure ${CAIRN_INSECURE_HTTP:-} $* " in
    false* | "true true "* | *" --insecure-http "*) ;;
    *) fail "$hub would get the token unencrypted. Set CAIRN_PUBLIC_URL on the hub, or CAIRN_INSECURE_HTTP=true here" ;;
    esac
    choose
    expected=$(printf %s "${CAIRN_SHA256:-$sha256}" | tr A-F a-f)
    [ "$expected" = "$sha256" ] || fail "the hub's agent for $target has the SHA-256 $sha256, which is not CAIRN_SHA256"

    make_folder
    trap 'rm -rf "$folder"' EXIT
    trap 'exit 1' HUP INT TERM
    download "$folder/cairn-agent"
    found=$(digest <"$folder/cairn-agent")
    [ "${found%% *}" = "$sha256" ] || fail "the download has the SHA-256 ${found%% *}, and not $sha256. Nothing was run"
    echo "Downloaded the agent for $target. Its SHA-256 is $sha256."

    as_root "$folder/cairn-agent" install --hub-url "$hub" "$@"
}

# In braces, so that a script that is cut short does nothing.
{ main "$@"; }
