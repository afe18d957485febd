#!/bin/sh
# Sets up what the tests need and runs them. Arguments go to the test binaries: `scripts/test.sh sweep::`.
# A test that this machine cannot run is skipped and listed at the end. With CI set, that is a failure.
set -eu
cd "$(dirname "$0")/.."

scripts/tools.sh || echo "test.sh: the pinned tools could not all be installed" >&2
PATH=$PATH:/usr/sbin

# Each line is a part of the names of some tests, and the programs that those tests run.
needs='
on_s3 .tools/venv/bin/weed
on_minio .tools/venv/bin/minio
on_moto .tools/venv/bin/moto_server
by_ntfy .tools/venv/bin/ntfy
by_terraform .tools/venv/bin/terraform
lambda:: .tools/venv/bin/cargo-lambda curl
python .tools/venv/bin/schemathesis .tools/venv/bin/aiosmtpd
over_ssh sshd ssh
enrolment:: ssh-keygen curl jq
by_ssh_keygen ssh-keygen
updates:: ssh-keygen
orders::ops:: ssh-keygen
by_curl curl openssl
by_prometheus prometheus
by_systemd_analyze systemd-analyze
install:: curl ssh-keygen
in_chromium chromium .tools/venv/bin/playwright
behind_nginx nginx
in_docker docker gcc
reconcile:: ssh-keygen
actions::signed ssh-keygen
actions::agent setsid
by_curl_and_jq curl jq
from_a_registry docker-registry
sensors:: curl jq
drill:: ssh-keygen gcc
promise:: docker gcc
in_use::agents gcc
by_restic restic age
on_a_loop_device losetup blkid wipefs mkfs.ext4 chattr sfdisk partx
by_qemu qemu-nbd unshare
signer:: ssh-keygen ssh-agent script setsid gcc
'
is_usable() {
    command -v "$1" >/dev/null && { [ "$1" != docker ] || docker info >/dev/null 2>&1; }
}
skipped=
while read -r tests programs; do
    for program in $programs; do
        if ! is_usable "$program"; then
            skipped="${skipped}skipped: tests with \"$tests\" in their names, as $program is missing or unusable
"
            set -- "$@" --skip "$tests"
            break
        fi
    done
done <<END
$needs
END

if [ -n "$skipped" ] && [ -n "${CI:-}" ]; then
    printf '%stest.sh: under CI nothing may be skipped\n' "$skipped" >&2
    exit 1
fi

# No package can provide these, so even CI may go without.
if [ "$(id -u)" != 0 ]; then
    skipped="${skipped}skipped: tests with \"drill::\" or \"promise::\" in their names, which need root
"
    set -- "$@" --skip drill:: --skip promise::
elif ! losetup --find >/dev/null 2>&1; then
    skipped="${skipped}skipped: tests with \"on_a_loop_device\" in their names, as there is none
"
    set -- "$@" --skip on_a_loop_device
fi

# Most end-to-end tests wait on other processes, so more run at once than there are cores.
status=0
RUST_TEST_THREADS=${RUST_TEST_THREADS:-4} cargo test --workspace --locked --no-fail-fast ${CAIRN_TEST_LAMBDA:+--test e2e} -- "$@" || status=$?
printf '%s' "$skipped"
exit "$status"
