# shellcheck shell=sh
# What every case starts from: a hub on loopback that offers the agent, and the host `box`.

hub=http://127.0.0.1:8090

fail() {
    echo "FAILED: $*" >&2
    { tail -30 /var/log/cairn-agent.log 2>/dev/null || journalctl -n 30 -u cairn-agent; } >&2
    exit 1
}

expect() {
    what=$1
    shift
    "$@" >/root/said 2>&1 || fail "$what: $(cat /root/said)"
    echo "ok: $what"
}

not() {
    ! "$@"
}

refuses() {
    cause=$1
    shift
    ! said=$("$@" 2>&1) && echo "$said" && echo "$said" | grep -q "$cause"
}

# The limit only ends a failed test.
eventually() {
    tries=0
    until "$@"; do
        tries=$((tries + 1))
        [ "$tries" -lt 240 ] || return 1
        sleep 0.5
    done
}

cairn() {
    /programs/cairn "$@"
}

host_has() {
    cairn hosts show box --json | jq -e "$1"
}

reports_afresh() {
    seen=$(cairn hosts show box --json | jq .last_seen_at)
    eventually host_has ".last_seen_at != $seen"
}

agent_id() {
    pgrep -o -u cairn-agent -x cairn-agent
}

agent_status_has() {
    grep -E "$1" "/proc/$(agent_id)/status"
}

# A file of the agent's memory cgroup, by its names in versions 1 and 2.
cgroup_value() {
    one=$(sed -n 's/^[0-9]*:memory://p' "/proc/$(agent_id)/cgroup")
    two=$(sed -n 's/^0:://p' "/proc/$(agent_id)/cgroup")
    if [ -n "$one" ]; then cat "/sys/fs/cgroup/memory$one/memory.$1"; else cat "/sys/fs/cgroup$two/memory.$2"; fi
}

limit_mib_is() {
    [ "$(cgroup_value limit_in_bytes max)" = $(($1 << 20)) ]
}

is_gone() {
    ! id cairn-agent && ! pgrep -x cairn-agent &&
        ! find /etc /opt /usr/local /usr/bin /var/lib /var/log -name 'cairn*' ! -path '/var/lib/dpkg/*' | grep .
}

has_booted() {
    [ -e /etc/inittab ] || systemctl is-active multi-user.target
}

eventually has_booted >/dev/null 2>&1 || fail "the service manager did not start"
CAIRN_ADMIN_PASSWORD='only for this test' /programs/cairn serve --store /root/store >/root/hub.log 2>&1 &
eventually curl -fs "$hub/health" >/dev/null || fail "the hub did not start"
echo 'only for this test' | expect "the operator logs in" cairn login "$hub" --password-stdin
cairn settings set sample_seconds=1 report_seconds=2 max_reports_per_minute=600 >/dev/null
mkdir /root/dist
ln -s /programs /root/dist/x86_64-unknown-linux-musl
expect "and publishes the agent" cairn installers publish /root/dist
cairn hosts create box >/root/token 2>/dev/null
