#!/bin/sh
# Installs the agent under a real systemd and a real OpenRC, and as a .deb. It takes the x86-64 programs from
# $CAIRN_DIST, or dist/. Each case has a container of its own, with no network and a hub inside.
# Arguments name the cases: systemd, openrc, deb.
set -eu
cd "$(dirname "$0")/.."

programs=$(cd "${CAIRN_DIST:-dist}/x86_64-unknown-linux-musl" && pwd)
image=cairn-test-machine:bookworm
for tool in docker lintian mmdebstrap; do
    command -v "$tool" >/dev/null || { echo "test-install.sh: install $tool" >&2 && exit 1; }
done

work=$(mktemp -d)
machine=
trap '[ -z "$machine" ] || docker rm --force "$machine" >/dev/null; rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

if ! docker image inspect "$image" >/dev/null 2>&1; then
    mmdebstrap --quiet --variant=minbase --include=busybox,curl,dbus,jq,openrc,openssh-client,procps,socat,sudo,systemd \
        bookworm "$work/root.tar"
    docker import "$work/root.tar" "$image" >/dev/null
fi

[ $# != 0 ] || set -- systemd openrc deb
for case in "$@"; do
    echo "== $case"
    init=systemd
    case $case in
    systemd) ;;
    openrc) init=openrc ;;
    deb)
        lintian --fail-on error,warning "$(scripts/deb.sh "$programs/cairn-agent" amd64 "$work/old")"
        CAIRN_DEB_VERSION=999 scripts/deb.sh "$programs/cairn-agent" amd64 "$work/new" >/dev/null
        ;;
    *) echo "test-install.sh: there is no case $case" >&2 && exit 2 ;;
    esac
    # A service manager mounts things, and writes to the container's own cgroups.
    machine=$(docker run --detach --network none --hostname localhost --cap-add SYS_ADMIN --cap-add SYS_PTRACE --cgroupns private \
        --security-opt apparmor=unconfined --tmpfs /run:exec --tmpfs /tmp:noexec --env container=docker \
        --volume "$programs:/programs:ro" --volume "$PWD/tests/install:/tests:ro" --volume "$work:/packages:ro" \
        "$image" /tests/boot.sh "$init")
    docker exec "$machine" "/tests/$case.sh"
    docker rm --force "$machine" >/dev/null
    machine=
done
