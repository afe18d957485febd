#!/bin/sh
# Builds Cairn, starts a hub, enrols this machine, and prints the URL and the password. Ctrl-C ends it all.
set -eu

usage() {
    cat <<'END'
Usage: scripts/run.sh [--s3]

  --s3                keep the hub's state in the bucket that AWS_ENDPOINT_URL or CAIRN_STORE=s3://... names,
                      or else in a SeaweedFS that is started here

  CAIRN_LISTEN        where the hub listens [127.0.0.1:8090]
  CAIRN_RUN_DIR       where the store, the password and the logs are kept [.cairn]
  CAIRN_BIN_DIR       use the programs in this directory instead of building them
  CAIRN_SEAWEED_PORT  SeaweedFS's S3 port [8333]
  WEED                SeaweedFS's program [installed into .tools]
END
}

say() { printf '%s\n' "$*" >&2; }
alive() { kill -0 "$1" 2>/dev/null; }
random_hex() { od -An -N"$1" -tx1 /dev/urandom | tr -d ' \n'; }

# fail MESSAGE [LOG]
fail() {
    say "run.sh: $1"
    if [ -s "${2:-}" ]; then tail -n 10 "$2" | sed 's/^/  /' >&2; fi
    exit 1
}

# remember FILE VALUE: prints what the file holds, which is VALUE unless an earlier run put something there.
remember() {
    [ -s "$run/$1" ] || printf '%s\n' "$2" >"$run/$1"
    cat "$run/$1"
}

# await NAME PID LOG COMMAND...: repeats the command until it succeeds, for as long as the process lives.
await() {
    name=$1 pid=$2 log=$3 tries=0
    shift 3
    until "$@" >"$run/last-check.log" 2>&1; do
        alive "$pid" || fail "$name did not start. $(remedy "$log")" "$log"
        tries=$((tries + 1))
        [ "$tries" -lt 600 ] || fail "$name is not answering; see $log" "$run/last-check.log"
        sleep 0.2
    done
}

remedy() {
    if ! grep -Eqi 'already in use|not available' "$1"; then
        echo "The end of $1:"
    elif [ "$1" = "$run/hub.log" ]; then
        echo "$CAIRN_LISTEN is in use: end what listens there, or set CAIRN_LISTEN to another address and port."
    else
        echo "One of its ports is in use: set CAIRN_SEAWEED_PORT to another."
    fi
}

build() {
    command -v cargo >/dev/null || fail "cargo is not on the PATH: install Rust first"
    # The whole workspace, so that the features are those of the tests, and neither build undoes the other.
    (cd "$root" && cargo build --locked --workspace --bins) || fail "the build failed; it needs Rust and a C compiler"
    target=$(cd "$root" && cargo metadata --no-deps --format-version 1 | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
    bin=$target/debug
}

announce() {
    printf '\nURL:      %s\nUser:     admin\nPassword: %s\n\n' "$(cat "$run/url")" "$(cat "$run/password")"
}

# Exits if an earlier run is still going. A process id alone does not prove that, since ids are reused.
claim_run_dir() {
    until (set -C && echo $$ >"$run/pid") 2>/dev/null; do
        [ -e "$run/pid" ] || [ -w "$run" ] || fail "cannot write in $run"
        other=$(cat "$run/pid" 2>/dev/null) || continue
        if [ ! -e "$run/url" ] && [ "$other" != $$ ] && alive "$other"; then
            say "Waiting for the run that is starting as process $other. If it is not one, delete $run/pid."
            while [ -e "$run/pid" ] && [ ! -e "$run/url" ] && alive "$other"; do sleep 1; done
        elif [ -e "$run/url" ] && { "$bin/cairn" whoami >/dev/null 2>&1 || [ $? -eq "$unauthenticated" ]; } && alive "$other"; then
            say "Cairn is running already, as process $other."
            announce
            exit 0
        else
            rm -f "$run/pid" "$run/url"
        fi
    done
}

# In order: the agent saves its samples, then the hub finishes its writes, and only then does the store go.
stop() {
    trap '' INT TERM HUP
    for pid in $agent $hub $seaweed; do
        kill "$pid" 2>/dev/null || true
        wait "$pid" 2>/dev/null || true
    done
    rm -f "$run/url" "$run/pid"
}

start_seaweed() {
    port=${CAIRN_SEAWEED_PORT:-8333}
    case $port in *[!0-9]* | 0*) fail "CAIRN_SEAWEED_PORT must be a port number" ;; esac
    say "No bucket is named by AWS_ENDPOINT_URL or CAIRN_STORE, so SeaweedFS is starting on port $port."
    [ -n "${WEED:-}" ] || WEED=$("$root/scripts/tools.sh" weed) || fail "cannot install SeaweedFS: set WEED to its program"
    unset AWS_SESSION_TOKEN AWS_REGION AWS_DEFAULT_REGION CAIRN_AWS_CREDENTIAL_CHAIN CAIRN_S3_PATH_STYLE
    AWS_SECRET_ACCESS_KEY=$(remember seaweed-key "$(random_hex 20)")
    export WEED AWS_ACCESS_KEY_ID=cairn-local AWS_SECRET_ACCESS_KEY AWS_ENDPOINT_URL="http://127.0.0.1:$port"
    "$root/scripts/seaweed.sh" "$run/seaweed" "$port" >"$run/seaweed.log" 2>&1 &
    seaweed=$!
    await SeaweedFS "$seaweed" "$run/seaweed.log" "$bin/cairn" doctor
}

