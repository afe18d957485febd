#!/bin/sh
set -eu
# shellcheck source=tests/install/service.sh
. /tests/service.sh

# As root, so that only the mounts stand in the way.
can_write() {
    nsenter --mount --target "$(agent_id)" touch "$1/probe"
}

check_unit() {
    expect "systemd has no complaint" test -z "$(systemd-analyze verify cairn-agent.service 2>&1)"
    expect "its exposure is under 2" systemd-analyze security --threshold=20 cairn-agent.service
    tail -1 /root/said
}

check_reporting
check_unit
expect "it starts at boot" systemctl is-enabled cairn-agent
expect "its calls are filtered" agent_status_has '^Seccomp:\s2'
expect "it can write its state" can_write /var/lib/cairn-agent
for folder in /etc /home/ann /tmp /usr/local/bin /var/lib; do expect "but not $folder" refuses Read-only can_write "$folder"; done
systemd-run --quiet --unit=broken /bin/false
expect "it sees a failed unit" eventually host_has '.report.failed_units | index("broken.service")'
expect "it sees root's processes" host_has '[.report.processes | .. | .name?] | index("cairn")'
expect "the sandbox costs no collector" host_has '.report.problems | length == 1'
echo "Its cgroup's peak: $(cgroup_value max_usage_in_bytes peak) bytes"
check_managing
check_unit
check_reporting_again

local_token=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
echo "$local_token" | install -m 400 -o cairn-agent /dev/stdin /etc/cairn/local-tokens
expect "install with a local API" cairn-agent install --local-api-listen 127.0.0.1:8091 --local-api-tokens-file /etc/cairn/local-tokens
expect "it listens in its sandbox" eventually curl -fs -H "Authorization: Bearer $local_token" http://127.0.0.1:8091/api/v1/status

expect "install for drives" cairn-agent install --local-api-listen= --local-api-tokens-file= --manage-storage-drives drive:none
rm /etc/cairn/local-tokens
expect "it runs as root" pgrep -u root -x cairn-agent
expect "among the machine's own mounts" test "/proc/$(pgrep -o -x cairn-agent)/ns/mnt" -ef /proc/1/ns/mnt
expect "and reports" reports_afresh
expect "install without drives" cairn-agent install --manage-storage-drives=
expect "it is confined again" agent_status_has '^Seccomp:\s2'
expect "and still reports" reports_afresh
check_removal
check_image systemd