start_hub() {
    : >"$run/hub.log"
    CAIRN_ADMIN_PASSWORD=$password "$bin/cairn" serve >>"$run/hub.log" 2>&1 &
    hub=$!
    await "the hub" "$hub" "$run/hub.log" grep -q '^Listening on ' "$run/hub.log"
    CAIRN_HUB_URL=$(sed -n 's|//0\.0\.0\.0:|//127.0.0.1:|; s|//\[::\]:|//[::1]:|; s/^Listening on //p' "$run/hub.log")
    export CAIRN_HUB_URL
    printf '%s\n' "$password" | "$bin/cairn" login --user admin --password-stdin 2>"$run/cli.log" || case $? in
        "$unauthenticated") fail "the admin has another password now: give it in CAIRN_ADMIN_PASSWORD" ;;
        *) fail "cannot log in:" "$run/cli.log" ;;
    esac
    printf '%s\n' "$password" >"$run/password"
}

enrol() {
    if "$bin/cairn" whoami --token-file "$run/token" >/dev/null 2>&1; then return; fi
    host=$(printf %s "${CAIRN_HOST_NAME:-$(uname -n)}" | tr -c 'A-Za-z0-9_.-' - | cut -c 1-64)
    # Only a host that this script made is given a new token: any other may belong to a real agent.
    if [ -s "$run/host" ] && "$bin/cairn" hosts rotate --yes -- "$(cat "$run/host")" >"$run/token" 2>/dev/null; then return; fi
    "$bin/cairn" hosts create -- "$host" >"$run/token" 2>"$run/cli.log" ||
        fail "cannot enrol this machine as $host. CAIRN_HOST_NAME gives it another name." "$run/cli.log"
    printf '%s\n' "$host" >"$run/host"
}

start_agent() {
    # A file of its own keeps out the settings of an agent that is installed on this machine.
    printf 'token_file: token\nstate_dir: agent\n' >"$run/agent.yaml"
    "$bin/cairn-agent" run --once --config "$run/agent.yaml" >"$run/agent.log" 2>&1 ||
        fail "the agent's first report failed:" "$run/agent.log"
    "$bin/cairn-agent" run --config "$run/agent.yaml" >>"$run/agent.log" 2>&1 &
    agent=$!
}

root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
run=${CAIRN_RUN_DIR:-$root/.cairn}
case $run in /*) ;; *) run=$PWD/$run ;; esac
unauthenticated=3 # cairn's exit code when the hub refuses a login or a password
agent='' hub='' seaweed=''

# Each kind of store has its own password and token, so each has its own directory.
case $* in
    '') store=directory CAIRN_STORE=$run/store ;;
    --s3)
        case ${CAIRN_STORE:-} in
            s3://*) store=bucket ;;
            *) CAIRN_STORE=s3://cairn store=seaweed ;;
        esac
        [ -z "${AWS_ENDPOINT_URL:-}${AWS_ENDPOINT_URL_S3:-}" ] || store=bucket
        run=$run/$store
        ;;
    -h | --help) usage && exit 0 ;;
    *) usage >&2 && exit 2 ;;
esac

bin=${CAIRN_BIN_DIR:-}
[ -n "$bin" ] || build
for program in cairn cairn-agent; do [ -x "$bin/$program" ] || fail "there is no $bin/$program"; done

umask 077
mkdir -p "$run" || fail "cannot make $run: set CAIRN_RUN_DIR"
# These may be set for another hub or agent.
unset CAIRN_HUB_URL CAIRN_TOKEN CAIRN_TOKEN_FILE CAIRN_CA_FILE CAIRN_STATE_DIR CAIRN_TLS_CERT CAIRN_TLS_KEY
export CAIRN_STORE CAIRN_LISTEN="${CAIRN_LISTEN:-127.0.0.1:8090}" CAIRN_LOGIN_FILE="$run/login.json"

claim_run_dir
trap stop EXIT
trap 'exit 0' INT TERM HUP

CAIRN_SECRET=${CAIRN_SECRET:-$(remember secret "$(random_hex 32)")}
export CAIRN_SECRET
password=${CAIRN_ADMIN_PASSWORD:-$(remember password "$(random_hex 12)")}

case $store in
    seaweed) start_seaweed ;;
    bucket) "$bin/cairn" doctor >"$run/cli.log" 2>&1 || fail "$CAIRN_STORE cannot be used:" "$run/cli.log" ;;
esac
start_hub
enrol
start_agent
printf '%s\n' "$CAIRN_HUB_URL" >"$run/url"
announce
say "This machine is reporting. The logs are in $run. Ctrl-C stops it."

while :; do
    [ -z "$seaweed" ] || alive "$seaweed" || fail "SeaweedFS has ended:" "$run/seaweed.log"
    alive "$hub" || fail "the hub has ended:" "$run/hub.log"
    alive "$agent" || fail "the agent has ended:" "$run/agent.log"
    sleep 1
done
